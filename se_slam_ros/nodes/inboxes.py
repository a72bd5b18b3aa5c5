"""Serves a node through rclpy's public executor, where its private wait set cannot be used."""

from collections import deque
from collections.abc import Callable
from typing import Any

from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.subscription import Subscription

# The executor does not say whether it had work. A call also brings no message when it ends a round or serves a service.
_EMPTY_CALLS = 3


class Inbox:
    """Stands in for a subscription's callback, and keeps the newest messages for it, as the middleware would."""

    def __init__(self, callback: Callable[[Any], object], depth: int) -> None:
        self._callback = callback
        self.messages: deque[Any] = deque(maxlen=depth or None)
        self.received = 0

    @classmethod
    def of(cls, subscription: Subscription) -> "Inbox":
        if not isinstance(subscription.callback, cls):
            subscription.callback = cls(subscription.callback, subscription.qos_profile.depth)
        return subscription.callback

    def __call__(self, message: Any) -> None:
        self.messages.append(message)
        self.received += 1

    def take_one(self) -> bool:
        """Run the callback on the next message, if one waits."""
        if not self.messages:
            return False
        self._callback(self.messages.popleft())
        return True


class Inboxes:
    """The executor only fills inboxes. It cannot be entered twice, and one callback may catch up on another topic."""

    def __init__(self, node: Node) -> None:
        self._node, self._executor = node, SingleThreadedExecutor()
        self._executor.add_node(node)

    def serve(self, subscriptions: list[Subscription], timeout_s: float) -> None:
        """Wait for work, and then take one message of each of these topics that has any."""
        awaited = [Inbox.of(each) for each in subscriptions]
        self._fill(0.0 if any(inbox.messages for inbox in awaited) else timeout_s)
        for inbox in awaited:
            inbox.take_one()

    def serve_others(self) -> None:
        self._fill(0.0)

    def _fill(self, timeout_s: float) -> None:
        """Until the middleware has no more, so that a fast topic is up to date when an image's callback runs."""
        room = sum(each.qos_profile.depth for each in self._node.subscriptions)
        empty_calls = 0
        for _ in range(_EMPTY_CALLS * (room + 1)):  # a flood must not keep the callbacks from running
            before = self._received()
            self._executor.spin_once(timeout_sec=timeout_s)
            timeout_s = 0.0
            empty_calls = 0 if self._received() > before else empty_calls + 1
            if empty_calls == _EMPTY_CALLS:
                return

    def _received(self) -> int:
        return sum(Inbox.of(each).received for each in self._node.subscriptions)
