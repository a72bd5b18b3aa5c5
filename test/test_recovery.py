"""Lost and found."""

import cv2
import numpy as np
import pytest
from scenes import ACCURATE, CONFIG, black, play, run, shoot, tracked_frames

from se_slam_ros import Slam
from se_slam_ros.demo.sequence import camera_pose

SPOILS = {
    "black": black,
    "white": lambda image: np.full_like(image, 255),
    "blurred": lambda image: cv2.blur(image, (41, 41)),
}


@pytest.fixture(scope="module")
def first_pose(lap):
    """The number of the frame that the system starts on."""
    with Slam(lap.camera, CONFIG) as slam:
        return next(frame for frame, T in enumerate(play(slam, lap[:20])) if T is not None)


@pytest.mark.parametrize("spoil", SPOILS.values(), ids=SPOILS)
@pytest.mark.parametrize("since_start", [-99, -2, 1, 20], ids=["first", "while starting", "right after", "later"])
def test_a_few_useless_images_cost_no_other_pose(lap, first_pose, since_start, spoil):
    spoiled = set(max(first_pose + since_start, 0) + np.arange(3))
    film = lap[:36].spoiled(spoiled, spoil)
    result = run(film)
    assert tracked_frames(result) >= set(range(len(film))) - spoiled
    assert result.maps == 1
    assert film.evaluate(result.trajectory).errors.max() < 5 * ACCURATE


def test_in_the_dark_there_is_no_pose_and_the_map_is_kept(lap):
    film = lap[:45].spoiled(range(25, 45), black)
    with Slam(film.camera, CONFIG) as slam:
        assert all(T is None for T in play(slam, film)[25:])
        assert slam.state == "lost"
        assert tracked_frames(slam.finish()) == set(range(25))


def test_a_sudden_change_of_exposure_is_tracked(lap):
    film = lap[:40].spoiled(range(20, 40), lambda image: image // 3)
    result = run(film)
    assert tracked_frames(result) == set(range(40))
    assert film.error(result.trajectory) < ACCURATE


def test_a_half_turn_on_the_spot_keeps_the_map_and_its_scale(room):
    def sideways(start, end, yaw):
        return [camera_pose((0.8, y, 1.3), yaw, 0.15) for y in np.linspace(start, end, 20)]

    turn = [camera_pose((0.8, 0.4, 1.3), yaw, 0.15) for yaw in np.linspace(0, np.pi, 46)[1:-1]]
    film = shoot(room, [*sideways(-0.4, 0.4, 0), *turn, *sideways(0.4, -0.4, np.pi)])
    result = run(film)
    assert tracked_frames(result) == set(range(len(film)))
    assert result.maps == 1
    turned = result.trajectory.poses[0, :3, 2] @ result.trajectory.poses[-1, :3, 2]
    assert np.arccos(turned) == pytest.approx(np.arccos(film.poses[0, :3, 2] @ film.poses[-1, :3, 2]), abs=0.02)
    before, after = (film.evaluate(result.trajectory, frames) for frames in (range(20), range(64, 84)))
    assert before.rmse < ACCURATE
    assert after.rmse < 3 * ACCURATE  # it begins with no depths, and other noise gives 0.4 to 2.8 cm
    assert after.scale / before.scale == pytest.approx(1, abs=0.1)  # by the floor, since no parallax ties the two
    assert "doubt" in result.warnings[0], "which is still a guess"


@pytest.mark.parametrize("lag", [0, 5])
def test_a_camera_that_is_carried_to_a_known_place_is_found_there(lap, lag):
    film = lap[:60] + lap[:15].spoiled(range(15), black) + lap[205:230]
    result = run(film, lag=lag, loops=False, revisits=False)  # so that no new map can merge instead
    assert tracked_frames(result) == {*range(60), *range(75, 100)}
    assert film.error(result.trajectory) < ACCURATE


def test_a_new_map_merges_with_the_old_at_its_scale_when_a_known_place_returns(lap):
    film = lap[:40] + lap[:15].spoiled(range(15), black) + lap[140:230]
    assert run(film[:80]).maps == 2
    result = run(film)
    assert result.maps == 1
    assert tracked_frames(result) == {*range(40), *range(55, len(film))}
    old, new = (film.evaluate(result.trajectory, frames) for frames in (range(40), range(55, len(film))))
    assert new.scale == pytest.approx(old.scale, rel=0.02)
    assert film.error(result.trajectory) < ACCURATE
    assert film.error(result.live_trajectory) < 5 * ACCURATE


def test_frames_that_were_lost_are_found_in_the_finished_map(lap):
    glimpse = set(range(30, 37))  # of a place that is mapped only later
    film = lap[:30] + lap[100:107] + lap[30:120]
    with Slam(film.camera, CONFIG) as slam:
        live = play(slam, film)
        result = slam.finish()
    assert all(live[frame] is None for frame in glimpse)
    assert len(tracked_frames(result) & glimpse) == 3, "every third was a query"
    assert film.evaluate(result.trajectory).errors.max() < 3 * ACCURATE
