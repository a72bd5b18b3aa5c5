"""The TF tree, read back with the real tf2_ros."""

from functools import partial

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="ROS 2 is not installed")
pytest.importorskip("tf2_ros", reason="tf2_ros is not installed: PyPI's ROS wheels lack it")

import tf2_ros
from rclpy.time import Time
from robot_bag import odometry_pose, write_bag
from ros_graph import Feed, trajectory_of
from sample_messages import POSES
from sensor_msgs.msg import PointCloud2
from tf2_msgs.msg import TFMessage

from se_slam_ros.demo.sequence import stamp_ns
from se_slam_ros.geometry import se3
from se_slam_ros.nodes.backend.node import BackendNode
from se_slam_ros.nodes.backend.view import LATCHED
from se_slam_ros.nodes.base import BaseNode
from se_slam_ros.nodes.conversions import stamp_of, to_matrix, to_transform
from se_slam_ros.nodes.lifecycle import ManagedNode
from se_slam_ros.nodes.loop_closure import LoopClosureNode
from se_slam_ros.nodes.robot_tree import RobotTree
from se_slam_ros.nodes.settings import LEVEL_FRAME, VIEW_FRAME
from se_slam_ros.nodes.tracking.node import TrackingNode
from se_slam_ros.nodes.tracking.transforms import MapTransform

T_BASE_CAMERA = POSES[7]


class Tree:
    def __init__(self, graph):
        self._graph, self._buffer = graph, tf2_ros.Buffer()
        self.listener, self.messages = (
            tf2_ros.TransformListener(self._buffer, graph.probe),
            graph.listen(TFMessage, "/tf"),
        )
        self._moving = tf2_ros.TransformBroadcaster(graph.probe)
        self._static = tf2_ros.StaticTransformBroadcaster(graph.probe)

    def mount(self, base="base_link", camera="lens"):
        self._static.sendTransform(to_transform(0, base, camera, T_BASE_CAMERA))

    def drive(self, index):
        self._moving.sendTransform(to_transform(stamp_ns(index), "odom", "base_link", odometry_pose(index)))

    def pose(self, frame, stamp):
        time = Time(nanoseconds=stamp)
        self._graph.until(lambda: self._buffer.can_transform("map", frame, time))
        found = self._buffer.lookup_transform("map", frame, time).transform
        return to_matrix(found.translation, found.rotation)

    def children_of_map(self):
        links = [link for message in self.messages for link in message.transforms]
        return [link.child_frame_id for link in links if link.header.frame_id == "map"]


def assert_tf_is_the_pose(graph, feed, tree, indices):
    feed.play(indices)
    graph.until(lambda: feed.poses and stamp_of(feed.poses[-1]) == stamp_ns(indices[-1]))
    assert tree.pose("lens", stamp_ns(indices[-1])) == pytest.approx(trajectory_of(feed.poses).poses[-1], abs=1e-6)


def test_a_hand_held_camera_hangs_on_the_map_until_it_gets_a_parent(graph):
    graph.start(TrackingNode)
    feed, tree = Feed(graph), Tree(graph)
    assert_tf_is_the_pose(graph, feed, tree, range(25))
    assert set(tree.children_of_map()) == {"lens"}
    tree.mount()
    graph.fresh_status("tracking")
    tree.messages.clear()
    assert_tf_is_the_pose(graph, feed, tree, range(25, 30))
    assert set(tree.children_of_map()) == {"base_link"}


def test_frame_ids_may_have_a_leading_slash(graph):
    graph.start(TrackingNode, map_frame="/map")
    feed, tree = Feed(graph), Tree(graph)
    feed.frame = "/lens"
    tree.mount("/base_link", "/lens")
    graph.fresh_status("tracking")
    assert_tf_is_the_pose(graph, feed, tree, range(25))
    assert set(tree.children_of_map()) == {"base_link"}


def test_with_odometry_the_map_is_its_parent_from_the_start(graph):
    graph.start(TrackingNode)
    feed, tree = Feed(graph), Tree(graph)
    tree.mount()
    graph.until(tree.children_of_map, retry=lambda: tree.drive(0))
    for index in range(1, 30):
        tree.drive(index)
        feed.send(index)
    assert feed.poses
    assert tree.pose("base_link", stamp_ns(29)) == pytest.approx(odometry_pose(29)), "the map is not metric"
    assert set(tree.children_of_map()) == {"odom"}


