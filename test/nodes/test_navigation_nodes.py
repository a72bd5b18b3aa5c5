"""The live nodes on a wheeled robot, heard as Nav2 hears them."""

import json
from types import SimpleNamespace

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="ROS 2 is not installed")

import rover
from geometry_msgs.msg import PoseWithCovarianceStamped, Twist, TwistStamped
from nav_msgs.msg import OccupancyGrid, Odometry
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.time import Time
from ros_graph import Feed, trajectory_of
from scipy.spatial import KDTree
from sensor_msgs.msg import PointCloud2

from se_slam_ros.demo.sequence import stamp_ns
from se_slam_ros.geometry import se3
from se_slam_ros.nodes.backend.map_views import to_cloud
from se_slam_ros.nodes.backend.node import BackendNode
from se_slam_ros.nodes.conversions import (
    stamp_of,
    to_camera_info,
    to_header,
    to_matrix,
    to_pose,
    to_transform,
    to_twist,
)
from se_slam_ros.nodes.loop_closure import LoopClosureNode
from se_slam_ros.nodes.tracking.node import TrackingNode
from se_slam_ros.result import Cloud, Grid

# As in Nav2's static layer, and in its obstacle layer and collision monitor.
MAP_QOS = QoSProfile(depth=1, reliability=ReliabilityPolicy.RELIABLE, durability=DurabilityPolicy.TRANSIENT_LOCAL)
SENSOR_QOS = QoSProfile(depth=50, reliability=ReliabilityPolicy.BEST_EFFORT)
DRIVE = range(80)
NO_TF = "tf2_ros is not installed: PyPI's ROS wheels lack it"


class Robot(Feed):
    """Its odometry goes to the topic, and its mounting is a parameter."""

    def __init__(self, graph, **parameters):
        for kind in (TrackingNode, BackendNode, LoopClosureNode):
            graph.start(kind, edgepoints=3000, **parameters)
        super().__init__(graph)
        self.odom_frame, self.T_other_odom, self.blind = "odom", np.eye(4), False
        self._odometry = graph.probe.create_publisher(Odometry, "odom", 100)
        self._initial_pose = graph.probe.create_publisher(PoseWithCovarianceStamped, "initialpose", 1)
        self.maps = graph.listen(OccupancyGrid, "map", MAP_QOS)
        self.clouds = graph.listen(PointCloud2, "se_slam/obstacles", SENSOR_QOS)
        self.guards = graph.listen(PointCloud2, "se_slam/guard", SENSOR_QOS)
        self.floors = graph.listen(PointCloud2, "se_slam/floor", SENSOR_QOS)
        self.connect()

    def roll(self, stamp, T_odom_base):
        message = Odometry(header=to_header(stamp, self.odom_frame), child_frame_id="base_link")
        message.pose.pose = to_pose(T_odom_base)
        self._odometry.publish(message)

    def report(self, index):
        for stamp, T_odom_base in rover.odometry_with(index):
            self.roll(stamp, self.T_other_odom @ T_odom_base)
            for _ in range(3):
                self._graph.spin_once()

    def publish(self, index, stamp=None):
        self.report(index)
        self.infos.publish(to_camera_info(rover.LENS))
        self.images.publish(self.encode(to_header(stamp_ns(index), self.frame), rover.image(index) * (not self.blind)))

    def set_pose(self, T_map_base):
        message = PoseWithCovarianceStamped(header=to_header(0, "map"))
        message.pose.pose = to_pose(T_map_base)
        self._initial_pose.publish(message)
        self._graph.fresh_status("tracking")


class RobotWithTf(Robot):
    """Its odometry and its mounting are in TF alone."""

    def __init__(self, graph, **parameters):
        tf2_ros = pytest.importorskip("tf2_ros", reason=NO_TF)
        self._buffer, self._moving = tf2_ros.Buffer(), tf2_ros.TransformBroadcaster(graph.probe)
        self._listener = tf2_ros.TransformListener(self._buffer, graph.probe)
        self._static = tf2_ros.StaticTransformBroadcaster(graph.probe)
        self._static.sendTransform(to_transform(0, "base_link", "lens", rover.T_BASE_CAMERA))
        super().__init__(graph, **parameters)

    def roll(self, stamp, T_odom_base):
        self._moving.sendTransform(to_transform(stamp, "odom", "base_link", T_odom_base))

    def has_transform(self):
        return self._buffer.can_transform("map", "odom", Time())

    def is_at(self, index, tolerance):
        """Whether TF comes to put the camera where it truly is."""
        time = Time(nanoseconds=stamp_ns(index))

        def placed():
            if self._buffer.can_transform("map", "lens", time):
                found = self._buffer.lookup_transform("map", "lens", time).transform
                return np.allclose(to_matrix(found.translation, found.rotation), rover.camera_pose(index), 0, tolerance)

        return self._graph.until(placed)


def grid_of(message):
    info = message.info
    cells = np.array(message.data, np.int8).reshape(info.height, info.width)
    return Grid(cells, info.resolution, (info.origin.position.x, info.origin.position.y))


