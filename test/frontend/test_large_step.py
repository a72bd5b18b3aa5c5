"""Steps across which a guessed depth is tens of pixels off."""

import numpy as np
import pytest
from scenes import Film, frames_of, shoot, true_depth

from se_slam_ros.demo.sequence import camera_pose
from se_slam_ros.frontend import frame_to_frame
from se_slam_ros.frontend.large_step import seed_step
from se_slam_ros.geometry import se3
from se_slam_ros.messages import RHO, SIGMA
from se_slam_ros.tuning import FEATURES

START = camera_pose((0.8, -0.3, 1.3), 0.0, 0.15)
STEP = se3.exp(np.array([0.7, 0.05, 0.3, 0.02, -0.05, 0.0]))  # T_old_new
PIXEL = 1 / 230  # rad, about


def pair(room, T_old_new):
    old, new = frames_of(shoot(room, [START, START @ T_old_new]))
    new.dejittered_ns = old.dejittered_ns + 300_000_000
    return old, new


def errors(T_new_old, T_old_new):
    """Of the rotation, and of the direction of the translation, in rad."""
    ours, true = T_new_old[:3, 3], se3.inverse(T_old_new)[:3, 3]
    direction = np.arccos(ours @ true / np.linalg.norm(ours) / np.linalg.norm(true))
    return np.linalg.norm(se3.log(T_new_old @ T_old_new)[3:]), direction


@pytest.mark.parametrize("roll", [0.0, 1.0], ids=["upright", "rolled"])
def test_corners_find_the_motion_with_no_depths_and_no_guess(room, roll):
    T_old_new = STEP @ se3.exp(np.array([0, 0, 0, 0, 0, roll]))
    turn, direction = errors(seed_step(*pair(room, T_old_new), np.eye(4)).pose.T, T_old_new)
    # A corner is good to a pixel or two, and the parallax that tells the direction is a fifth of a radian.
    assert turn < 2 * FEATURES.max_epipolar_error * PIXEL and direction < 10 * FEATURES.max_epipolar_error * PIXEL


def test_guessed_depths_take_the_corners_and_measured_ones_stay_and_give_the_scale(room):
    old, new = pair(room, STEP)
    truth = true_depth(room, old.edgemap, START)
    measured = old.edgemap.pixels[:, 1] < old.edgemap.camera.height / 3
    guess = truth[RHO, measured].mean()
    old.depth = np.where(measured, truth, guess).astype(np.float32)
    seed = seed_step(old, new, np.eye(4))
    assert np.linalg.norm(seed.pose.T[:3, 3]) == pytest.approx(np.linalg.norm(STEP[:3, 3]), rel=0.1)
    np.testing.assert_array_equal(seed.depth[:, measured], truth[:, measured])
    before, after = (np.abs(depth[RHO] / truth[RHO] - 1)[~measured].mean() for depth in (old.depth, seed.depth))
    assert after < before / 2
    assert (seed.depth[SIGMA] > 0.1 * seed.depth[RHO])[~measured].all(), "they are still guesses"


def test_such_a_step_is_tracked_with_corners_and_not_without(room, monkeypatch):
    found = frame_to_frame.track_frame(*pair(room, STEP), np.eye(4))
    assert errors(found.T, STEP)[0] < 2 * FEATURES.max_epipolar_error * PIXEL
    monkeypatch.setattr(frame_to_frame, "seed_step", lambda *_: None)
    alone = frame_to_frame.track_frame(*pair(room, STEP), np.eye(4))
    assert alone is None or errors(alone.T, STEP)[0] > 4 * FEATURES.max_epipolar_error * PIXEL


def test_views_of_two_rooms_are_not_taken_for_a_step(lap, other_room):
    for number in range(0, 50, 7):
        old, new = frames_of(Film([lap.images[number], other_room.images[number]], lap.poses[:2]))
        new.dejittered_ns = old.dejittered_ns + 300_000_000
        assert frame_to_frame.track_frame(old, new, np.eye(4)) is None
