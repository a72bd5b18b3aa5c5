"""The three nodes on a hand-held camera with an IMU."""

from itertools import count

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="ROS 2 is not installed")

import flight
from geometry_msgs.msg import Vector3
from nav_msgs.msg import Odometry
from ros_graph import Feed
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import Imu
from std_msgs.msg import UInt32

from se_slam_ros.demo.sequence import SMALL_CAMERA, stamp_ns
from se_slam_ros.geometry import se3
from se_slam_ros.nodes.backend.node import BackendNode
from se_slam_ros.nodes.base import LATCHED
from se_slam_ros.nodes.conversions import stamp_of, to_camera_info, to_header, to_matrix
from se_slam_ros.nodes.loop_closure import LoopClosureNode
from se_slam_ros.nodes.tracking.node import TrackingNode

T_IMU_BODY = flight.T_IMU_CAMERA @ se3.inverse(se3.T_BODY_OPTICAL)
MOUNTING = [*T_IMU_BODY[:3, 3].tolist(), *Rotation.from_matrix(T_IMU_BODY[:3, :3]).as_euler("xyz").tolist()]


class Flight(Feed):
    def __init__(self, graph, **parameters):
        for kind in (TrackingNode, BackendNode, LoopClosureNode):
            graph.start(kind, edgepoints=1500, use_imu=True, imu_mounting=MOUNTING, **parameters)
        super().__init__(graph)
        self._imu, self._given = graph.probe.create_publisher(Imu, "imu", 1000), 0
        self.odometry = graph.listen(Odometry, "se_slam/odom")
        self.connect()

    def publish(self, index, stamp=None):
        stamps, values = flight.samples()
        while stamps[self._given] < stamp_ns(index) + 20_000_000:
            rate, force = (Vector3(x=x, y=y, z=z) for x, y, z in values[self._given].reshape(2, 3).tolist())
            header = to_header(int(stamps[self._given]), "imu")
            self._imu.publish(Imu(header=header, angular_velocity=rate, linear_acceleration=force))
            self._given += 1
            self._graph.spin_once()
        self.infos.publish(to_camera_info(SMALL_CAMERA))
        self.images.publish(self.encode(to_header(stamp_ns(index), self.frame), flight.film().images[index]))


@pytest.mark.parametrize("at_imu_rate", [False, True])
def test_the_odometry_is_metric_and_level_and_its_covariance_covers_its_error(graph, at_imu_rate):
    feed = Flight(graph, odom_at_imu_rate=at_imu_rate)
    feed.play(range(70), backend=True)
    graph.says("tracking", "in metres")
    stamps = np.array([stamp_of(message) for message in feed.odometry])
    assert (np.diff(stamps) > 0).all() and np.median(np.diff(stamps)) == pytest.approx(
        5e6 if at_imu_rate else 5e7, rel=0.01
    )
    for message, t in zip(feed.odometry[-20:], (stamps[-20:] - stamp_ns(0)) / 1e9, strict=True):
        pose, linear, sigmas = message.pose.pose, message.twist.twist.linear, message.twist.covariance[:15:7] ** 0.5
        assert to_matrix(pose.position, pose.orientation)[2, :3] == pytest.approx(flight.pose(t)[2, :3], abs=0.03)
        error = (linear.x, linear.y, linear.z) - se3.log(se3.relative(flight.pose(t - 1e-3), flight.pose(t)))[:3] / 1e-3
        assert np.abs(error).max() < 0.15 and (np.abs(error) < 4 * sigmas).all()


def test_the_bodys_odometry_is_in_metres_from_its_first_message_and_never_jumps(graph):
    mounting = [0.2, 0.1, 0.05, 0.0, 0.3, 0.0]
    T_base_camera = se3.exp(np.array([0, 0, 0, *mounting[3:]]))
    T_base_camera[:3, 3] = mounting[:3]
    T_camera_base = se3.inverse(T_base_camera @ se3.T_BODY_OPTICAL)
    feed = Flight(graph, camera_mounting=mounting)
    messages, resets = graph.listen(Odometry, "se_slam/base_odom"), graph.listen(UInt32, "se_slam/resets", LATCHED)
    graph.until(lambda: resets and graph.probe.count_subscribers("se_slam/base_odom"))
    feed.play(range(90), backend=True)
    assert {(message.header.frame_id, message.child_frame_id) for message in messages} == {("odom", "base_link")}
    seconds = (np.array([stamp_of(message) for message in messages]) - stamp_ns(0)) / 1e9
    assert (np.diff(seconds) > 0).all() and len(seconds) > 50 * np.ptp(seconds) > 50
    poses = np.array([to_matrix(message.pose.pose.position, message.pose.pose.orientation) for message in messages])
    truth = np.array([flight.pose(t) @ T_camera_base for t in seconds])
    assert poses[:, 2, :3] == pytest.approx(truth[:, 2, :3], abs=0.03)
    for at in range(len(poses) - 1):
        assert se3.relative(*poses[at : at + 2]) == pytest.approx(se3.relative(*truth[at : at + 2]), abs=0.015)
    twist = messages[-1].twist.twist.linear
    true = se3.log(se3.relative(*truth[-2:]))[:3] / np.diff(seconds[-2:])
    assert (twist.x, twist.y, twist.z) == pytest.approx(true, abs=0.1)
    assert [message.data for message in resets] == list(range(len(resets))) and len(resets) > 1


def test_a_topic_with_half_an_imu_is_named(graph, impatient):
    graph.start(TrackingNode, use_imu=True, imu_mounting=MOUNTING)
    feed, publisher = Feed(graph), graph.probe.create_publisher(Imu, "imu", 10)
    message = Imu(linear_acceleration=Vector3(z=9.8))
    message.angular_velocity_covariance[0] = -1.0
    indices = count()

    def is_named():
        publisher.publish(message)
        feed.send(next(indices) % 2, stamp_ns(next(indices)))
        return "has no turn rates" in graph.status("tracking")["message"]

    assert graph.until(is_named)


def test_the_time_shift_of_the_nodes_calibration_is_taken_off(graph, tmp_path):
    (file := tmp_path / "camchain.yaml").write_text(
        "cam0: {intrinsics: [200, 200, 160, 120], resolution: [320, 240], timeshift_cam_imu: 0.25}"
    )
    node = graph.start(TrackingNode, use_imu=True, calibration=str(file))
    log, publisher = node._imu.imu.log, graph.probe.create_publisher(Imu, "imu", 10)
    message = Imu(header=to_header(10**9, "imu"), linear_acceleration=Vector3(z=9.8))
    graph.until(lambda: len(log), retry=lambda: publisher.publish(message))
    assert log.newest(1)[0].tolist() == [750_000_000]
