"""Video that states its form."""

import struct
from fractions import Fraction

import cv2
import numpy as np
import pytest
from io_samples import CAMERA, FPS, SENSOR_YAML, difference, images, write, write_h264

from se_slam_ros.backend.lens.adjustment import any_camera
from se_slam_ros.errors import InputError
from se_slam_ros.inputs.recording import open_recording
from se_slam_ros.outputs.calibration_file import format_calibration

STAMPS = [index * 10**9 // FPS for index in range(len(images()))]


@pytest.mark.parametrize("first_row", [0, 1], ids=["top field first", "bottom field first"])
def test_an_interlaced_frame_shows_the_moment_of_its_first_field(tmp_path, first_row):
    scene = cv2.GaussianBlur(images()[0], (0, 0), 1)
    fields = [np.roll(scene, 6 * number, axis=1) for number in range(2 * len(STAMPS))]
    is_first = np.arange(120)[:, None] % 2 == first_row
    combed = np.where(is_first, fields[::2], fields[1::2])
    file = write_h264(tmp_path / "camcorder.mp4", combed, x264="interlaced=1", field_order=("tff", "bff")[first_row])
    recording = open_recording(file)
    assert [frame.stamp_ns for frame in recording] == STAMPS
    assert difference(recording, fields[::2]) < np.abs(combed.astype(int) - fields[::2]).mean() / 4


@pytest.mark.parametrize(
    ("axes", "shown"),
    [
        ((-1, 0, 0, 1), np.fliplr),
        ((1, 0, 0, -1), np.flipud),
        ((0, 1, 1, 0), np.transpose),
        ((0, -1, -1, 0), lambda picture: picture[::-1, ::-1].T),
    ],
)
def test_a_display_matrix_that_mirrors(tmp_path, axes, shown):
    data = bytearray(write_h264(tmp_path / "plain.mp4", images()).read_bytes())
    struct.pack_into(">2i4x2i", data, data.rindex(b"tkhd") + 44, *(value << 16 for value in axes))
    recording = open_recording(write(tmp_path / "selfie.mp4", bytes(data)), write(tmp_path / "c.yaml", SENSOR_YAML))
    assert difference(recording, [shown(image) for image in images()]) < 1
    assert "mirrors" in recording.source.warnings[0]
    if sign := axes[1]:  # the calibration has the shape of the stored pictures, and goes with them
        x, y = CAMERA.project([[0.3, -0.2, 1]])[0]
        pixel = [y, x] if sign > 0 else [119 - y, 159 - x]
        np.testing.assert_allclose(recording.camera.project([[-0.2 * sign, 0.3 * sign, 1]])[0], pixel)


@pytest.mark.parametrize("calibrated_on", [(160, 120), (120, 120)], ids=["a player's pictures", "the stored ones"])
def test_pixels_that_are_not_square(tmp_path, calibrated_on):
    squeezed = [cv2.resize(image, (120, 120)) for image in images()]
    file = write_h264(tmp_path / "hdv.mp4", squeezed, pixel_aspect=Fraction(4, 3))
    recording = open_recording(file, write(tmp_path / "c.yaml", format_calibration(CAMERA.resized(*calibrated_on))))
    camera = recording.camera
    assert (camera.width, camera.fx, camera.fy, recording.source.warnings) == (120, 75, 101.5, [])
    guess = any_camera(*recording.size, recording.images.pixel_aspect).camera
    assert guess.fy / guess.fx == pytest.approx(4 / 3)


@pytest.mark.parametrize("name", ["VID_001.insv", "GL010001.LRV", "DJI_0001.OSV", "no suffix"])
def test_a_video_is_known_by_its_content(tmp_path, name):
    assert difference(open_recording(write_h264(tmp_path / name, images())), images()) < 1


@pytest.mark.parametrize("names", [("GX010042.MP4", "GX020042.MP4"), ("GOPR0042.MP4", "GP010042.MP4")])
def test_the_chapters_of_a_recording_are_one_video(tmp_path, names):
    first = write_h264(tmp_path / names[0], images()[:7])
    write_h264(tmp_path / names[1], images()[7:])
    write(tmp_path / "GL010042.LRV", "a preview")
    recording = open_recording(tmp_path)
    assert [frame.stamp_ns for frame in recording] == STAMPS and difference(recording, images()) < 1
    assert names[1] in open_recording(first).source.warnings[0]
    write(tmp_path / "GX010043.MP4", "another recording")
    with pytest.raises(InputError, match="not named as chapters of one recording"):
        open_recording(tmp_path)
