import time
from types import SimpleNamespace

import pytest

pytest.importorskip("rclpy", reason="ROS 2 is not installed")

from rclpy.impl import implementation_singleton
from ros_graph import Feed, error_cm
from std_msgs.msg import Int32
from std_srvs.srv import Trigger

from se_slam_ros.nodes.backend.node import BackendNode
from se_slam_ros.nodes.base import BaseNode
from se_slam_ros.nodes.inboxes import Inboxes
from se_slam_ros.nodes.loop_closure import LoopClosureNode
from se_slam_ros.nodes.spinner import catch_up
from se_slam_ros.nodes.tracking.node import TrackingNode
from se_slam_ros.nodes.wait_set import WaitSet


@pytest.fixture(params=[WaitSet, Inboxes])
def node(graph, request, monkeypatch):
    with monkeypatch.context() as patch:  # not for longer: rclpy itself needs it to shut down
        if request.param is Inboxes:
            patch.delattr(implementation_singleton, "rclpy_implementation")
        node = graph.start(lambda: BaseNode("plain_node"))
    assert isinstance(node._spinner._server, request.param)
    return node


def publish_all(graph, publisher, numbers):
    graph.until(publisher.get_subscription_count)
    for number in numbers:
        publisher.publish(Int32(data=number))
    assert publisher.wait_for_all_acked()


def test_a_timer_that_was_held_up_does_not_make_up_for_it(node, monkeypatch):
    calls, later = [], time.monotonic() + 100
    node.every(1.0, lambda: calls.append(1))
    monkeypatch.setattr(time, "monotonic", lambda: later)
    for _ in range(3):
        node.spin_once(0.0)
    assert len(calls) == 1


def test_a_polled_topic_gives_all_its_messages_in_order(graph, node):
    taken, publisher = [], graph.probe.create_publisher(Int32, "numbers", 10)
    subscription = node.create_subscription(Int32, "numbers", lambda message: taken.append(message.data), 10)
    node.poll(subscription)
    publish_all(graph, publisher, range(5))
    node.spin_once(0.0)
    assert not taken
    catch_up(subscription)
    assert taken == [0, 1, 2, 3, 4]


def test_a_slow_topic_s_callback_can_catch_up_on_a_fast_one(graph, node):
    taken = []
    fast = node.create_subscription(Int32, "fast", lambda message: taken.append(message.data), 100)
    node.create_subscription(Int32, "slow", lambda _: catch_up(fast) or taken.append("slow"), 1)
    publishers = [graph.probe.create_publisher(Int32, topic, 100) for topic in ("fast", "slow")]
    graph.until(lambda: all(each.get_subscription_count() for each in publishers))
    publish_all(graph, publishers[0], range(50))
    publish_all(graph, publishers[1], [0])
    node.spin_once(0.0)
    assert taken == [*range(50), "slow"]


def test_a_service_is_answered(graph, node):
    node.create_service(Trigger, "greet", lambda *_: Trigger.Response(message="hello"))
    assert graph.call(Trigger, "greet").message == "hello"


def test_an_idle_node_sleeps(node):
    began, turns = time.monotonic(), 0
    while time.monotonic() < began + 0.5:
        node.spin_once(0.1)
        turns += 1
    assert turns < 20  # five, and a few for the timer and the middleware's events


def test_a_subscription_may_be_replaced_while_the_node_spins(graph, node):
    taken, publisher = [], graph.probe.create_publisher(Int32, "numbers", 10)
    for name in ("first", "second"):
        subscription = node.create_subscription(Int32, "numbers", lambda _, name=name: taken.append(name), 10)
        graph.until(lambda name=name: name in taken, retry=lambda: publisher.publish(Int32()))
        node.destroy_subscription(subscription)
    assert taken == sorted(taken)


@pytest.mark.parametrize("changed", [{}, {"WaitSet": lambda sizes, context: None}], ids=["gone", "other arguments"])
def test_the_three_nodes_map_with_an_rclpy_whose_wait_set_has_changed(graph, monkeypatch, changed):
    with monkeypatch.context() as patch:
        patch.setattr(implementation_singleton, "rclpy_implementation", SimpleNamespace(**changed))
        nodes = [graph.start(kind) for kind in (TrackingNode, BackendNode, LoopClosureNode)]
    assert all(isinstance(node._spinner._server, Inboxes) for node in nodes)
    feed = Feed(graph)
    feed.connect()
    feed.play(range(50), backend=True)
    assert len(feed.poses) > 35 and error_cm(feed.poses) < 1.0
