"""The IMU beside the tracking node's camera: its samples, and its mounting."""

import math
import os
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import Imu as ImuMessage

from se_slam_ros.inputs.bags.messages import sensors_in
from se_slam_ros.inputs.calibration.reader import read_imu_time_shift
from se_slam_ros.nodes.base import BaseNode
from se_slam_ros.nodes.conversions import stamp_of
from se_slam_ros.nodes.diagnostics import Silence
from se_slam_ros.nodes.settings import IMAGE_TOPIC, IMU_TOPIC, frame_name
from se_slam_ros.nodes.spinner import catch_up
from se_slam_ros.nodes.tracking.camera_input import Picture
from se_slam_ros.sensors.imu.tracking import Imu

if TYPE_CHECKING:
    from se_slam_ros.nodes.robot_tree import RobotTree

_PERIOD_S = 0.1
_MAX_SHIFT = 0.01  # m or rad: of a mounting in TF that still counts as fixed
_ANY_PUBLISHER = QoSProfile(depth=1000, reliability=ReliabilityPolicy.BEST_EFFORT)


class ImuInput:
    def __init__(
        self,
        node: BaseNode,
        imu: Imu,
        tree: "RobotTree | None",
        on_sample: Callable[[int], None],
        is_awaited: Callable[[], bool],
    ) -> None:
        """`on_sample` gets each one's stamp at once, but only while that `is_awaited`: to wake the node is dear."""
        self.imu, self._node, self._tree = imu, node, tree
        self._on_sample, self._is_awaited, self._is_prompt = on_sample, is_awaited, False
        self._frame, self._silence = "", Silence()
        self._lack = ""  # of the last message
        self._is_on_tf = self._has_moved = False  # its mounting
        self._shift_ns = _time_shift_ns(node)
        self._subscription = node.create_subscription(ImuMessage, IMU_TOPIC, self._on_message, _ANY_PUBLISHER)
        self._look()
        node.every(_PERIOD_S, self._look)

    def meet(self, picture: Picture) -> None:
        """Call before a picture is tracked."""
        catch_up(self._subscription)
        known = self.imu.T_imu_camera
        if not (self._tree and self._frame and (known is None or self._is_on_tf)):
            return
        T_imu_camera = self._tree.pose(self._frame, picture.frame, picture.stamp_ns)
        if known is None:
            self.imu.T_imu_camera, self._is_on_tf = T_imu_camera, True
        elif T_imu_camera is not None:
            self._has_moved = bool(np.abs(T_imu_camera - known).max() > _MAX_SHIFT)

    def trouble(self) -> str:
        topic = self._subscription.topic_name
        if self._has_moved:
            return "the camera has moved against the IMU, as TF says: use one that is fixed to it"
        if self._silence.too_long and self._lack:
            return f"'{topic}' has no {self._lack}: have the driver unite the gyroscope and the accelerometer"
        if self._silence.too_long:
            return f"no valid sample comes on '{topic}': check the IMU's topic"
        return ""

    def _look(self) -> None:
        self._is_prompt = self._is_awaited()
        self._node.poll(self._subscription, not self._is_prompt)
        catch_up(self._subscription)

    def _on_message(self, message: ImuMessage) -> None:
        w, a = message.angular_velocity, message.linear_acceleration
        has_turn, has_force = sensors_in(message)
        if "accel" in self._subscription.topic_name and not (w.x or w.y or w.z):  # zeros that no covariance marks
            has_turn = False
        self._lack = "turn rates" if not has_turn else "accelerations" if not has_force else ""
        if not self._lack and math.isfinite(sum(sample := (w.x, w.y, w.z, a.x, a.y, a.z))):
            self._frame, stamp_ns = frame_name(message.header.frame_id), stamp_of(message) - self._shift_ns
            self._silence.interrupt()
            self.imu.log.add(stamp_ns, np.array(sample))
            if self._is_prompt:
                self._on_sample(stamp_ns)


def _time_shift_ns(node: BaseNode) -> int:
    """Kalibr's, if the node's calibration is such a file. With a recording, only the player has that."""
    path = os.path.expanduser(node.get_parameter("calibration").value)
    shift_ns = read_imu_time_shift(Path(path), node.resolve_topic_name(IMAGE_TOPIC)) if os.path.isfile(path) else None
    return shift_ns or 0
