"""A subscription that takes on the type and the QoS of whoever publishes."""

from collections.abc import Callable, Sequence
from typing import Any

from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy, qos_profile_sensor_data
from rclpy.serialization import deserialize_message
from sensor_msgs.msg import CameraInfo, CompressedImage, Image

from se_slam_ros.nodes.base import BaseNode

Source = tuple[str, Any]  # a topic and its message type
_STAMP_END = 12  # in a serialised message: four bytes name the encoding, and the header begins with the stamp


def type_name(kind: Any) -> str:
    return f"{kind.__module__.split('.')[0]}/msg/{kind.__name__}"


def image_sources(topic: str, suffix: str = "compressed") -> list[Source]:
    """Raw images first, and else those of image_transport's plug-in."""
    if topic.endswith(f"/{suffix}"):
        return [(topic, CompressedImage)]
    return [(topic, Image), (topic, CompressedImage), (f"{topic}/{suffix}", CompressedImage)]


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


class InfoSubscription:
    """Drivers repeat a `CameraInfo` with each image, so it is read only if more than its stamp is new."""

    def __init__(self, node: BaseNode, topic: str, on_news: Callable[[CameraInfo], None] | None = None) -> None:
        self.topic = topic
        self.message: CameraInfo | None = None
        self._on_news = on_news
        self._last = b""
        MatchingSubscription(node, [(topic, CameraInfo)], self._on_message, latched=True, raw=True)
        # One that comes only once may do so just while the other subscription changes.
        node.create_subscription(CameraInfo, topic, self._on_message, qos_profile_sensor_data, raw=True)

    def _on_message(self, serialized: bytes) -> None:
        if serialized[_STAMP_END:] != self._last:
            self._last = serialized[_STAMP_END:]
            self.message = deserialize_message(serialized, CameraInfo)
            if self._on_news:
                self._on_news(self.message)
