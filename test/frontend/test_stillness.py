"""A camera that stands still is recognised through its noise, and still gives every frame a pose."""

import cv2
import numpy as np
import pytest
from scenes import ACCURATE, CONFIG, run, shoot, tracked_frames

from se_slam_ros.demo.sequence import stamp_ns
from se_slam_ros.frontend.detection.stillness import is_unchanged
from se_slam_ros.frontend.tracker import Tracker
from se_slam_ros.tuning import STILLNESS


def noisy(image, seed):
    return (image + np.random.default_rng(seed).normal(0, 1.5, image.shape)).round().clip(0, 255).astype(np.uint8)


def shifted(image, right):
    shift = np.array([[1.0, 0, right], [0, 1, 0]])
    return cv2.warpAffine(image, shift, image.shape[::-1], borderMode=cv2.BORDER_REFLECT)


@pytest.fixture(scope="module")
def with_stops(room, lap):
    """It stands for 40 frames before it first moves, and for 50 in the middle."""
    return shoot(room, lap.poses[[0] * 40]) + lap[:30] + shoot(room, lap.poses[[30] * 50]) + lap[31:60]


@pytest.mark.parametrize("frame", [0, 70, 140])
def test_noise_is_no_change_but_a_tenth_of_a_pixel_is_and_so_is_a_passer_by(lap, frame):
    image = lap.images[frame]
    before, entered = noisy(image, 0), noisy(image, 1)
    entered[80:200, :60] = lap.images[frame + 50][80:200, :60]
    assert is_unchanged(before, noisy(image, 1))
    for changed in (noisy(shifted(image, 0.1), 1), noisy(shifted(image, 30), 1), entered):
        assert not is_unchanged(before, changed)


def test_a_box_that_appears_on_a_blank_floor_is_a_change(lap):
    before = lap.images[0].copy()
    before[150:] = 120
    after = before.copy()
    after[190:210, 100:130] = 80
    assert not is_unchanged(noisy(before, 0), noisy(after, 1))


def test_thin_lines_that_have_moved_far_are_a_change():
    lines = np.zeros((240, 376), np.uint8)
    lines[:, 20::31] = 200
    assert not is_unchanged(lines, np.roll(lines, 12, axis=1))


def test_few_frames_of_a_stop_are_tracked(with_stops):
    tracker = Tracker(with_stops.camera, CONFIG)
    steps = [tracker.track(image, stamp_ns(frame)) for frame, image in enumerate(with_stops.images)]
    stop = steps[71:120]
    assert all(step.T_world_camera is not None for step in stop)
    assert 1 <= sum(not step.frames[0].still for step in stop) <= len(stop) // STILLNESS.max_repeats + 1
    assert not any(frame.still for step in steps[121:] for frame in step.frames)


def test_the_frames_of_a_stop_have_their_poses_also_before_the_start(with_stops):
    result = run(with_stops)
    assert tracked_frames(result) == set(range(len(with_stops)))
    assert (result.maps, result.frames) == (1, len(with_stops))
    assert with_stops.error(result.trajectory) < ACCURATE
