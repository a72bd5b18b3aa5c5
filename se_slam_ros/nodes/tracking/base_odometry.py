"""`odom -> base_link` for a ground robot that has depths and no wheels. Nav2 cannot drive without it."""

import math
from collections import deque

import numpy as np
from nav_msgs.msg import Odometry

from se_slam_ros.frontend.step import Step
from se_slam_ros.geometry import se3
from se_slam_ros.nodes.base import BaseNode
from se_slam_ros.nodes.conversions import to_header, to_pose, to_transform, to_twist

_WAIT_NS = 10**9  # of images, for odometry of the robot's own
_KEPT = 100  # poses, which come back on the topic and in TF


class BaseOdometry:
    """The camera's steps, flattened onto the floor. It never jumps, and stops while the camera is lost."""

    def __init__(self, node: BaseNode, odom_frame: str) -> None:
        self._node = node
        self._odom_frame = odom_frame
        self._first_ns: int | None = None
        self._last: tuple[int, np.ndarray] | None = None  # a stamp and its T_smooth_base
        self._sent: deque[tuple[int, np.ndarray]] = deque(maxlen=_KEPT)
        self._T_odom_base = np.eye(4)
        self._publisher = node.create_publisher(Odometry, "odom", 10)
        import tf2_ros

        self._broadcaster = tf2_ros.TransformBroadcaster(node)

    def has_sent(self, stamp_ns: int, T_odom_base: np.ndarray) -> bool:
        return any(own_ns == stamp_ns and np.abs(T - T_odom_base).max() < 1e-6 for own_ns, T in reversed(self._sent))

    def interrupt(self) -> None:
        self._last = None

    def publish(self, stamp_ns: int, step: Step, base_frame: str, T_base_camera: np.ndarray) -> None:
        self._first_ns = stamp_ns if self._first_ns is None else min(self._first_ns, stamp_ns)
        if step.T_smooth_camera is None or not step.metric:
            self.interrupt()
            return
        T_smooth_base = step.T_smooth_camera @ se3.inverse(T_base_camera)
        last_ns, T_smooth_last = self._last or (stamp_ns, T_smooth_base)
        self._last = stamp_ns, T_smooth_base
        T = se3.relative(T_smooth_last, T_smooth_base)
        twist = np.array([T[0, 3], T[1, 3], 0, 0, 0, math.atan2(T[1, 0], T[0, 0])])
        T_last_base = se3.exp(twist * (0, 0, 0, 0, 0, 1))
        T_last_base[:2, 3] = twist[:2]
        self._T_odom_base = self._T_odom_base @ T_last_base
        if stamp_ns >= self._first_ns + _WAIT_NS:
            self._send(stamp_ns, base_frame, twist * 1e9 / max(stamp_ns - last_ns, 1))

    def _send(self, stamp_ns: int, base_frame: str, twist: np.ndarray) -> None:
        if not self._sent:
            self._node.get_logger().info(f"no odometry comes, so the camera's is published, for '{base_frame}'")
        self._sent.append((stamp_ns, self._T_odom_base))
        odometry = Odometry(header=to_header(stamp_ns, self._odom_frame), child_frame_id=base_frame)
        odometry.pose.pose = to_pose(self._T_odom_base)
        odometry.twist.twist = to_twist(twist)
        self._publisher.publish(odometry)
        self._broadcaster.sendTransform(to_transform(stamp_ns, self._odom_frame, base_frame, self._T_odom_base))