def points_of(cloud):
    assert [(field.name, field.datatype) for field in cloud.fields] == [(name, 7) for name in "xyz"], "float32"
    return np.frombuffer(cloud.data, np.float32).reshape(-1, 3)


@pytest.fixture(scope="module")
def offline(tmp_path_factory):
    path = tmp_path_factory.mktemp("offline") / "map.seslam"
    with rover.new_slam() as slam:
        rover.drive(slam, DRIVE)
        result = slam.finish()
        slam.save_map(path)
    return result.grid, path


def test_nav2_gets_an_unknown_map_at_once_and_then_the_grid_of_the_command_line(graph, offline, tmp_path):
    robot = Robot(graph, camera_mounting=list(rover.MOUNTING), output=tmp_path / "out")
    graph.until(lambda: robot.maps, retry=lambda: robot.report(0))
    first = grid_of(robot.maps[0])
    assert (first.cells == -1).all() and robot.maps[0].header.frame_id == "map"
    assert KDTree(rover.cell_centres(first, -1)).query((5, -3))[0] < 0.05, "it lies around the robot"

    robot.play(DRIVE, backend=True)
    graph.says("tracking", "in metres")
    assert trajectory_of(robot.poses).poses[-1] == pytest.approx(rover.camera_pose(DRIVE[-1]), abs=0.05)
    assert np.diff([stamp_of(cloud) for cloud in robot.clouds]).max() <= 200_000_000
    assert robot.clouds[-1].header.frame_id == "lens"
    obstacles = se3.transform(rover.camera_pose(DRIVE[-2]), points_of(robot.clouds[-1]))
    assert len(obstacles) > 10 and np.mean(rover.clearance(obstacles[:, :2]) < 0.2) > 0.9

    floor = se3.transform(rover.camera_pose(DRIVE[-2]), points_of(robot.floors[-1]))
    assert len(floor) and (floor[:, 2] < 0.15).all()

    graph.until(lambda: (grid_of(robot.maps[-1]).cells == 100).any())
    late = graph.listen(OccupancyGrid, "map", MAP_QOS)
    live = grid_of(graph.until(lambda: late)[-1])
    for value in (0, 100):  # the nodes have another lag, so their keyframes differ a little
        apart = KDTree(rover.cell_centres(offline[0], value)).query(rover.cell_centres(live, value))[0]
        assert np.mean(apart < 0.15) > 0.8
    graph.nodes[1].finish()
    assert json.loads((tmp_path / "out/report.json").read_text())["metric"] and (tmp_path / "out/grid.pgm").exists()


def test_a_hand_held_camera_publishes_no_map_and_odometry_that_is_of_no_use_is_named(graph):
    robot = Robot(graph)
    robot.odom_frame = "wheels"
    robot.play(range(3))
    graph.says("tracking", "in the frame 'wheels', not 'odom'")
    assert not robot.maps
    robot.odom_frame = "odom"
    robot.play(range(3, 6))
    graph.says("tracking", "publish TF from 'base_link' to 'lens'")


def test_odometry_on_another_clock_is_named(graph):
    robot = Robot(graph, camera_mounting=list(rover.MOUNTING))
    robot.report = lambda index: robot.roll(index + 1, np.eye(4))
    robot.play(range(3))
    graph.says("tracking", "stamp both by one clock")


def test_a_twist_alone_drives_the_robot(graph):
    def report(index):
        message = Odometry(header=to_header(stamp_ns(index), "odom"), child_frame_id="base_link")
        message.twist.twist.linear.x = rover.SPEED
        robot._odometry.publish(message)

    robot = Robot(graph, camera_mounting=list(rover.MOUNTING))
    robot.report = report
    robot.play(range(11))
    graph.says("tracking", "twists are integrated")
    assert robot.poses[-1].pose.position.x == pytest.approx(rover.MOUNTING[0] + rover.SPEED / 2, abs=0.02)


def test_a_cloud_far_from_the_origin_keeps_its_millimetres():
    points = np.array([[512345.001, 5412345.002, 0.003]])
    message = to_cloud(to_header(0, "map"), Cloud(points, np.array([7], np.uint8)))
    assert {field.datatype for field in message.fields[:4]} == {8}, "float64"
    assert np.frombuffer(message.data, count=4).tolist() == [*points[0], 7]


def test_a_loaded_map_is_published_and_an_initial_pose_finds_the_robot_in_it(graph, offline, monkeypatch):
    monkeypatch.setattr("se_slam_ros.loop.memory.Memory.alike", lambda *_: [])  # no place is known by its looks
    robot = Robot(graph, camera_mounting=list(rover.MOUNTING), map_path=offline[1], localize_only=True)
    robot.T_other_odom = rover.planar(-20, 7, 2)
    assert np.mean(grid_of(graph.until(lambda: robot.maps)[0]).cells != offline[0].cells) < 1e-3
    robot.play(range(15, 25))
    assert not robot.poses
    robot.set_pose(rover.T_MAP_ROOM @ rover.base_pose(25) @ rover.planar(0.05, -0.05, 0.1))
    robot.play(range(25, 50))
    graph.until(lambda: robot.poses and stamp_of(robot.poses[-1]) == stamp_ns(49))
    assert trajectory_of(robot.poses).poses[-1] == pytest.approx(rover.camera_pose(49), abs=0.05)


