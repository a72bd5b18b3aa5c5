"""The tracker alone, against what users of other SLAM nodes report."""

import importlib.util
from dataclasses import replace
from unittest import mock

import cv2
import numpy as np
import pytest

pytest.importorskip("rclpy", reason="ROS 2 is not installed")

from nav_msgs.msg import Odometry
from rclpy.qos import qos_profile_sensor_data
from ros_graph import Feed, error_cm, trajectory_of
from sample_messages import POSES, image
from sensor_msgs.msg import CameraInfo, CompressedImage, Image

from se_slam_ros import nodes
from se_slam_ros.demo.sequence import RATE, SMALL_CAMERA, stamp_ns
from se_slam_ros.errors import InputError
from se_slam_ros.geometry import se3
from se_slam_ros.messages import SUBPIXELS
from se_slam_ros.nodes import diagnostics, tracking
from se_slam_ros.nodes.backend.view import LATCHED
from se_slam_ros.nodes.conversions import stamp_of, to_camera_info, to_image, to_matrix, to_octets
from se_slam_ros.nodes.settings import TrackingSettings
from se_slam_ros.nodes.tracking import live_output
from se_slam_ros.nodes.tracking.node import TrackingNode
from se_slam_ros.nodes.wire.frame_link import FramePairing

START = range(25)  # images that are enough for a start


def to_jpeg(header, picture):
    return CompressedImage(header=header, format="jpeg", data=to_octets(cv2.imencode(".jpg", picture)[1].tobytes()))


def assert_tracks(graph, feed):
    feed.play(START)
    graph.until(lambda: feed.poses and stamp_of(feed.poses[-1]) == stamp_ns(START[-1]))
    assert error_cm(feed.poses) < 2


@pytest.mark.parametrize("qos", [2, qos_profile_sensor_data], ids=["reliable", "best effort"])
def test_it_tracks_a_camera_of_either_qos(graph, qos):
    graph.start(TrackingNode)
    feed = Feed(graph, qos=qos)
    assert_tracks(graph, feed)

    def reliabilities():
        return [
            found.qos_profile.reliability for found in graph.probe.get_subscriptions_info_by_topic(feed.images.topic)
        ]

    graph.until(lambda: reliabilities() == [feed.images.qos_profile.reliability])


@pytest.mark.parametrize("remapped", [False, True], ids=["found by itself", "named"])
def test_it_tracks_a_compressed_stream(graph, remapped):
    topic = "camera/image_raw/compressed"
    graph.start(TrackingNode, {"camera/image_raw": topic} if remapped else {})
    feed = Feed(graph, kind=CompressedImage, topic=topic)
    feed.encode = to_jpeg
    assert_tracks(graph, feed)


def test_without_images_it_lists_the_topics_that_have_some(graph, impatient):
    graph.start(TrackingNode)
    assert "start the camera" in graph.says("tracking", "no image on /camera/image_raw")["message"]
    graph.probe.create_publisher(Image, "/webcam/image", 1)
    assert graph.says("tracking", "/webcam/image")["level"] == diagnostics.ERROR


def test_one_camera_info_from_before_the_start_is_enough(graph):
    graph.probe.create_publisher(CameraInfo, "camera/camera_info", LATCHED).publish(to_camera_info(SMALL_CAMERA))
    graph.start(TrackingNode)
    assert_tracks(graph, Feed(graph, info=False))


def test_it_says_what_is_wrong_with_the_calibration_and_then_recovers(graph):
    graph.start(TrackingNode)
    feed, infos = Feed(graph, info=False), graph.probe.create_publisher(CameraInfo, "camera/camera_info", 1)
    stamps = iter(range(10**6))

    def says(info, *words):
        def publish():
            if info:
                infos.publish(info)
            feed.publish(0, next(stamps))

        graph.until(lambda: all(word in graph.status("tracking")["message"] for word in words), retry=publish)

    says(None, "no CameraInfo on /camera/camera_info", "calibration")
    says(CameraInfo(width=376, height=240), "all zeros", "set 'calibrate'")
    says(to_camera_info(SMALL_CAMERA.resized(640, 480)), "640x480", "376x240", "calibrate")
    says(to_camera_info(SMALL_CAMERA), "move the camera sideways")
    assert_tracks(graph, feed)


def test_a_calibration_file_replaces_the_camera_info(graph, short_walk):
    graph.probe.create_publisher(CameraInfo, "camera/camera_info", LATCHED).publish(CameraInfo())
    graph.start(TrackingNode, calibration=short_walk / "mav0/cam0/sensor.yaml")
    assert_tracks(graph, Feed(graph, info=False))


def test_bad_images_are_dropped_counted_and_explained(graph):
    graph.start(TrackingNode)
    feed = Feed(graph)
    feed.play(START)
    before = int(graph.fresh_status("tracking")["out_of_order_images"])
    feed.send(START[-3])
    feed.send(START[-1])
    feed.encode = lambda header, picture: Image(header=header, encoding="16UC1")
    feed.send(START[-1] + 1)
    status = graph.says("tracking", "depth image")
    assert int(status["out_of_order_images"]) >= before + 2
    assert status["time_jumps"] == "0"
    feed.encode = to_image
    feed.send(START[-1] + 2)
    graph.until(lambda: stamp_of(feed.poses[-1]) == stamp_ns(START[-1] + 2))
    assert (np.diff(trajectory_of(feed.poses).stamps_ns) > 0).all()
    assert error_cm(feed.poses) < 2


def test_a_driver_that_does_not_stamp_is_named(graph):
    graph.start(TrackingNode)
    feed = Feed(graph)
    graph.probe.create_timer(0.02, lambda: feed.publish(0, stamp=0))
    assert graph.says("tracking", "stamps do not advance")["level"] == diagnostics.ERROR


