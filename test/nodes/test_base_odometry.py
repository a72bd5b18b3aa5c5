"""The body's odometry through losses, loaded maps and a camera that pans, from the steps of a real tracker."""

from dataclasses import replace
from unittest.mock import Mock

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="ROS 2 is not installed")

import flight
import rover
from scenes import CONFIG

from se_slam_ros import Slam
from se_slam_ros.demo.render import render
from se_slam_ros.demo.sequence import RATE, stamp_ns
from se_slam_ros.geometry import se3
from se_slam_ros.nodes.conversions import stamp_of, to_matrix
from se_slam_ros.nodes.settings import TrackingSettings
from se_slam_ros.nodes.tracking.odometry_output import OdometryOutput
from se_slam_ros.sensors.mounting import mounting_of


def listened_to():
    """An output, and the list of its messages on the body."""
    messages, node = [], Mock()
    node.create_publisher = lambda _, topic, __: Mock(publish=messages.append if "base" in topic else Mock())
    return OdometryOutput(node, TrackingSettings()), messages


def pose_of(message):
    return to_matrix(message.pose.pose.position, message.pose.pose.orientation)


def flown(frames, blind=(), imu=None, map_path=None, save=None):
    """The body's poses as published, their sigmas, and the true poses."""
    output, messages = listened_to()
    config = replace(CONFIG, localize_only=bool(map_path))
    with Slam(flight.film().camera, config, map_path, T_imu_camera=flight.T_IMU_CAMERA) as slam:
        for frame, _ in flight.feed(slam, frames, imu, blind):
            output.mount(stamp_ns(frame), "lens", se3.T_BODY_OPTICAL)
            output.publish(stamp_ns(frame), slam._step, slam._imu, None)
            output.publish_ahead(slam._imu, stamp_ns(frame) + 17_000_000)
        if save:
            slam.save_map(save)
    truth = np.array([flight.pose((stamp_of(message) - stamp_ns(0)) / 1e9) for message in messages])
    sigmas = np.array([message.pose.covariance[::7] ** 0.5 for message in messages])
    return np.array(list(map(pose_of, messages))), sigmas, truth @ se3.inverse(se3.T_BODY_OPTICAL)


def test_in_a_loaded_map_it_is_level_from_its_first_message(tmp_path):
    flown(range(100), save=tmp_path / "map.seslam")
    poses, _, truth = flown(range(10, 70), map_path=tmp_path / "map.seslam")
    assert len(poses) > 40 and poses[:, 2, :3] == pytest.approx(truth[:, 2, :3], abs=0.02)


def test_the_motion_of_a_gap_that_the_tracker_bridges_is_kept():
    stamps, values = flight.samples()
    kept = (stamps < stamp_ns(68) + 4e7) | (stamps > stamp_ns(72) + 4e7)  # so that it cannot carry the pose
    poses, sigmas, truth = flown(range(90), blind=range(70, 72), imu=(stamps[kept], values[kept]))
    assert se3.relative(poses[0], poses[-1]) == pytest.approx(se3.relative(truth[0], truth[-1]), abs=0.05)
    assert sigmas.max() < 0.1


def test_after_a_loss_the_tilt_is_right_and_the_rest_is_said_to_be_unknown():
    poses, sigmas, truth = flown(range(flight.FRAMES), blind=range(70, 84))
    assert np.linalg.norm(np.diff(poses[:, :3, 3], axis=0), axis=1).max() < 0.5
    assert poses[:, 2, :3] == pytest.approx(truth[:, 2, :3], abs=0.03)
    assert (sigmas[-1, [0, 1, 2, 5]] >= 1).all() and (sigmas[-1, 3:5] < 0.01).all()


def test_it_begins_where_the_wheels_are_and_a_camera_that_pans_does_not_turn_the_body():
    output, messages = listened_to()
    with rover.new_slam() as slam:
        for frame in range(22):
            T_odom_base = rover.T_MAP_ROOM @ rover.base_pose(frame)
            mounting = mounting_of(np.add(rover.MOUNTING, (0, 0, 0, 0, 0, 0.5 * max(frame - 8, 0) / RATE)))
            slam.set_mounting(mounting)
            slam.add_odometry(stamp_ns(frame), T_odom_base)
            image = render(rover.room(), rover.LENS, rover.base_pose(frame) @ mounting)
            slam.track(image.round().clip(0, 255).astype(np.uint8), stamp_ns(frame))
            output.mount(stamp_ns(frame), "lens", mounting)
            output.publish(stamp_ns(frame), slam._step, None, T_odom_base)
    twist = messages[-1].twist.twist
    assert pose_of(messages[-1]) == pytest.approx(T_odom_base, abs=0.03)
    assert (twist.linear.x, twist.linear.y, twist.angular.z) == pytest.approx((rover.SPEED, 0, 0), abs=0.06)
