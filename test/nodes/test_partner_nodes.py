"""The three nodes with a second camera or with depth images."""

import json

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="ROS 2 is not installed")

import cv2
import rigs
import rover
from nav_msgs.msg import Odometry
from ros_graph import Feed, trajectory_of
from sensor_msgs.msg import CameraInfo, CompressedImage, Image, PointCloud2

from se_slam_ros.demo import __main__ as demo
from se_slam_ros.demo.sequence import SMALL_CAMERA, T_CAMERA_SECOND, stamp_ns
from se_slam_ros.geometry import se3
from se_slam_ros.nodes.backend.node import BackendNode
from se_slam_ros.nodes.conversions import stamp_of, to_camera_info, to_header, to_image, to_matrix, to_transform
from se_slam_ros.nodes.loop_closure import LoopClosureNode
from se_slam_ros.nodes.settings import PARTNER_TOPICS
from se_slam_ros.nodes.tracking.node import TrackingNode


class Rig(Feed):
    """The partner comes after its image, as from a driver that has to compute it."""

    camera = SMALL_CAMERA

    def __init__(self, graph, kind, compressed=False, **parameters):
        for node in (TrackingNode, BackendNode, LoopClosureNode):
            graph.start(node, **{"edgepoints": 1500, f"use_{kind}": True} | parameters)
        super().__init__(graph)
        images, infos = PARTNER_TOPICS[kind]
        topic = (CompressedImage, f"{images}/compressedDepth") if compressed else (Image, images)
        self.kind, self.sends, self.info = kind, True, to_camera_info(self.camera)
        self._seconds, self._second_infos = (graph.probe.create_publisher(*t, 2) for t in (topic, (CameraInfo, infos)))
        if kind == "stereo":
            self.info.r = T_CAMERA_SECOND[:3, :3].ravel()
            self.info.p = (self.info.k.reshape(3, 3) @ np.c_[np.eye(3), -T_CAMERA_SECOND[:3, 3]]).ravel()
        self.connect()
        graph.until(self._seconds.get_subscription_count)
        graph.fresh_status("tracking")

    def shots(self, index):
        return rigs.film().images[index], rigs.partners(self.kind)[index]

    def publish(self, index, stamp=None):
        header, (first, second) = to_header(stamp_ns(index), self.frame), self.shots(index)
        self.infos.publish(to_camera_info(self.camera))
        self._second_infos.publish(self.info)
        self.images.publish(to_image(header, first))
        self._graph.spin_once()
        if self.sends and self._seconds.msg_type is Image:
            self._seconds.publish(to_image(header, second))
        elif self.sends:
            data = bytes(12) + cv2.imencode(".png", second)[1].tobytes()
            self._seconds.publish(CompressedImage(header=header, format="16UC1; compressedDepth png", data=data))


@pytest.mark.parametrize(("kind", "compressed"), [("stereo", False), ("depth", True)])
def test_the_poses_are_in_metres_and_go_on_when_the_source_stops(graph, kind, compressed):
    rig = Rig(graph, kind, compressed)
    rig.play(range(20), backend=True)
    graph.reports("tracking", metric=True, sensors=f"camera and {kind}")
    rig.sends = False
    rig.play(range(20, 65), backend=True)
    graph.says("tracking", "goes on alone")
    assert len(rig.poses) >= 63 and rigs.error_cm(trajectory_of(rig.poses)) < 2


def test_a_missing_baseline_is_named_and_costs_no_image(graph):
    rig = Rig(graph, "stereo")
    rig.info = to_camera_info(SMALL_CAMERA)
    rig.play(range(20), backend=True)
    assert graph.says("tracking", "the stereo baseline is zero")["metric"] == "False" and rig.poses


class Rover(Rig):
    camera = rover.LENS

    def shots(self, index):
        T_room_camera = rover.base_pose(index) @ rover.T_BASE_CAMERA
        return rover.image(index), *rigs.partners_at("depth", [T_room_camera], rover.room(with_box=True), rover.LENS)


def test_a_robot_without_wheels_gets_its_odometry_and_its_obstacles(graph):
    tf2_ros = pytest.importorskip("tf2_ros", reason="tf2_ros is not installed: PyPI's ROS wheels lack it")
    static, tree = tf2_ros.StaticTransformBroadcaster(graph.probe), tf2_ros.Buffer()
    static.sendTransform(to_transform(0, "base_link", "lens", rover.T_BASE_CAMERA))
    listener = tf2_ros.TransformListener(tree, graph.probe)
    odometry, clouds = graph.listen(Odometry, "odom"), graph.listen(PointCloud2, "se_slam/obstacles")
    Rover(graph, "depth", ground_robot=True, edgepoints=3000).play(range(50), backend=True)
    assert graph.fresh_status("tracking")["sensors"] == "camera and depth", "it does not take its own for wheels"
    T_first_last = se3.relative(rover.base_pose(0), rover.base_pose(49))
    pose, twist = odometry[-1].pose.pose, odometry[-1].twist.twist
    assert to_matrix(pose.position, pose.orientation) == pytest.approx(T_first_last, abs=0.05)
    assert (twist.linear.x, twist.angular.z) == pytest.approx((rover.SPEED, rover.SPEED / rover.RADIUS), abs=0.1)
    found = tree.lookup_transform("map", "base_link", tf2_ros.Time(nanoseconds=stamp_of(odometry[-1]))).transform
    assert to_matrix(found.translation, found.rotation) == pytest.approx(T_first_last, abs=0.05)
    assert clouds[-1].width > 50
    listener.unregister()


@pytest.mark.parametrize("kind", rigs.KINDS)
def test_the_demo_plays_either_through_the_nodes(local_ros, tmp_path, capsys, kind):
    assert demo.main([str(tmp_path), "--short", "--with", kind]) == 0
    report = json.loads((tmp_path / "results" / "report.json").read_text())
    assert report["metric"] and report["tracked"] == 80
    assert float(capsys.readouterr().out.split("truth: ")[1].split()[0]) < 0.5
