"""A camera that has no calibration, one for another size, or a wrong one."""

import json
from dataclasses import replace

import pytest

pytest.importorskip("rclpy", reason="ROS 2 is not installed")

from ros_graph import Feed, error_cm
from sample_messages import POSES
from sensor_msgs.msg import CameraInfo, Image

from se_slam_ros.demo.sequence import SMALL_CAMERA, stamp_ns
from se_slam_ros.inputs.calibration.reader import read_calibration
from se_slam_ros.nodes import diagnostics
from se_slam_ros.nodes.backend.node import BackendNode
from se_slam_ros.nodes.backend.view import LATCHED
from se_slam_ros.nodes.conversions import to_camera_info
from se_slam_ros.nodes.loop_closure import LoopClosureNode
from se_slam_ros.nodes.tracking import self_calibration
from se_slam_ros.nodes.tracking.node import TrackingNode
from se_slam_ros.outputs.calibration_file import format_calibration


def announce(graph, info):
    graph.probe.create_publisher(CameraInfo, "camera/camera_info", LATCHED).publish(info)


def test_it_finds_the_camera_then_tracks_and_the_next_start_uses_the_file(graph, tmp_path, capfd):
    announce(graph, CameraInfo(width=376, height=240))
    path = tmp_path / "cameras" / "webcam.yaml"
    node, feed = graph.start(TrackingNode, calibrate=True, calibration=path, edgepoints=1500), Feed(graph, info=False)
    feed.send(0)
    status = graph.says("tracking", "calibrating, waiting for motion: walk sideways")
    assert status["level"] == diagnostics.WARN
    for index in range(1, len(POSES) - 30):
        feed.send(index)
        if path.exists():
            break
    assert not feed.poses
    found = read_calibration(path)
    assert (found.width, found.fx) == (376, pytest.approx(SMALL_CAMERA.fx, rel=0.02))
    assert f"fx={found.fx:.1f}" in capfd.readouterr().err
    feed.play(range(index + 1, index + 30))
    graph.says("tracking", "tracking")
    assert error_cm(feed.poses) < 2

    graph.remove(node)
    feed.poses.clear()
    graph.start(TrackingNode, calibrate=True, calibration=path, edgepoints=1500)
    feed.play(range(25))
    graph.until(lambda: feed.poses)


def test_a_camera_that_shows_no_depth_gets_a_reason_and_no_calibration(graph, tmp_path, monkeypatch, capfd):
    monkeypatch.setattr(self_calibration, "PATIENCE", 5)
    node, feed = graph.start(TrackingNode, calibrate=True, output=tmp_path), Feed(graph, info=False)
    for index in range(20):
        feed.send(0, stamp_ns(index))
    graph.says("tracking", "its focal length cannot be found")
    node.finish()
    assert "no calibration is written" in capfd.readouterr().err
    assert not feed.poses and not list(tmp_path.rglob("calibration.yaml"))


@pytest.mark.parametrize("output", [True, False])
def test_what_is_sure_at_the_end_is_written_to_the_output_or_the_ros_home(graph, tmp_path, monkeypatch, output):
    monkeypatch.setattr(self_calibration.Calibrator, "sure", True)
    node = graph.start(TrackingNode, calibrate=True, **({"output": tmp_path / "out"} if output else {}))
    Feed(graph, info=False).send(0)
    node.finish()
    (path,) = tmp_path.glob("out/calibration.yaml" if output else "ros_home/se_slam/domain_*/calibration.yaml")
    assert read_calibration(path).width == 376


def test_a_camera_info_ends_the_search(graph):
    graph.start(TrackingNode, calibrate=True)
    feed = Feed(graph, info=False)
    feed.send(0)
    graph.says("tracking", "calibrating")
    announce(graph, to_camera_info(SMALL_CAMERA))
    graph.says("tracking", "starting")
    feed.play(range(1, 25))
    assert graph.until(lambda: feed.poses)


@pytest.mark.parametrize("source", ["file", "topic"])
def test_a_calibration_for_another_size_is_scaled_and_that_is_said_once(graph, tmp_path, capfd, source):
    large, path = SMALL_CAMERA.resized(752, 480), tmp_path / "large.yaml"
    path.write_text(format_calibration(large))
    announce(graph, to_camera_info(large) if source == "topic" else CameraInfo())
    graph.start(TrackingNode, calibration=path if source == "file" else "")
    feed = Feed(graph, info=False)
    feed.play(range(25))
    assert error_cm(graph.until(lambda: feed.poses)) < 2
    assert capfd.readouterr().err.count("is for 752x480 and is scaled to the images' 376x240") == 1


def test_the_back_end_names_a_wrong_calibration_when_it_finishes(graph, tmp_path, capfd):
    announce(graph, to_camera_info(replace(SMALL_CAMERA, fx=1.15 * SMALL_CAMERA.fx, fy=1.15 * SMALL_CAMERA.fy)))
    _, backend, _ = (
        graph.start(kind, output=tmp_path, edgepoints=1500) for kind in (TrackingNode, BackendNode, LoopClosureNode)
    )
    feed = Feed(graph, info=False)
    feed.connect()
    feed.play(range(0, 160, 2), backend=True)
    backend.finish()
    assert "the calibration does not fit the images" in capfd.readouterr().err
    assert "does not fit the images" in str(json.loads((tmp_path / "report.json").read_text())["warnings"])


@pytest.mark.parametrize(("name", "parameter"), [("player", "input"), ("camera", "device")])
def test_a_source_without_a_calibration_sends_an_empty_camera_info(graph, short_video, name, parameter):
    graph.start(TrackingNode, calibrate=True)
    images, infos = graph.listen(Image, "camera/image_raw"), graph.listen(CameraInfo, "camera/camera_info")
    graph.spawn(name, calibrate=True, **{parameter: short_video[0]})
    graph.says("tracking", "calibrating")
    graph.until(lambda: images and infos)
    assert images[0].width == 376 and not infos[0].k.any()
