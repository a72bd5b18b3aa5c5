"""Metres from a printed marker."""

from dataclasses import replace

import cv2
import flight
import numpy as np
import pytest
import rover
from scenes import CONFIG, play, run, shoot
from tags import Tag, facing, with_tags

from se_slam_ros import Camera, InputError, Slam
from se_slam_ros.demo.render import depth_image
from se_slam_ros.demo.sequence import SMALL_CAMERA, stamp_ns
from se_slam_ros.frontend.detection.markers import MarkerFinder, without_skew
from se_slam_ros.geometry import se3
from se_slam_ros.messages import MarkerSighting
from se_slam_ros.states import World

SIDE = 0.25
pytestmark = pytest.mark.skipif(not hasattr(cv2, "aruco"), reason="PyPI's OpenCV 4.6 lacks it")
FISHEYE = Camera(320, 256, 130.0, 130.0, 161.0, 126.0, (0.02, 0, 0, 0), "equidistant")


def tag_at(lap, frame, side=SIDE, number=0):
    return Tag(facing(lap.poses[frame], 1.0), side, number)


def assert_in_metres(film, result):
    assert result.metric and not result.level and not result.why_not_metric
    assert abs(film.evaluate(result.trajectory).scale - 1) < 0.01
    assert 0.005 < result.scale_sigma < 0.03


@pytest.fixture(scope="module")
def film(lap):
    return with_tags(lap[:50], tag_at(lap, 20))


@pytest.mark.parametrize(("camera", "zoom"), [(SMALL_CAMERA, 1), (FISHEYE, 1), (SMALL_CAMERA, 6)])
def test_corners_are_found_to_a_tenth_of_a_pixel(camera, zoom):
    tag = Tag(facing(np.eye(4), 0.7, right=0.25), SIDE, 7)
    large = camera.resized(zoom * camera.width, zoom * camera.height)
    image = cv2.cvtColor(
        tag.drawn(np.full((large.height, large.width), 120, np.uint8), large, np.eye(4)), cv2.COLOR_GRAY2BGR
    )
    finder, mask = MarkerFinder(), np.ones((camera.height, camera.width), np.uint8)
    (sighting,) = [finder.find(image, camera, mask) for _ in range(3)][-1]
    assert sighting.tag == 7
    np.testing.assert_allclose(sighting.corners, tag.corners(camera, np.eye(4)), atol=0.1)
    assert finder.find(image, camera, 0 * mask) == ()


def test_two_prints_of_one_tag_in_an_image_are_ignored():
    image = np.full((SMALL_CAMERA.height, SMALL_CAMERA.width), 120, np.uint8)
    for right, number in ((-0.4, 3), (0.0, 4), (0.4, 3)):
        image = Tag(facing(np.eye(4), 1.0, right), SIDE, number).drawn(image, SMALL_CAMERA, np.eye(4))
    finder = MarkerFinder()
    assert {each.tag for _ in range(3) for each in finder.find(image, SMALL_CAMERA, np.ones_like(image))} == {4}


def test_a_rolling_shutter_is_undone():
    tag, skew = Tag(facing(np.eye(4), 0.4), SIDE), np.array([0.01, 0.03, 0.0])
    true = seen = tag.corners(SMALL_CAMERA, np.eye(4))
    for _ in range(5):  # each corner is seen from the pose at the time of its row
        poses = [se3.exp(np.r_[0, 0, 0, (row / SMALL_CAMERA.height - 0.5) * skew]) for row in seen[:, 1]]
        seen = np.array([tag.corners(SMALL_CAMERA, T)[corner] for corner, T in enumerate(poses)])
    assert np.abs(seen - true).max() > 1
    np.testing.assert_allclose(
        without_skew(MarkerSighting(tag=0, corners=seen), SMALL_CAMERA, skew).corners, true, atol=0.02
    )


