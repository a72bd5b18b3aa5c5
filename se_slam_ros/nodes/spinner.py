"""Runs a node's callbacks. rclpy's executor builds a wait set and a task for each, which costs more than most do."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass

from rclpy.node import Node
from rclpy.subscription import Subscription

from se_slam_ros.nodes.inboxes import Inbox, Inboxes
from se_slam_ros.nodes.wait_set import WaitSet, take_one

_GRID_S = 0.05  # timers begin on it, so that they share their wake-ups
_SLACK_S = 0.04  # that a timer waits for a message to wake the node anyway
_EVENTS_PERIOD_S = 0.5


def catch_up(subscription: Subscription) -> None:
    """Take all that waits. A turn takes one message of a topic, so beside slow images a fast topic falls behind."""
    inbox = subscription.callback
    for _ in range(subscription.qos_profile.depth):
        if not (inbox.take_one() if isinstance(inbox, Inbox) else take_one(subscription)):
            return


@dataclass
class _Timer:
    due: float
    period_s: float
    callback: Callable[[], object]


class Spinner:
    """Serves the node from a wait set of its own, or else from rclpy's executor, and runs timers that need no clock."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._timers: list[_Timer] = []
        self._polled: set[Subscription] = set()
        self._server: WaitSet | Inboxes
        try:
            self._server = WaitSet(node)
        except (ImportError, AttributeError, TypeError) as error:
            node.get_logger().warning(f"using rclpy's slower executor, since this rclpy's wait set differs: {error}")
            self._server = Inboxes(node)
        self.every(_EVENTS_PERIOD_S, self._server.serve_others)

    def every(self, seconds: float, callback: Callable[[], object]) -> None:
        self._timers.append(_Timer(math.ceil((time.monotonic() + seconds) / _GRID_S) * _GRID_S, seconds, callback))

    def poll(self, subscription: Subscription, on: bool = True) -> None:
        """Never run its callback in a turn, nor wake a wait set for it: its owner calls `catch_up`."""
        self._polled = self._polled | {subscription} if on else self._polled - {subscription}
        if isinstance(self._server, Inboxes):
            Inbox.of(subscription)  # its owner may call before the first turn

    def spin_once(self, timeout_s: float) -> None:
        """Wait for work, and then take one message of each topic that has any."""
        left_s = min(timer.due for timer in self._timers) + _SLACK_S - time.monotonic()
        awaited = [each for each in self._node.subscriptions if each not in self._polled]
        self._server.serve(awaited, max(min(timeout_s, left_s), 0.0))
        now = time.monotonic()
        for timer in self._timers:
            if timer.due <= now:
                timer.due += timer.period_s * ((now - timer.due) // timer.period_s + 1)
                timer.callback()
