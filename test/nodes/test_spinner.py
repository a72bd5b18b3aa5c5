import time

import pytest

pytest.importorskip("rclpy", reason="ROS 2 is not installed")

from std_msgs.msg import Int32

from se_slam_ros.nodes.base import BaseNode
from se_slam_ros.nodes.spinner import catch_up


@pytest.fixture
def node(graph):
    return graph.start(lambda: BaseNode("plain_node"))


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
    graph.until(publisher.get_subscription_count)
    for number in range(5):
        publisher.publish(Int32(data=number))
    assert publisher.wait_for_all_acked()
    catch_up(subscription)
    assert taken == [0, 1, 2, 3, 4]


def test_a_subscription_may_be_replaced_while_the_node_spins(graph, node):
    taken, publisher = [], graph.probe.create_publisher(Int32, "numbers", 10)
    for name in ("first", "second"):
        subscription = node.create_subscription(Int32, "numbers", lambda _, name=name: taken.append(name), 10)
        graph.until(lambda name=name: name in taken, retry=lambda: publisher.publish(Int32()))
        node.destroy_subscription(subscription)
    assert taken == sorted(taken)
