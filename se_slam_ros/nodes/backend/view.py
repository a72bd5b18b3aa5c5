"""A topic that shows the map: built only for subscribers, at a limited rate, and kept for those who join late."""

import time
from collections.abc import Callable
from typing import Any

from rclpy.serialization import serialize_message

from se_slam_ros.nodes.base import LATCHED, BaseNode

REPEAT_S = 3.0
_PERIOD_S = 1.0
_DUTY = 0.05  # the share of the time that building one view may take


class View:
    def __init__(self, node: BaseNode, kind: type, topic: str, build: Callable[[], Any]) -> None:
        self._node, self._publisher, self._build = node, node.create_publisher(kind, topic, LATCHED), build
        self.stale, self._due = False, 0.0
        self._last, self._repeat_due = b"", 0.0
        node.every(_PERIOD_S, self._refresh)

    @property
    def is_watched(self) -> bool:
        return bool(self._publisher.get_subscription_count())

    def publish(self) -> None:
        if self.stale and self.is_watched:
            began, self.stale = time.monotonic(), False
            self._last = serialize_message(self._build())
            self._send()
            self._due = began + (time.monotonic() - began) / _DUTY

    def repeat_soon(self) -> None:
        self._repeat_due = 0.0

    def _refresh(self) -> None:
        if time.monotonic() >= self._due:
            self.publish()
        if self._last and time.monotonic() >= self._repeat_due and self._is_in_rviz():
            self._send()

    def _send(self) -> None:
        self._publisher.publish(self._last)
        self._repeat_due = time.monotonic() + REPEAT_S

    def _is_in_rviz(self) -> bool:
        """Its Reset drops what it has, and does not subscribe again. Nobody else needs the same message twice."""
        topic = self._publisher.topic_name
        return self.is_watched and any("rviz" in s.node_name for s in self._node.get_subscriptions_info_by_topic(topic))
