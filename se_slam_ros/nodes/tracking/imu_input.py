"""The IMU beside the tracking node's camera: its samples, and its mounting."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import Imu as ImuMessage

from se_slam_ros.nodes.base import BaseNode
from se_slam_ros.nodes.conversions import stamp_of
from se_slam_ros.nodes.diagnostics import Silence
from se_slam_ros.nodes.settings import IMU_TOPIC, frame_name
from se_slam_ros.nodes.spinner import catch_up
from se_slam_ros.nodes.tracking.camera_input import Picture
from se_slam_ros.sensors.imu.tracking import Imu

if TYPE_CHECKING:
    from se_slam_ros.nodes.robot_tree import RobotTree

_PERIOD_S = 0.1
_ANY_PUBLISHER = QoSProfile(depth=1000, reliability=ReliabilityPolicy.BEST_EFFORT)


class ImuInput:
    def __init__(
        self, node: BaseNode, imu: Imu, tree: "RobotTree | None", on_sample: Callable[[int], None] | None
    ) -> None:
        self.imu, self._tree, self._on_sample = imu, tree, on_sample
        self._frame, self._silence = "", Silence()
        self._subscription = node.create_subscription(ImuMessage, IMU_TOPIC, self._on_message, _ANY_PUBLISHER)
        if not on_sample:
            node.poll(self._subscription)
            node.every(_PERIOD_S, lambda: catch_up(self._subscription))

    def meet(self, picture: Picture) -> None:
        """Call before a picture is tracked."""
        catch_up(self._subscription)
        if self.imu.T_imu_camera is None and self._tree and self._frame:
            self.imu.T_imu_camera = self._tree.pose(self._frame, picture.frame, picture.stamp_ns)

    def trouble(self) -> str:
        if self._silence.too_long:
            return f"no valid sample comes on '{self._subscription.topic_name}': check the IMU's topic"
        return ""

    def _on_message(self, message: ImuMessage) -> None:
        w, a = message.angular_velocity, message.linear_acceleration
        if math.isfinite(sum(sample := (w.x, w.y, w.z, a.x, a.y, a.z))):
            self._frame = frame_name(message.header.frame_id)
            self._silence.interrupt()
            self.imu.log.add(stamp_of(message), np.array(sample))
            if self._on_sample:
                self._on_sample(stamp_of(message))
