"""Around a recording: before its first image, in a pause, and after its last."""

import json
from unittest import mock

import pytest

pytest.importorskip("rclpy", reason="ROS 2 is not installed")

from rclpy.qos import qos_profile_sensor_data
from ros_graph import Feed
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Image

from se_slam_ros.nodes import diagnostics
from se_slam_ros.nodes.backend import node as backend_node
from se_slam_ros.nodes.backend.node import BackendNode
from se_slam_ros.nodes.base import BaseNode
from se_slam_ros.nodes.conversions import to_time
from se_slam_ros.nodes.loop_closure import LoopClosureNode
from se_slam_ros.nodes.tracking.node import TrackingNode


def test_the_results_are_written_when_the_recording_ends_and_not_again(graph, short_walk, tmp_path):
    report = tmp_path / "out" / "report.json"
    graph.start(TrackingNode, use_sim_time=True)
    graph.start(LoopClosureNode)
    backend = graph.start(BackendNode, output=report.parent)
    graph.spawn("player", input=short_walk, lossless=True, rate=1000)
    graph.until(report.exists)
    assert json.loads(report.read_text())["tracked"] == 60 and (report.parent / "map.seslam").exists()
    with mock.patch.object(backend_node, "write_results") as write:
        backend.finish()
    assert not write.called


def test_a_video_waits_for_a_node_that_is_still_starting(graph, short_video):
    compiling = graph.start(lambda: BaseNode("backend_node"))  # it exists, and has no heartbeat yet
    video, calibration = short_video
    camera = graph.spawn("camera", device=video, calibration=calibration)
    graph.until(lambda: graph.probe.count_publishers("/camera/image_raw"))
    images = graph.listen(Image, "camera/image_raw")
    graph.until(lambda: images or "waiting for backend_node" in camera.output)
    assert not images
    graph.remove(compiling)
    graph.start(BackendNode)
    graph.until(lambda: images)


def test_a_recording_that_waits_or_is_over_is_no_fault(graph, impatient):
    graph.start(TrackingNode, use_sim_time=True)
    feed = Feed(graph)
    assert graph.says("tracking", "has yet to begin")["level"] == diagnostics.OK
    feed.send(0)
    graph.probe.destroy_publisher(feed.images)
    assert graph.says("tracking", "the recording has ended")["level"] == diagnostics.OK


def test_a_simulators_camera_that_stops_is_a_fault(graph, impatient):
    graph.start(TrackingNode, use_sim_time=True)
    Feed(graph)
    clock, seconds = graph.probe.create_publisher(Clock, "/clock", 1), iter(range(1, 10**6))
    graph.probe.create_timer(0.05, lambda: clock.publish(Clock(clock=to_time(next(seconds) * 10**9))))
    assert graph.says("tracking", "its publisher sends none")["level"] == diagnostics.ERROR


@pytest.mark.parametrize(("qos", "words"), [(2, "sends none"), (qos_profile_sensor_data, "/dev/shm")])
def test_only_a_best_effort_camera_is_suspected_of_large_images(graph, impatient, qos, words):
    graph.start(TrackingNode)
    feed = Feed(graph, qos=qos)
    feed.send(0)
    graph.says("tracking", words)
    graph.probe.destroy_publisher(feed.images)
    graph.says("tracking", "its publisher has ended")


def test_a_missing_clock_is_named_and_not_the_parameter_that_is_set(graph):
    graph.start(TrackingNode, use_sim_time=True)
    Feed(graph).send(0)
    assert "set use_sim_time" not in graph.says("tracking", "--clock")["message"]
