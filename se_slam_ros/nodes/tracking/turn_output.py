"""The `SearchTurn` on `cmd_vel`. Nav2 cannot make it, since it starts only once the robot has a pose."""

import time

import numpy as np
from geometry_msgs.msg import Twist, TwistStamped
from rclpy.publisher import Publisher
from rclpy.qos import qos_profile_sensor_data

from se_slam_ros.frontend.step import Step
from se_slam_ros.navigation.search_turn import SearchTurn
from se_slam_ros.nodes.base import BaseNode
from se_slam_ros.nodes.conversions import to_header, to_twist
from se_slam_ros.nodes.tracking.subscription import type_name
from se_slam_ros.states import Localisation

_BLIND_S = 1.0  # without an image, after which the robot is stopped


class TurnOutput:
    """It touches the topic only once the robot is looking for itself."""

    def __init__(self, node: BaseNode, rate: float) -> None:
        self._node, self._turn, self._twist = node, SearchTurn(rate), _twist(rate)
        self._publisher: Publisher | None = None
        self._stamp_ns, self._commanded = 0, 0.0
        if rate:
            node.every(_BLIND_S / 4, self._watch)

    @property
    def turning(self) -> bool:
        return self._turn.turning

    def steer(self, stamp_ns: int, step: Step, T_odom_base: np.ndarray | None) -> None:
        if step.placement and T_odom_base is not None:
            self._stamp_ns, self._commanded = stamp_ns, time.monotonic()
            self._send(self._turn.command(stamp_ns, T_odom_base, step.placement.localisation is Localisation.SEARCHING))
            if not (self._publisher or self._turn.over):
                self._join_topic()

    def stop(self) -> None:
        """Not every base stops by itself when its commands do."""
        if self.turning:
            self._send(self._turn.end())

    def _join_topic(self) -> None:
        """With the type of the base, which is stamped from Kilted on."""
        bases = self._node.get_subscriptions_info_by_topic(self._node.resolve_topic_name("cmd_vel"))
        kind = TwistStamped if any(base.topic_type == type_name(TwistStamped) for base in bases) else Twist
        self._publisher = self._node.create_publisher(kind, "cmd_vel", 1)
        self._listener = self._node.create_subscription(kind, "cmd_vel", self._on_command, qos_profile_sensor_data)

    def _on_command(self, message: Twist | TwistStamped) -> None:
        """Whoever else commands the robot, also to stand, has the last word."""
        if getattr(message, "twist", message) != self._twist:
            self._send(self._turn.end())

    def _watch(self) -> None:
        if time.monotonic() - self._commanded > _BLIND_S:
            self.stop()
        if self._publisher and self._turn.over:
            self._node.poll(self._listener)  # so that Nav2's commands no longer wake this node

    def _send(self, rate: float | None) -> None:
        if self._publisher and rate is not None:
            stamped = TwistStamped(header=to_header(self._stamp_ns, ""), twist=_twist(rate))
            self._publisher.publish(stamped if self._publisher.msg_type is TwistStamped else stamped.twist)


def _twist(rate: float) -> Twist:
    return to_twist(np.array([0, 0, 0, 0, 0, rate]))
