"""`demo_robot_node`: the simulated robot on the topics of a real one. It keeps `/clock`, so a slow computer will do."""

import time

import numpy as np
import tf2_ros
from geometry_msgs.msg import Twist, TwistStamped
from nav_msgs.msg import Odometry
from rosgraph_msgs.msg import Clock

from se_slam_ros.demo.robot import LENS, RATE, T_BASE_CAMERA, Robot
from se_slam_ros.nodes.base import BaseNode
from se_slam_ros.nodes.conversions import to_header, to_pose, to_time, to_transform, to_twist
from se_slam_ros.nodes.settings import DEFAULT_CAMERA_FRAME
from se_slam_ros.nodes.sources.camera_output import CameraOutput
from se_slam_ros.nodes.tracking.subscription import MatchingSubscription

_WATCHDOG_STEPS = RATE // 2  # after which a base stops without a command


class RobotNode(BaseNode):
    def __init__(self) -> None:
        super().__init__("demo_robot_node")
        self._robot, self._camera = Robot(), CameraOutput(self, LENS, DEFAULT_CAMERA_FRAME)
        self._step, self._command, self._commanded = RATE, (0.0, 0.0), 0
        self._clocks = self.create_publisher(Clock, "/clock", 10)
        self._odometry = self.create_publisher(Odometry, "odom", 10)
        self._tf, self._static_tf = tf2_ros.TransformBroadcaster(self), tf2_ros.StaticTransformBroadcaster(self)
        self._static_tf.sendTransform(to_transform(0, "base_link", DEFAULT_CAMERA_FRAME, T_BASE_CAMERA))
        topic = self.resolve_topic_name("cmd_vel")  # Nav2 stamps it from Kilted on
        MatchingSubscription(self, [(topic, Twist), (topic, TwistStamped)], self._on_command)

    def spin(self) -> None:
        while not self.stopping:
            due, self._step = time.monotonic() + 1 / RATE, self._step + 1
            self._robot.drive(*self._command if self._step - self._commanded <= _WATCHDOG_STEPS else (0.0, 0.0))
            if self._robot.touching:
                self.get_logger().warning("the robot has run into something", throttle_duration_sec=5.0)
            self._publish(self._step * 10**9 // RATE)
            self.spin_until(max(due, time.monotonic() + 0.005))

    def _on_command(self, message: Twist | TwistStamped) -> None:
        twist = getattr(message, "twist", message)
        self._command, self._commanded = (twist.linear.x, twist.angular.z), self._step

    def _publish(self, stamp_ns: int) -> None:
        T_odom_base, (forwards, turn) = self._robot.T_odom_base, self._robot.measured
        odometry = Odometry(header=to_header(stamp_ns, "odom"), child_frame_id="base_link")
        odometry.pose.pose, odometry.twist.twist = (
            to_pose(T_odom_base),
            to_twist(np.array([forwards, 0, 0, 0, 0, turn])),
        )
        self._clocks.publish(Clock(clock=to_time(stamp_ns)))
        self._tf.sendTransform(to_transform(stamp_ns, "odom", "base_link", T_odom_base))
        self._odometry.publish(odometry)
        if self._camera.has_subscriber:
            self._camera.publish(stamp_ns, self._robot.photograph())
