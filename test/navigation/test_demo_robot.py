"""The demo's robot, on the ways that Nav2 takes it."""

import numpy as np
import pytest
from rover import cell_centres

from se_slam_ros import Config, Slam
from se_slam_ros.demo import robot as demo
from se_slam_ros.geometry import se3
from se_slam_ros.navigation.grid import OCCUPIED
from se_slam_ros.navigation.search_turn import SearchTurn

CONFIG = Config(camera_mounting=demo.MOUNTING)
T_MAP_ROOM = se3.inverse(demo.Robot().T_room_base)


def track(slam, robot, step):
    stamp_ns = step * 10**9 // demo.RATE
    slam.add_odometry(stamp_ns, robot.T_odom_base)
    return stamp_ns, slam.track(robot.photograph(), stamp_ns)


@pytest.fixture(scope="module")
def past_the_crate(tmp_path_factory):
    """It swerves at once, so that only one keyframe has the crate's depth."""
    robot, step, path = demo.Robot(), 0, tmp_path_factory.mktemp("crate") / "map.seslam"
    with Slam(demo.LENS, CONFIG) as slam:
        for goal in (-1, 0.7), (0, 1), (1, 0.7), (1.6, 0):
            while np.hypot(*(ahead := (se3.inverse(robot.T_room_base) @ (*goal, 0, 1))[:2])) > 0.25:
                bearing = np.arctan2(ahead[1], ahead[0])
                robot.drive(0.3 * (abs(bearing) < 0.8), np.clip(2 * bearing, -0.5, 0.5))
                track(slam, robot, step := step + 1)
        grid = slam.finish().grid
        slam.save_map(path)
    return grid, path


def test_the_crate_is_in_the_grid_after_the_robot_has_passed_it(past_the_crate):
    in_room = cell_centres(past_the_crate[0], OCCUPIED) + demo.START[:2]
    assert np.count_nonzero((np.abs(in_room) < demo.CRATE[1, :2] + 0.1).all(axis=1)) >= 5


def test_parked_with_its_back_to_the_map_it_turns_until_it_finds_itself(past_the_crate):
    robot, turn, step, rate = demo.Robot(start=(-0.8, 0.8, -2.4)), SearchTurn(0.4), 0, None
    with Slam(demo.LENS, CONFIG, past_the_crate[1]) as slam:
        while rate != 0.0:
            robot.drive(0.0, rate or 0.0)
            stamp_ns, T_map_camera = track(slam, robot, step := step + 1)
            rate = turn.command(stamp_ns, robot.T_odom_base, searching=T_map_camera is None)
            assert T_map_camera is None or rate == 0.0, "it has found itself without the turn"
        assert T_map_camera == pytest.approx(T_MAP_ROOM @ robot.T_room_base @ demo.T_BASE_CAMERA, abs=0.04)
        assert slam.finish().live_trajectory.stamps_ns.tolist() == [stamp_ns], "no other pose was known in its time"
