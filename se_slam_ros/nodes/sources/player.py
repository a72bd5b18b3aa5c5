"""`player_node`: any input of `se-slam run` as camera topics, with `/clock` and a bag's odometry and TF."""

import importlib.util
import time
from pathlib import Path

from nav_msgs.msg import Odometry as OdometryMessage
from rosgraph_msgs.msg import Clock

from se_slam_ros.errors import InputError
from se_slam_ros.inputs.imu import ImuFeed
from se_slam_ros.inputs.partner import open_partner, stereo_views
from se_slam_ros.inputs.recording import open_recording
from se_slam_ros.inputs.source import Frame, Odometry, Transform
from se_slam_ros.nodes.base import BaseNode
from se_slam_ros.nodes.conversions import to_header, to_pose, to_time, to_transform, to_twist
from se_slam_ros.nodes.parameters import declare
from se_slam_ros.nodes.settings import CALIBRATE, LEVEL_FRAME, PlayerSettings, frame_name
from se_slam_ros.nodes.sources.camera_output import CameraOutput
from se_slam_ros.nodes.sources.imu_output import ImuOutput
from se_slam_ros.nodes.sources.pacing import Pacing
from se_slam_ros.nodes.sources.partner_output import PartnerOutput

_MAX_PAUSE_NS = 5 * 10**9  # a longer gap in the recording is not sat through


class PlayerNode(BaseNode):
    def __init__(self) -> None:
        super().__init__("player_node")
        settings = self._settings = declare(self, PlayerSettings)
        if not settings.input:
            raise InputError("there is nothing to play: set 'input' to a bag, a data set or a video")
        topic, stereo = stereo_views(Path(settings.input), settings.topic or None, settings.stereo or None)
        fps = settings.fps or None
        self._recording = open_recording(settings.input, settings.given_calibration or None, topic, fps, bool(stereo))
        own_file = Path(settings.second_calibration).expanduser() if settings.second_calibration else None
        self._feed = open_partner(self._recording, stereo, settings.depth or None, own_file, fps)
        imu = ImuFeed(self._recording, settings.imu) if settings.imu else None
        for warning in self._recording.source.warnings:
            self.get_logger().warning(warning)
        if not (self._recording.given_camera or settings.calibrate):
            raise InputError(f"{settings.input} comes with no calibration: set 'calibration' to a file, {CALIBRATE}")
        self._camera = CameraOutput(
            self, self._recording.given_camera, settings.camera_frame or self._recording.frame_id
        )
        self._imu = ImuOutput(self, imu) if imu else None
        self._partner = PartnerOutput(self, self._feed, self._camera, settings.depth_unit) if self._feed else None
        self._clocks = self.create_publisher(Clock, "/clock", 10)
        if self._recording.source.odometry_topics or settings.odometry_topic:
            self._odometry = self.create_publisher(OdometryMessage, "odom", 100)
        self._tf = self._static_tf = None
        if importlib.util.find_spec("tf2_ros"):
            import tf2_ros

            self._tf, self._static_tf = tf2_ros.TransformBroadcaster(self), tf2_ros.StaticTransformBroadcaster(self)
        self._pacing = Pacing(self)
        self._now_ns: int | None = None
        self._due = 0.0

    def spin(self) -> None:
        static = [to_transform(*link) for link in self._recording.static_transforms if self._is_played(link)]
        static += [to_transform(*link) for link in self._imu.mounting(self._camera.frame)] if self._imu else []
        static += [to_transform(*link) for link in self._partner.mounting()] if self._partner else []
        if static and self._static_tf:
            self._static_tf.sendTransform(static)
        elif static:
            self.get_logger().warning("tf2_ros is not installed: the recording's TF is not played")
        self._pacing.wait_for_nodes(all_three=self._settings.lossless)
        if self._feed:
            self._feed.begin(self._settings.pair_tolerance)
        self._due, played = time.monotonic(), 0
        for message in self._recording.messages(self._settings.odometry_topic or None):
            if self.stopping:
                return
            if isinstance(message, Frame):
                self._play_frame(message)
                played += 1
            elif isinstance(message, Odometry):
                self._play_odometry(message)
            elif self._tf and self._is_played(message):
                self._tf.sendTransform(to_transform(*message))
        if self._now_ns is not None and not self.stopping:
            self._pacing.end(self._now_ns)
        for warning in self._feed.warnings() if self._feed else ():
            self.get_logger().warning(warning)
        skipped = "".join(f", skipped {count} ({why})" for why, count in self._recording.skipped.items())
        self.get_logger().info(f"played {played} images{skipped}")

    def _play_frame(self, frame: Frame) -> None:
        """Only images move the clock: odometry and TF may be post-dated, or on another clock altogether."""
        step_ns = 0 if self._now_ns is None else min(frame.stamp_ns - self._now_ns, _MAX_PAUSE_NS)
        self._now_ns = frame.stamp_ns
        self._due = max(self._due + step_ns / 1e9 / self._settings.rate, time.monotonic())  # no burst after a delay
        partner = self._partner.take(frame.stamp_ns) if self._partner else None
        colours = frame.in_colour(1) if frame.in_colour else None
        self.spin_until(self._due)
        if self._imu:
            self._imu.publish_until(frame.stamp_ns)
        self._clocks.publish(Clock(clock=to_time(frame.stamp_ns)))

        def publish() -> None:
            if self._partner and partner:
                self._partner.publish(partner)
            self._camera.publish(frame.stamp_ns, frame.image if colours is None else colours)

        if self._settings.lossless:
            self._pacing.deliver(frame.stamp_ns, publish)
        else:
            publish()

    def _play_odometry(self, odometry: Odometry) -> None:
        header = to_header(odometry.stamp_ns, odometry.frame_id)
        message = OdometryMessage(header=header, child_frame_id=odometry.child_frame_id)
        if odometry.T_odom_base is None:
            message.pose.pose.orientation.w = 0.0  # as invalid as it was recorded
        else:
            message.pose.pose, message.pose.covariance = to_pose(odometry.T_odom_base), odometry.pose_covariance
        message.twist.twist, message.twist.covariance = to_twist(odometry.twist), odometry.twist_covariance
        self._odometry.publish(message)

    def _is_played(self, transform: Transform) -> bool:
        """What the recording's own localiser said would contradict us."""
        parent = frame_name(transform.parent)
        return parent != frame_name(self._settings.map_frame) and not parent.endswith(LEVEL_FRAME)
