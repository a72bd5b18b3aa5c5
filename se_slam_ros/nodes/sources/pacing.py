"""How a node that plays a recording knows that the three nodes are there, and have caught up."""

import time
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any

from rclpy.duration import Duration

from se_slam_ros.nodes.base import PATIENCE_S, BaseNode
from se_slam_ros.nodes.wire import links
from se_slam_ros.nodes.wire.status import RecordingEnded

_LAG = 2  # images that the tracker may be ahead of the back end, as in one process
_IDLE_BEATS = 4  # a busy node sends no heartbeat, so this many equal ones mean that it has nothing to do
_LINKS: dict[str, links.Link[Any]] = {
    "tracking_node": links.TRACKER_STATUS,
    "backend_node": links.BACKEND_STATUS,
    "loop_closure_node": links.RECEIPTS,
}


class Pacing:
    def __init__(self, node: BaseNode) -> None:
        self._node = node
        self._status: dict[str, Any] = {}
        self._repeats = dict.fromkeys(_LINKS, 0)
        self._sent_ns: deque[int] = deque(maxlen=_LAG)  # to the back end, as of the last images
        self._send_end = links.RECORDING_ENDED.sender(node)
        for name, link in _LINKS.items():
            link.listen(node, partial(self._on_status, name), lambda _: None)

    def wait_for_nodes(self, all_three: bool) -> None:
        """Otherwise only the tracker must come, and the others get a while."""
        self._wait("tracking_node", lambda _: True)
        deadline = time.monotonic() + 2 * PATIENCE_S
        while not self._node.stopping and len(self._status) < len(_LINKS) and time.monotonic() < deadline:
            self._node.spin_once()
        self.wait_for_starting_nodes()
        if all_three:
            self._wait("loop_closure_node", lambda receipt: receipt.stream)
            self._wait_for_closer()

    def wait_for_starting_nodes(self) -> None:
        """Those that exist and are still silent, as while they compile."""
        for name in _LINKS:
            full_name = name, self._node.get_namespace()
            while not (self._node.stopping or name in self._status):
                if full_name not in self._node.get_node_names_and_namespaces():
                    break
                self._node.get_logger().info(f"waiting for {name}", throttle_duration_sec=30.0)
                self._node.spin_once()

    def deliver(self, stamp_ns: int, publish: Callable[[], None]) -> None:
        """Publish an image until the tracker has dealt with it, and then keep the others from falling behind."""
        while not self._node.stopping and self._status["tracking_node"].image_ns != stamp_ns:
            publish()
            self._wait_unless_idle("tracking_node", lambda status: status.image_ns == stamp_ns)
        if not self._node.stopping:
            self._sent_ns.append(self._status["tracking_node"].sent_ns)
            self._wait_for_backend(self._sent_ns[0])

    def end(self, stamp_ns: int) -> None:
        """Wait until the nodes that are alive have worked through the last image, and tell them that it is the last."""
        if "tracking_node" not in self._status:
            return
        self._wait_unless_idle("tracking_node", lambda status: status.image_ns == stamp_ns, or_gone=True)
        sent_ns = self._status["tracking_node"].sent_ns
        self._wait_unless_idle("backend_node", lambda status: status.frame_ns >= sent_ns, or_gone=True)
        self._send_end(RecordingEnded())
        self._send_end.publisher.wait_for_all_acked(Duration(seconds=PATIENCE_S))

    def _wait_for_backend(self, stamp_ns: int) -> None:
        self._wait_unless_idle("backend_node", lambda status: status.frame_ns >= stamp_ns)
        self._wait_for_closer()

    def _wait_for_closer(self) -> None:
        self._wait("backend_node", lambda status: not status.backlog, blame="backend_node and loop_closure_node")

    def _on_status(self, name: str, status: Any) -> None:
        self._repeats[name] = self._repeats[name] + 1 if status == self._status.get(name) else 0
        self._status[name] = status

    def _wait_unless_idle(self, name: str, ready: Callable[[Any], object], or_gone: bool = False) -> None:
        """What it should have got may be lost, as when it was restarted."""
        self._repeats[name] = 0
        self._wait(name, lambda status: ready(status) or self._repeats[name] >= _IDLE_BEATS, or_gone=or_gone)

    def _wait(self, name: str, ready: Callable[[Any], object], blame: str = "", or_gone: bool = False) -> None:
        patience = time.monotonic() + PATIENCE_S
        while not self._node.stopping and not (name in self._status and ready(self._status[name])):
            if time.monotonic() > patience:
                if or_gone and not self._node.count_publishers(links.PREFIX + _LINKS[name].name):
                    return
                self._node.get_logger().info(f"waiting for {blame or name}", throttle_duration_sec=30.0)
            self._node.spin_once()