def test_a_bag_that_loops_is_no_second_witness_and_its_frames_count_once(graph):
    robot = Robot(graph, camera_mounting=list(rover.MOUNTING))
    backend, grids = graph.nodes[1], []
    for _ in range(3):
        robot.play(range(60), backend=True)
        result = backend._grid.floor_mapper.result(backend._backend)
        grids.append(result.grid.cells == 100)
    assert result.frames == len(result.trajectory.poses) == 60
    assert 0 < grids[-1].sum() < 1.15 * grids[0].sum()


@pytest.mark.parametrize(
    ("kind", "cause"), [(Twist, "no images"), (TwistStamped, "another driver"), (Twist, "a pause")]
)
def test_a_parked_robot_is_turned_to_find_itself_and_is_stopped(graph, offline, monkeypatch, kind, cause):
    monkeypatch.setattr("se_slam_ros.nodes.tracking.turn_output._BLIND_S", 1.0 if cause == "no images" else 1e3)
    commands, driver = graph.listen(kind, "cmd_vel"), graph.probe.create_publisher(kind, "cmd_vel", 1)
    robot = Robot(graph, camera_mounting=list(rover.MOUNTING), map_path=offline[1], search_turn_rate=0.3)
    robot.blind, robot.report = True, lambda index: robot.roll(stamp_ns(index), np.eye(4))
    robot.play(range(50))
    if cause == "another driver":
        driver.publish(TwistStamped(twist=to_twist(np.full(6, 0.1))))
    elif cause == "a pause":
        graph.nodes[0].trigger_deactivate()
    graph.until(lambda: commands and getattr(commands[-1], "twist", commands[-1]) == Twist())
    assert getattr(commands[0], "twist", commands[0]).angular.z == 0.3


def test_tf_alone_gives_the_scale_and_odometry_bridges_a_loss(graph):
    robot = RobotWithTf(graph)
    robot.play(range(15), backend=True)
    assert robot.is_at(13, 0.02), "by odometry alone"
    robot.play(range(15, 75), backend=True)
    graph.says("tracking", "in metres")
    assert robot.is_at(73, 0.05)
    robot.blind = True
    robot.play(range(75, 77))
    for index in range(77, 80):  # and then no images at all
        robot.report(index)
    assert robot.is_at(78, 0.08)


def test_an_initial_pose_moves_the_transform_before_the_camera_is_found(graph, offline):
    robot = RobotWithTf(graph, map_path=offline[1], localize_only=True)
    robot.T_other_odom, robot.blind = rover.planar(-20, 7, 2), True
    robot.play(range(3))
    graph.says("tracking", "publishing no transform")
    assert not robot.has_transform()
    robot.set_pose(rover.T_MAP_ROOM @ rover.base_pose(3))
    robot.play(range(3, 30))
    assert robot.is_at(28, 0.05) and not robot.poses
    assert not robot.clouds, "in the dark, it must not say that all is clear"
    assert len(points_of(robot.guards[-1])) > 6
    assert "cannot see the way ahead" in graph.says("tracking", "the camera has not confirmed")["message"]
    assert all(np.mean(grid_of(message).cells != offline[0].cells) < 1e-3 for message in robot.maps)


def test_a_tracker_that_starts_beside_a_busy_back_end_claims_no_pose(graph, offline, monkeypatch):
    robot = Robot(graph, camera_mounting=list(rover.MOUNTING), map_path=offline[1])
    robot.T_other_odom, (tracker, backend, _), run = rover.planar(-20, 7, 2), graph.nodes, robot.tracker.run
    monkeypatch.setattr("se_slam_ros.nodes.tracking.map_expectation.Silence", lambda: SimpleNamespace(too_long=True))
    graph.nodes.remove(backend)  # it is there, and silent
    graph.remove(tracker)
    graph.start(TrackingNode, edgepoints=3000, camera_mounting=list(rover.MOUNTING))
    graph.until(lambda: robot.tracker.run != run)
    robot.play(range(15, 20))
    graph.until(lambda: "waiting for backend" in graph.status("tracking")["message"], retry=lambda: robot.publish(19))
    assert not robot.poses and not robot.clouds
    graph.nodes.append(backend)
    graph.until(lambda: "waiting" not in graph.status("tracking")["message"], retry=lambda: robot.publish(19))
    robot.play(range(20, 45), backend=True)
    truth = [rover.camera_pose(round((stamp_of(pose) - stamp_ns(0)) / 5e7)) for pose in robot.poses]
    assert truth and trajectory_of(robot.poses).poses == pytest.approx(np.array(truth), abs=0.1)
