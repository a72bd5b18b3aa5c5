"""Several views in one file or one picture, and panoramas."""

from functools import cache

import cv2
import numpy as np
import pytest
from io_samples import FPS, STAMPS, Messages, difference, write, write_bag, write_h264

from se_slam_ros.demo.render import render
from se_slam_ros.demo.room import make_room
from se_slam_ros.demo.sequence import walk
from se_slam_ros.errors import InputError
from se_slam_ros.geometry import se3
from se_slam_ros.geometry.camera import Camera
from se_slam_ros.inputs.footage.form import Form
from se_slam_ros.inputs.footage.packing import packing_of
from se_slam_ros.inputs.footage.video import Video
from se_slam_ros.inputs.footage.views import one_view
from se_slam_ros.inputs.recording import open_recording

EYE = Camera(240, 180, 150, 150, 119.5, 89.5)


@cache
def seen(shift=0.0, turn=0.0):
    """From this far to the right, turned that way."""
    return render(make_room(), EYE, walk(1)[0] @ se3.exp(np.array([shift, 0, 0, 0, turn, 0])))


def through_fisheye(picture):
    return cv2.resize(picture, (180, 180)) * cv2.circle(np.zeros((180, 180), np.uint8), (90, 90), 90, 1, -1)


def panorama():
    """Each pixel's grey level tells where it looks."""
    east, down = np.meshgrid(np.arange(-255.5, 256) * np.pi / 256, np.arange(-127.5, 128) * np.pi / 256)
    return shade(np.cos(down) * np.sin(east), np.sin(down), np.cos(down) * np.cos(east))


def shade(x, y, z):
    return (128 + 60 * np.sin(9 * x + 1) * np.cos(7 * y) + 40 * z).round().astype(np.uint8)


@pytest.mark.parametrize(("join", "other"), [(np.hstack, "right"), (np.vstack, "bottom")])
def test_of_a_stereo_pair_one_view_is_used_and_the_other_is_offered(tmp_path, join, other):
    file = write_h264(tmp_path / "3d.mp4", [join([seen(), seen(0.06)])] * 2)
    recording = open_recording(file)
    assert difference(recording, seen()) < 1 and recording.images.pixel_aspect == 1
    assert f"--topic {other}" in recording.source.warnings[0] and recording.source.partners() == {"stereo": [other]}
    assert difference(open_recording(file, topic=other), seen(0.06)) < 1
    assert difference(open_recording(file, topic="whole"), join([seen(), seen(0.06)])) < 1


def test_a_pair_that_is_squeezed_into_16_by_9_has_wide_pixels(tmp_path):
    write(tmp_path / "0.png", cv2.resize(np.hstack([seen(), seen(0.06)]), (320, 180)))
    recording = open_recording(tmp_path, fps=FPS)
    assert (recording.size, recording.images.pixel_aspect) == ((160, 180), 2)


def test_a_tag_is_believed_where_the_pictures_tell_nothing(tmp_path):
    file = write_h264(tmp_path / "3d.mp4", [np.zeros((240, 160), np.uint8)] * 2, x264="frame-packing=4")
    assert open_recording(file).size == (160, 120)


def test_two_lenses_back_to_back_are_no_stereo_pair(tmp_path):
    front, back = through_fisheye(seen()), through_fisheye(seen(turn=np.pi))
    in_one_picture = open_recording(write_h264(tmp_path / "theta.mp4", [np.hstack([front, back])] * 2))
    assert difference(in_one_picture, front) < 1 and "fisheye" in in_one_picture.source.warnings[0]
    in_two_streams = open_recording(write_h264(tmp_path / "x4.insv", [front] * 2, [back] * 2))
    assert difference(in_two_streams, front) < 1 and "2 video streams" in in_two_streams.source.warnings[0]
    assert not in_one_picture.source.partners() and not in_two_streams.source.partners()
    assert difference(open_recording(tmp_path / "x4.insv", topic="cam1"), back) < 1


def test_a_pair_in_a_bag_is_named(tmp_path):
    bag = write_bag(tmp_path / "bag", [("/image_raw", Messages().image(STAMPS[0], np.hstack([seen(), seen(0.06)])))])
    assert "side by side" in open_recording(bag).source.warnings[0]


def test_one_view_is_not_taken_for_two():
    tiles = np.tile(seen()[60:120, 100:160], (4, 6))
    assert [packing_of(picture) for picture in (seen(), tiles, through_fisheye(seen()), 0 * seen())] == [None] * 4


@pytest.mark.parametrize(("topic", "sign"), [(None, 1), ("back", -1)])
def test_a_panorama_gives_a_view_with_its_camera(tmp_path, topic, sign):
    recording = open_recording(write_h264(tmp_path / "360.mp4", [panorama()] * 2), topic=topic)
    camera = recording.camera
    rays = camera.unproject(np.mgrid[: camera.height, : camera.width][::-1].reshape(2, -1).T)
    assert difference(recording, shade(*(rays * (sign, 1, sign)).T).reshape(camera.height, -1)) < 1
    assert len(recording.source.warnings) == (topic is None)


def test_another_projection_is_refused_by_name(tmp_path):
    video = Video(write_h264(tmp_path / "cube.mp4", [seen()] * 2), None)
    video.take_form(Form(projection="a cube map"))
    with pytest.raises(InputError, match=r"cube map.*export"):
        one_view(video, None)