def test_a_still_camera_is_told_to_move_and_a_wrong_clock_is_named(graph):
    graph.start(TrackingNode)
    feed, stamps = Feed(graph), iter(range(10**6))
    graph.probe.create_timer(0.1, lambda: feed.publish(0, stamp_ns(next(stamps))))
    status = graph.says("tracking", "move the camera sideways")
    assert (status["state"], status["metric"]) == ("starting", "False")
    assert float(status["start_progress"]) < 0.5
    assert "use_sim_time" in status["message"]
    assert not feed.poses


def test_the_map_is_z_up_and_the_odometry_tells_the_same_motion(graph):
    graph.start(TrackingNode, map_frame="/site")
    feed, odometry = Feed(graph), graph.listen(Odometry, "se_slam/odom")
    feed.frame = "/lens"
    assert_tracks(graph, feed)
    graph.until(lambda: odometry and stamp_of(odometry[-1]) == stamp_ns(START[-1]))
    earlier, last = trajectory_of(feed.poses).poses[-2:]
    before, now = odometry[-2:]
    assert (feed.poses[0].header.frame_id, now.header.frame_id, now.child_frame_id) == ("site", "se_slam_odom", "lens")
    assert last[2, 1] < -0.9, "the image's y axis points down"
    motion = se3.relative(*(to_matrix(m.pose.pose.position, m.pose.pose.orientation) for m in (before, now)))
    assert motion == pytest.approx(se3.relative(earlier, last), abs=1e-6)
    turn, true_turn = now.twist.twist.angular, RATE * se3.log(se3.relative(*POSES[START[-2:]]))[3:]
    assert [turn.x, turn.y, turn.z] == pytest.approx(true_turn, abs=0.05)
    assert np.linalg.eigvalsh(now.twist.covariance.reshape(6, 6)).min() > 0
    assert now.pose.covariance[0] > before.pose.covariance[0]


def test_the_edge_picture_is_drawn_only_for_subscribers(graph, monkeypatch):
    drawn, draw = [], live_output.draw_edges
    monkeypatch.setattr(live_output, "draw_edges", lambda *given: drawn.append(1) or draw(*given))
    graph.start(TrackingNode)
    feed, later = Feed(graph), iter(range(len(START), len(POSES)))
    feed.play(START)
    assert not drawn
    pictures = graph.listen(Image, "se_slam/edges")
    graph.until(lambda: pictures, retry=lambda: feed.publish(next(later)))
    colours = np.frombuffer(pictures[0].data, np.uint8).reshape(*image(0).shape, 3)
    assert np.count_nonzero(np.ptp(colours, axis=2) > 100) > 500


def test_a_mask_hides_the_robot(graph, tmp_path):
    mask, frames = np.full_like(image(0), 255), []
    mask[180:] = 0
    cv2.imwrite(str(tmp_path / "mask.png"), mask)
    FramePairing(frames.append, pytest.fail).listen(graph.probe)
    graph.start(TrackingNode, mask=tmp_path / "mask.png")
    Feed(graph).play(START)
    graph.until(lambda: frames)
    assert 150 < frames[0].edges["v"].max() / SUBPIXELS < 180


def test_a_new_calibration_begins_a_new_run(graph):
    graph.start(TrackingNode)
    feed, later = Feed(graph), iter(range(1, len(POSES)))
    feed.send(0)
    run, infos, feed.infos = feed.tracker.run, feed.infos, None
    infos.publish(to_camera_info(replace(SMALL_CAMERA, fx=240.0)))
    assert graph.until(lambda: feed.tracker.run != run, retry=lambda: feed.publish(next(later)))


@pytest.mark.skipif(bool(importlib.util.find_spec("tf2_ros")), reason="tf2_ros is installed")
def test_a_missing_tf2_is_said_once(graph, capfd):
    graph.start(TrackingNode)
    assert_tracks(graph, Feed(graph))
    assert capfd.readouterr().err.count("tf2_ros is not installed") == 1


@pytest.mark.parametrize("publish_tf", [True, False])
def test_tf_is_read_whether_or_not_it_is_published(graph, monkeypatch, publish_tf):
    """With a stand-in for the modules that need tf2_ros."""
    transforms = mock.Mock()
    monkeypatch.setattr(live_output.importlib.util, "find_spec", lambda _: True)
    monkeypatch.setattr(tracking, "transforms", transforms, raising=False)
    monkeypatch.setattr(nodes, "robot_tree", transforms, raising=False)
    poses = live_output.PoseOutput(graph.probe, TrackingSettings(publish_tf=publish_tf))
    assert poses.tree is transforms.RobotTree.return_value
    assert transforms.MapTransform.called == publish_tf


def test_parameters_have_descriptions_and_ranges_and_take_any_spelling_of_a_number(graph, capfd):
    node = graph.start(TrackingNode, edgepoints=600.0, cloud_voxel=0, edgepionts=3)
    assert [node.get_parameter(name).value for name in ("edgepoints", "cloud_voxel")] == [600, 0.0]
    descriptor = node.describe_parameter("edgepoints")
    assert descriptor.description and descriptor.read_only and descriptor.integer_range[0].from_value == 500
    assert "no parameter 'edgepionts': did you mean 'edgepoints'?" in capfd.readouterr().err


@pytest.mark.parametrize(
    ("name", "value"),
    [("edgepoints", 3), ("window", 7.5), ("publish_tf", "maybe"), ("mask", "none.png"), ("calibration", "none.yaml")],
)
def test_a_bad_parameter_is_refused_by_name(graph, name, value):
    with pytest.raises(InputError, match=name):
        graph.start(TrackingNode, **{name: value})
