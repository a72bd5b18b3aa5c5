"""A subscription that takes on the type and the QoS of whoever publishes."""

from collections.abc import Callable, Sequence
from typing import Any

from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from se_slam_ros.nodes.base import BaseNode

Source = tuple[str, Any]  # a topic and its message type


def type_name(kind: Any) -> str:
    return f"{kind.__module__.split('.')[0]}/msg/{kind.__name__}"


class MatchingSubscription:
    """A reliable subscriber hears nothing from a best-effort camera. A best-effort one loses most large images.

    It takes the first of `sources` that has a publisher. With `latched`, it also gets what was sent before it came.
    """

    def __init__(
        self,
        node: BaseNode,
        sources: Sequence[Source],
        callback: Callable[[Any], None],
        latched: bool = False,
        raw: bool = False,
    ) -> None:
        self._node, self._sources, self._callback, self._latched = node, sources, callback, latched
        self._raw = raw
        self._choice = sources[0], False, False  # best effort suits any publisher, so a first message is not missed
        self._subscription = self._subscribe()
        node.every(0.25, self._follow_publishers)

    @property
    def topic(self) -> str:
        return self._choice[0][0]

    @property
    def is_reliable(self) -> bool:
        return self._choice[1]

    def _follow_publishers(self) -> None:
        for topic, kind in self._sources:
            publishers = self._node.get_publishers_info_by_topic(topic)
            if offers := [found.qos_profile for found in publishers if found.topic_type == type_name(kind)]:
                reliable = all(offer.reliability == ReliabilityPolicy.RELIABLE for offer in offers)
                kept = all(offer.durability == DurabilityPolicy.TRANSIENT_LOCAL for offer in offers)
                choice = (topic, kind), reliable, kept and self._latched
                if choice != self._choice:
                    self._node.destroy_subscription(self._subscription)
                    self._choice = choice
                    self._subscription = self._subscribe()
                return

    def _subscribe(self) -> Any:
        (topic, kind), reliable, kept = self._choice
        qos = QoSProfile(
            depth=2,  # rides out one slow frame, and adds no more delay than that
            reliability=ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT,
            durability=DurabilityPolicy.TRANSIENT_LOCAL if kept else DurabilityPolicy.VOLATILE,
        )
        return self._node.create_subscription(kind, topic, self._callback, qos, raw=self._raw)