def test_it_gives_live_and_final_metres_that_a_saved_map_keeps(film, lap, tmp_path):
    with Slam(film.camera, replace(CONFIG, marker=SIDE)) as slam:
        live = play(slam, film)
        assert slam.metric and slam.resets >= 1
        result = slam.finish()
        slam.save_map(tmp_path / "map.seslam")
    assert_in_metres(film, result)
    assert not result.warnings
    step = np.linalg.norm((live[49] - live[42])[:3, 3])
    assert step == pytest.approx(np.linalg.norm((film.poses[49] - film.poses[42])[:3, 3]), rel=0.03)
    later = run(lap[40:80], load=tmp_path / "map.seslam")
    assert_in_metres(lap[40:80], later)
    assert later.scale_sigma > result.scale_sigma, "the map has grown away from the marker"


def test_a_fisheye_gets_them(room, lap):
    film = with_tags(shoot(room, lap.poses[:50], FISHEYE), Tag(facing(lap.poses[20], 0.8), 0.3))
    assert_in_metres(film, run(film, marker=0.3))


def test_a_glimpse_of_a_third_of_a_second_gives_them_with_a_larger_sigma(lap):
    film = with_tags(lap[:40], lambda frame: tag_at(lap, 20) if 17 <= frame < 24 else None)
    result = run(film, marker=SIDE)
    assert result.metric and 0.015 < result.scale_sigma < 0.03
    assert abs(film.evaluate(result.trajectory).scale - 1) < 2 * result.scale_sigma


@pytest.mark.parametrize(("frames", "cause"), [((), "no AprilTag"), (range(18, 21), "too briefly")])
def test_a_marker_that_is_hardly_seen_is_named(lap, frames, cause):
    result = run(with_tags(lap[:30], lambda frame: tag_at(lap, 20) if frame in frames else None), marker=SIDE)
    assert not result.metric and result.scale_sigma is None and cause in result.why_not_metric


def test_nothing_is_searched_without_the_setting(film, monkeypatch):
    monkeypatch.delattr(cv2, "aruco")
    result = run(film[:25])
    assert len(result.trajectory.poses) == 25 and not (result.metric or result.why_not_metric)
    with pytest.raises(InputError, match="no aruco"):
        run(film, marker=SIDE)


def test_two_tags_of_one_size_agree(lap):
    film = with_tags(lap[:70], tag_at(lap, 15), tag_at(lap, 55, number=1))
    assert_in_metres(film, run(film, marker=SIDE))


def test_metres_are_taken_back_when_a_tag_of_another_size_appears(lap):
    film = with_tags(lap[:70], tag_at(lap, 15), tag_at(lap, 55, 1.25 * SIDE, number=4))
    with Slam(film.camera, replace(CONFIG, marker=SIDE)) as slam:
        claims = [slam.track(image, stamp_ns(n)) is not None and slam.metric for n, image in enumerate(film.images)]
        result = slam.finish()
    assert any(claims) and not result.metric and result.scale_sigma is None
    assert "tags 0 and 4, differ in size by 2" in result.why_not_metric


def carried(lap, at, velocity):
    """Metres a frame, in its own axes."""
    tag = tag_at(lap, at, number=2)
    return lambda frame: replace(tag, T_world_tag=tag.T_world_tag @ se3.exp(np.r_[velocity, 0, 0, 0] * (frame - at)))


@pytest.mark.parametrize("velocity", [(0, 0.005, 0), (-0.01, 0, 0), (0, 0, 0.01)])
def test_a_tag_that_moves_gives_no_metres(lap, velocity):
    result = run(with_tags(lap[:40], carried(lap, 20, velocity)), marker=SIDE)
    assert not result.metric and "tag 2 does not stay in one place" in result.why_not_metric


def test_a_tag_that_moves_is_left_out_beside_one_that_stands(lap):
    """So slow a one drags the map along a little, and from one start in six it passes for the error of the poses."""
    named = []
    for later in (lap, lap[1:], lap[2:]):
        film = with_tags(later[:70], tag_at(later, 15), carried(later, 55, (0, 0.005, 0)))
        result = run(film, marker=SIDE)
        assert_in_metres(film, result)
        named.append(["tag 2 does not stay" in line for line in result.warnings] == [True])
    assert np.median(named)


