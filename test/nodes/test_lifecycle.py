"""The three nodes under a lifecycle manager."""

import json

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="ROS 2 is not installed")

from lifecycle_msgs.msg import Transition, TransitionEvent
from lifecycle_msgs.srv import ChangeState, GetState
from ros_graph import Feed, error_cm, trajectory_of

from se_slam_ros.demo.sequence import stamp_ns
from se_slam_ros.nodes import diagnostics
from se_slam_ros.nodes.backend.node import BackendNode
from se_slam_ros.nodes.conversions import stamp_of
from se_slam_ros.nodes.loop_closure import LoopClosureNode
from se_slam_ros.nodes.tracking.node import TrackingNode

NODES = {"tracking": TrackingNode, "backend": BackendNode, "loop_closure": LoopClosureNode}


def states(graph):
    return {graph.call(GetState, f"{name}_node/get_state").current_state.label for name in NODES}


def change(graph, *labels):
    for label in labels:
        for name in NODES:
            assert graph.call(ChangeState, f"{name}_node/change_state", transition=Transition(label=label)).success


def test_without_auto_activate_they_wait_for_a_manager(graph):
    for kind in NODES.values():
        graph.start(kind, auto_activate=False)
    feed, events = Feed(graph), graph.listen(TransitionEvent, "tracking_node/transition_event")
    assert states(graph) == {"unconfigured"}
    feed.publish(0)
    status = graph.fresh_status("tracking")
    assert (status["level"], status["images"]) == (diagnostics.OK, "0") and "paused" in status["message"]
    assert not (feed.tracker or feed.backend), "a player must wait for them"
    change(graph, "configure", "activate")
    graph.until(lambda: events and events[-1].goal_state.label == "active")
    feed.connect()
    feed.play(range(25))
    assert feed.poses


@pytest.mark.parametrize("pause", [["deactivate"], ["deactivate", "cleanup", "configure"]], ids=" ".join)
def test_a_pause_keeps_the_map_and_a_shutdown_writes_it(graph, tmp_path, pause):
    for kind in NODES.values():
        graph.start(kind, output=tmp_path / "out")
    feed = Feed(graph)
    feed.connect()
    assert states(graph) == {"active"}
    feed.play(range(40), backend=True)
    change(graph, *pause)
    feed.publish(40)
    graph.fresh_status("tracking")
    assert stamp_of(feed.poses[-1]) == stamp_ns(39)
    change(graph, "activate")
    feed.play(range(50, 80), backend=True)
    assert stamp_of(feed.poses[-1]) >= stamp_ns(78) and error_cm(feed.poses) < 3, "in one frame and unit"
    change(graph, "shutdown")
    assert states(graph) == {"finalized"}
    assert json.loads((tmp_path / "out" / "report.json").read_text())["maps"] == 1


def test_a_camera_that_is_moved_while_the_tracker_pauses_is_found_again(graph):
    tracker, *_ = (graph.start(kind) for kind in NODES.values())
    feed = Feed(graph)
    feed.connect()
    feed.play(range(80), backend=True)
    then = {stamp_of(pose): pose for pose in feed.poses}[stamp_ns(44)]
    tracker.trigger_deactivate(), tracker.trigger_activate()
    feed.play(range(15, 45), delay_ns=10**11, backend=True)
    graph.until(lambda: stamp_of(feed.poses[-1]) == stamp_ns(44) + 10**11)
    assert np.allclose(*trajectory_of([then, feed.poses[-1]]).poses, atol=0.02)


def test_a_transition_that_is_not_possible_is_refused_and_ends_nothing(graph):
    graph.start(BackendNode)
    again = Transition(id=Transition.TRANSITION_ACTIVATE)
    assert not graph.call(ChangeState, "backend_node/change_state", transition=again).success
    assert graph.call(GetState, "backend_node/get_state").current_state.label == "active"
