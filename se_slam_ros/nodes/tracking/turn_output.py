"""The `SearchTurn` on `cmd_vel`. Nav2 cannot make it, since it starts only once the robot has a pose."""

import time

import numpy as np
from geometry_msgs.msg import Twist, TwistStamped
from rclpy.publisher import Publisher

from se_slam_ros.frontend.step import Step
from se_slam_ros.navigation.search_turn import SearchTurn
from se_slam_ros.nodes.base import BaseNode
from se_slam_ros.nodes.conversions import to_header, to_twist
from se_slam_ros.nodes.tracking.subscription import type_name
from se_slam_ros.states import Localisation

_BLIND_S = 1.0  # without an image, after which the robot is stopped


class TurnOutput:
    def __init__(self, node: BaseNode, rate: float) -> None:
        self._node, self._turn = node, SearchTurn(rate)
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

    def stop(self) -> None:
        """Not every base stops by itself when its commands do."""
        if self.turning:
            self._send(self._turn.end())

    def _watch(self) -> None:
        if time.monotonic() - self._commanded > _BLIND_S:
            self.stop()

    def _send(self, rate: float | None) -> None:
        if rate is None:
            return
        publisher = self._publisher = self._publisher or self._node.create_publisher(self._kind(), "cmd_vel", 1)
        twist = to_twist(np.array([0, 0, 0, 0, 0, rate]))
        is_stamped = publisher.msg_type is TwistStamped
        publisher.publish(TwistStamped(header=to_header(self._stamp_ns, ""), twist=twist) if is_stamped else twist)

    def _kind(self) -> type:
        """That of the base, which is stamped from Kilted on."""
        bases = self._node.get_subscriptions_info_by_topic(self._node.resolve_topic_name("cmd_vel"))
        return TwistStamped if any(base.topic_type == type_name(TwistStamped) for base in bases) else Twist