def test_a_metric_pose_corrects_the_odometry(graph):
    node = graph.start(lambda: ManagedNode("tracking_node"))
    node.activate()
    ours, tree = MapTransform(node, RobotTree(node, "map"), "map", "odom", awaits_odom=False), Tree(graph)
    tree.mount()
    ours.begin_at_odom()
    graph.until(lambda: tree.children_of_map() and ours.tree.root("lens") == "odom", retry=lambda: tree.drive(0))
    ours.update(stamp_ns(0), "lens", POSES[50], metric=True)
    tree.drive(20), tree.drive(40)
    T_map_odom = POSES[50] @ se3.inverse(odometry_pose(0) @ T_BASE_CAMERA)
    assert graph.until(lambda: np.allclose(tree.pose("odom", 0), T_map_odom, atol=1e-6))
    ours.withdraw()
    graph.until(lambda: ours.tree.newest_ns["odom"] == stamp_ns(60), retry=lambda: tree.drive(60))
    ours._send_odom()
    assert ours._sent_ns < stamp_ns(60), "without a pose, nothing more is sent"


def test_a_mounting_that_is_set_anew_or_begins_to_move_is_followed(graph):
    ours, tree = RobotTree(graph.start(lambda: BaseNode("tracking_node")), "map"), Tree(graph)

    def is_at(T, index=0):
        return (found := ours.pose("base_link", "lens", stamp_ns(index))) is not None and np.allclose(found, T)

    tree.mount()
    graph.until(lambda: is_at(T_BASE_CAMERA))
    tf2_ros.StaticTransformBroadcaster(graph.probe).sendTransform(to_transform(0, "base_link", "lens", POSES[8]))
    graph.until(lambda: is_at(POSES[8]))
    for index in (1, 2):
        link = to_transform(stamp_ns(index), "base_link", "lens", POSES[index])
        graph.until(partial(is_at, POSES[index], index), retry=partial(tree._moving.sendTransform, link))


def test_the_tree_of_a_bag_that_loops_is_read_from_its_first_transform(graph):
    ours, tree = RobotTree(graph.start(lambda: BaseNode("tracking_node")), "map"), Tree(graph)
    for index in (1000, 1):
        has_come = lambda index=index: ours.catch_up() or ours.newest_ns.get("odom") == stamp_ns(index)  # noqa: E731
        graph.until(has_come, retry=partial(tree.drive, index))
        assert ours.pose("odom", "base_link", stamp_ns(index)) == pytest.approx(odometry_pose(index))


@pytest.mark.parametrize(
    ("earth", "publish_tf", "above"), [(False, True, True), (True, True, False), (False, False, False)]
)
def test_the_level_frame_is_above_the_map_unless_that_place_may_be_anothers(graph, earth, publish_tf, above):
    tree, static = Tree(graph), graph.listen(TFMessage, "/tf_static", LATCHED)
    if earth:
        tree.mount("earth", "map")
    graph.start(BackendNode, publish_tf=publish_tf)
    graph.listen(PointCloud2, "se_slam/cloud", LATCHED)
    assert tree.pose(VIEW_FRAME, 0) == pytest.approx(np.eye(4))
    graph.until(lambda: len(static) > earth)
    parents = {link.child_frame_id: link.header.frame_id for message in static for link in message.transforms}
    assert parents.get("map") == ("earth" if earth else LEVEL_FRAME if above else None)


def test_tf_can_be_turned_off(graph):
    graph.start(TrackingNode, publish_tf=False)
    feed, tree = Feed(graph), Tree(graph)
    feed.play(range(25))
    assert feed.poses and not tree.messages


def test_the_player_gives_the_bags_tree_without_its_old_localiser(graph, short_walk, tmp_path):
    for kind in (TrackingNode, BackendNode, LoopClosureNode):
        graph.start(kind, use_sim_time=True)
    tree = Tree(graph)
    graph.spawn("player", input=write_bag(tmp_path / "bag", short_walk), lossless=True, rate=1000)
    assert tree.pose("lens", stamp_ns(59)) == pytest.approx(odometry_pose(59) @ se3.T_BODY_OPTICAL, abs=0.05)
