import cv2
import numpy as np
import pytest

from se_slam_ros.demo.render import distances, render
from se_slam_ros.demo.room import HALF_LENGTH, make_room, surface_distance
from se_slam_ros.demo.sequence import LAP, SMALL_CAMERA, camera_pose, stamp_ns, walk, write_sequence
from se_slam_ros.geometry import se3
from se_slam_ros.geometry.camera import Camera
from se_slam_ros.inputs.recording import open_recording

FISHEYE = Camera(256, 256, 75.0, 75.0, 127.0, 128.0, (0.003, 0.0007, -0.002, 0.0002), "equidistant")


def seen_points(room, camera, T_world_camera, pixels):
    reach = distances(room, camera, T_world_camera, pixels)
    return se3.transform(T_world_camera, camera.unproject(pixels) * reach[:, None])


def test_the_distance_to_a_wall_is_exact():
    centre = np.array([[SMALL_CAMERA.cx, SMALL_CAMERA.cy]])
    reach = distances(make_room(style="repeated"), SMALL_CAMERA, camera_pose((1, 0, 1), yaw=0), centre)
    assert reach == pytest.approx(HALF_LENGTH - 1)


@pytest.mark.parametrize("camera", [SMALL_CAMERA, FISHEYE], ids=["pinhole", "fisheye"])
def test_a_point_of_a_surface_looks_the_same_from_two_poses(camera):
    room, (first, second) = make_room(), walk(6)[::5]
    pixels = np.random.default_rng(0).integers(40, camera.height - 40, (2000, 2))
    points = seen_points(room, camera, first, pixels)
    there = camera.project(se3.transform(se3.inverse(second), points)).astype(np.float32)
    again = cv2.remap(render(room, camera, second), there[None], None, cv2.INTER_LINEAR)[0].astype(int)
    shades = render(room, camera, first)[pixels[:, 1], pixels[:, 0]]
    assert surface_distance(room, points).max() < 1e-6
    assert shades.std() > 20
    assert np.percentile(abs(again - shades), 80) < 6


def test_a_seed_gives_one_room():
    first, again, other = (render(make_room(seed), SMALL_CAMERA, walk(1)[0]) for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert np.mean(first != other) > 0.5


def test_repeated_wallpaper_looks_the_same_two_metres_on():
    room = make_room(style="repeated")
    here, there = (render(room, SMALL_CAMERA, camera_pose((x, 1.5, 1.4), np.pi / 2)) for x in (-1, 1))
    assert here.std() > 20
    assert np.mean(abs(here.astype(int) - there)) < 3


def test_bare_walls_have_few_corners():
    images = (render(make_room(style=style), SMALL_CAMERA, walk(1)[0]) for style in ("bare", "painted"))
    bare, painted = (len(cv2.FastFeatureDetector_create(20).detect(image)) for image in images)
    assert bare < painted / 3


@pytest.mark.parametrize("seed", range(3))
def test_the_walk_keeps_clear_of_the_furniture(seed):
    assert surface_distance(make_room(seed), walk(LAP)[:, :3, 3]).min() > 0.6


def test_a_written_sequence_reads_back(tmp_path):
    room, poses = make_room(), walk(3)
    write_sequence(tmp_path, room, SMALL_CAMERA, poses, noise=0)
    recording = open_recording(tmp_path)
    frames = list(recording)
    assert recording.camera == SMALL_CAMERA
    assert [frame.stamp_ns for frame in frames] == [stamp_ns(i) for i in range(3)]
    assert np.array_equal(frames[2].image, render(room, SMALL_CAMERA, poses[2]))
    assert np.loadtxt(tmp_path / "groundtruth.tum")[:, 1:4] == pytest.approx(poses[:, :3, 3])
