"""A node's line in `diagnostics`: what state it is in, what to do about it, and its counters."""

import time
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue

from se_slam_ros.nodes.base import PATIENCE_S
from se_slam_ros.nodes.lifecycle import ManagedNode

OK, WARN, ERROR = DiagnosticStatus.OK, DiagnosticStatus.WARN, DiagnosticStatus.ERROR


class Health(NamedTuple):
    level: bytes
    message: str


class Silence:
    """How long something has not happened."""

    def __init__(self) -> None:
        self.broken = False  # ever
        self._since = time.monotonic()

    def interrupt(self) -> None:
        self.broken, self._since = True, time.monotonic()

    @property
    def too_long(self) -> bool:
        return time.monotonic() - self._since > PATIENCE_S


class Diagnostics:
    """Publishes once a second, and logs each new message, since few people watch the topic."""

    def __init__(
        self, node: ManagedNode, health: Callable[[], Health], values: Callable[[], dict[str, object]]
    ) -> None:
        self.counts = Counter({"malformed_messages": 0})
        self._node, self._health, self._values = node, health, values
        self._logged, self._counts_before, self._time_before = "", self.counts.copy(), time.monotonic()
        self._publisher = node.create_publisher(DiagnosticArray, "diagnostics", 10)
        node.every(1.0, self._publish)

    def malformed(self, error: Exception) -> None:
        self.counts["malformed_messages"] += 1
        self._node.get_logger().warning(f"dropped a message: {error}", throttle_duration_sec=5.0)

    def rate(self, counter: str) -> float:
        """Counts a second, since the last report."""
        return round((self.counts[counter] - self._counts_before[counter]) / (time.monotonic() - self._time_before), 1)

    def _paused(self) -> Health:
        if self._node.finalized:
            return Health(OK, "shut down: only a restart makes it work again")
        return Health(OK, "paused, until its lifecycle is activated")

    def _publish(self) -> None:
        level, message = self._health() if self._node.active else self._paused()
        values = [KeyValue(key=key, value=str(value)) for key, value in (self._values() | self.counts).items()]
        name = self._node.get_fully_qualified_name()
        status = DiagnosticStatus(level=level, name=name, message=message, hardware_id="se_slam", values=values)
        array = DiagnosticArray(status=[status])
        array.header.stamp = self._node.get_clock().now().to_msg()
        self._publisher.publish(array)
        self._counts_before, self._time_before = self.counts.copy(), time.monotonic()
        if message != self._logged:
            self._logged = message
            if level == OK:  # rclpy ties a severity to each line that logs
                self._node.get_logger().info(message)
            else:
                self._node.get_logger().warning(message)
