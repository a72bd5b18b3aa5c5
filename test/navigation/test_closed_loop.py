"""The demo's robot, steered by nothing but our grid, obstacles and poses."""

import numpy as np
from pilot import Pilot

from se_slam_ros import Config, Slam
from se_slam_ros.demo import robot as demo
from se_slam_ros.demo.room import outline_distance
from se_slam_ros.geometry import se3
from se_slam_ros.navigation.grid import FREE, unknown_grid
from se_slam_ros.navigation.lookout import Lookout


def test_with_no_map_it_drives_around_a_crate_to_a_goal():
    robot, pilot, lookout = demo.Robot(), Pilot(), Lookout(demo.RADIUS, 1.0)
    goal, track = np.array([1.3, 0.0]), []
    pilot.grid, pilot.T_map_odom = unknown_grid(np.zeros((1, 2))), np.eye(4)
    with Slam(demo.LENS, Config(edgepoints=3000, camera_mounting=demo.MOUNTING, lag=0)) as slam:
        for index, command in enumerate(pilot.go(*goal - demo.START[:2], 0.0)):
            assert index < 40 * demo.RATE
            robot.drive(*command)
            track.append(robot.T_room_base[:2, 3])
            pilot.now, pilot.T_odom_base = index / demo.RATE, robot.T_odom_base
            stamp_ns, T_odom_camera = round(1e9 * pilot.now), robot.T_odom_base @ demo.T_BASE_CAMERA
            slam.add_odometry(stamp_ns, robot.T_odom_base)
            pilot.T_map_odom = slam.track(robot.photograph(), stamp_ns) @ se3.inverse(T_odom_camera)
            if sight := lookout.look(slam._step, slam._last_ns, demo.MOUNTING[2]):
                pilot.see_obstacles(T_odom_camera, sight.obstacles)
                pilot.see_guard(T_odom_camera, np.vstack(sight))
            if index % demo.RATE == 0:
                slam._fold_in(0)
                pilot.grid = slam._floor_mapper.grid(slam._backend)
    assert pilot.arrived and np.linalg.norm(track[-1] - goal) < 0.35
    assert outline_distance(robot.room, np.array(track), demo.HEIGHT).min() > demo.RADIUS + 0.05
    assert np.count_nonzero(pilot.grid.cells == FREE) * pilot.grid.resolution**2 > 4