def test_it_scales_a_loaded_map_unless_that_is_only_localised_in(film, saved_map):
    assert_in_metres(film, run(film, load=saved_map[0], marker=SIDE))
    held = run(film, load=saved_map[0], marker=SIDE, localize_only=True)
    assert not held.metric and "localize_only" in held.why_not_metric


def assert_checked(result, is_right):
    doubts = [line for line in result.warnings if "marker" in line]
    assert result.metric and ["doubt" in line for line in doubts] == [True] * (not is_right)
    assert is_right or result.scale_sigma == pytest.approx(np.log(1.2), abs=0.02)


@pytest.mark.parametrize("stated", [SIDE, 1.2 * SIDE])
def test_it_checks_the_metres_of_depth_images_and_leaves_them(room, lap, film, stated):
    with Slam(film.camera, replace(CONFIG, marker=stated)) as slam:
        for frame, image in enumerate(film.images[:40]):
            depth = depth_image(room, film.camera, film.poses[frame])
            depth[cv2.dilate(cv2.absdiff(image, lap.images[frame]), np.ones((9, 9))) > 0] = 0
            slam.track(image, stamp_ns(frame), depth=depth)
        result = slam.finish()
    assert_checked(result, stated == SIDE)
    assert abs(film.evaluate(result.trajectory).scale - 1) < 0.01


def rover_image(frame):
    return Tag(facing(rover.camera_pose(25), 1.0), SIDE).drawn(rover.image(frame), rover.LENS, rover.camera_pose(frame))


@pytest.mark.parametrize("stated", [SIDE, 1.2 * SIDE])
def test_it_checks_the_metres_of_wheels_and_leaves_them(stated):
    with rover.new_slam(marker=stated) as slam:
        for frame in range(45):
            for sample in rover.odometry_with(frame):
                slam.add_odometry(*sample)
            slam.track(rover_image(frame), stamp_ns(frame))
        result = slam.finish()
    assert_checked(result, stated == SIDE)
    assert rover.error_cm(result.trajectory) < 5


def test_an_imu_takes_over_a_map_that_the_marker_has_scaled():
    film = with_tags(flight.film(), Tag(facing(flight.pose(0.5), 1.0), SIDE))
    stamps, values = flight.samples()
    worlds = set()
    with Slam(film.camera, replace(CONFIG, marker=SIDE), T_imu_camera=flight.T_IMU_CAMERA) as slam:
        for frame, image in enumerate(film.images):
            due = (stamps < stamp_ns(frame + 1)) & (stamps >= stamp_ns(frame) * bool(frame))
            for stamp, sample in zip(stamps[due], values[due], strict=True):
                slam.add_imu(stamp, sample[:3], sample[3:])
            slam.track(image, stamp_ns(frame))
            worlds.add(slam._backend.map.world)
        result = slam.finish()
    assert {World.SCALED, World.METRIC} <= worlds
    assert_checked(result, True)
    assert result.level and abs(film.evaluate(result.trajectory).scale - 1) < 0.01


def test_the_cameras_height_adds_the_floor():
    with rover.new_slam(marker=SIDE, camera_height=0.5) as slam:
        for frame in range(80):
            slam.track(rover_image(frame), stamp_ns(frame))
        result = slam.finish()
    assert_checked(result, True)
    assert result.level and result.grid is not None
    assert result.trajectory.poses[:, 2, 3] == pytest.approx(0.5, abs=0.02)


def test_the_cameras_height_is_refused_for_a_camera_in_a_hand(lap, film):
    result = run(lap[:110], camera_height=1.35)
    assert not result.metric and "as in a hand: use --marker" in result.why_not_metric
    assert_in_metres(film, run(film, camera_height=1.35, marker=SIDE))
