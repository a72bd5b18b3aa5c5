"""The topics between our nodes. Each carries one dataclass, reliably and with a bounded history."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic

from rclpy.node import Node
from rclpy.publisher import Publisher
from std_msgs.msg import UInt8MultiArray

from se_slam_ros.messages import Correction, Query, Relocalisation
from se_slam_ros.nodes.conversions import to_octets
from se_slam_ros.nodes.wire.map_stream import WINDOW, FoundLoop, MapPart, Receipt
from se_slam_ros.nodes.wire.packet import Malformed, Message, decode, encode
from se_slam_ros.nodes.wire.status import BackendStatus, RecordingEnded, TrackerStatus
from se_slam_ros.nodes.wire.validation import validate

PREFIX = "se_slam/internal/"


@dataclass(frozen=True)
class Sender(Generic[Message]):
    publisher: Publisher
    on_demand: bool

    @property
    def is_heard(self) -> bool:
        return bool(self.publisher.get_subscription_count())

    def __call__(self, message: Message) -> None:
        if not self.on_demand or self.is_heard:
            self.publisher.publish(UInt8MultiArray(data=to_octets(encode(message))))


@dataclass(frozen=True)
class Link(Generic[Message]):
    name: str
    kind: type[Message]
    depth: int  # 1 where the newest message makes all others needless
    on_demand: bool = False  # it is not even encoded without a subscriber

    def sender(self, node: Node) -> Sender[Message]:
        return Sender(node.create_publisher(UInt8MultiArray, PREFIX + self.name, self.depth), self.on_demand)

    def listen(self, node: Node, take: Callable[[Message], None], refuse: Callable[[Malformed], None]) -> None:
        def receive(packet: UInt8MultiArray) -> None:
            try:
                message = decode(self.kind, packet.data.tobytes())
                validate(message)
            except Malformed as error:
                refuse(error)
            else:
                take(message)

        node.create_subscription(UInt8MultiArray, PREFIX + self.name, receive, self.depth)


CORRECTIONS = Link("correction", Correction, 1)
MAP_PARTS = Link("map_part", MapPart, 2 * WINDOW)
RECEIPTS = Link("receipt", Receipt, 1)
LOOPS = Link("loop", FoundLoop, 20)
QUERIES = Link("query", Query, 1)
RELOCALISATIONS = Link("relocalisation", Relocalisation, 1)
RECORDING_ENDED = Link("recording_ended", RecordingEnded, 1)
TRACKER_HEARTBEAT = Link("tracker_heartbeat", TrackerStatus, 1)
BACKEND_HEARTBEAT = Link("backend_heartbeat", BackendStatus, 1)
# These also come after each piece of work, for a player that waits for it.
TRACKER_STATUS = Link("tracker_status", TrackerStatus, 1, on_demand=True)
BACKEND_STATUS = Link("backend_status", BackendStatus, 1, on_demand=True)
