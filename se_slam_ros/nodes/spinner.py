"""Runs a node's callbacks. rclpy's executor builds a wait set and a task for each, which costs more than most do."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from rclpy.executors import SingleThreadedExecutor
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.node import Node
from rclpy.subscription import Subscription

_GRID_S = 0.05  # timers begin on it, so that they share their wake-ups
_SLACK_S = 0.04  # that a timer waits for a message to wake the node anyway
_EVENTS_PERIOD_S = 0.5


def take_one(subscription: Subscription) -> bool:
    """Run its callback on the next message, if one waits."""
    with subscription.handle:
        taken = subscription.handle.take_message(subscription.msg_type, subscription.raw)
    if taken is not None:
        subscription.callback(taken[0])
    return taken is not None


def catch_up(subscription: Subscription) -> None:
    """Take all that waits. A turn takes one message of a topic, so beside slow images a fast topic falls behind."""
    for _ in range(subscription.qos_profile.depth):
        if not take_one(subscription):
            return


@dataclass
class _Timer:
    due: float
    period_s: float
    callback: Callable[[], object]


class Spinner:
    """Serves subscriptions and its own timers. Services, clients and the middleware's events are left to rclpy's."""

    def __init__(self, node: Node) -> None:
        self._node, self._executor = node, SingleThreadedExecutor()
        self._executor.add_node(node)
        self._timers: list[_Timer] = []
        self._polled: set[Subscription] = set()
        self._sizes: tuple[int, ...] = ()
        self._wait_set: Any = None
        self.every(_EVENTS_PERIOD_S, self._serve_others)

    def every(self, seconds: float, callback: Callable[[], object]) -> None:
        self._timers.append(_Timer(math.ceil((time.monotonic() + seconds) / _GRID_S) * _GRID_S, seconds, callback))

    def poll(self, subscription: Subscription) -> None:
        """Never wake up for it: its owner calls `catch_up`."""
        self._polled.add(subscription)

    def spin_once(self, timeout_s: float) -> None:
        """Wait for work, and then take one message of each topic that has any."""
        left_s = min(timer.due for timer in self._timers) + _SLACK_S - time.monotonic()
        subscriptions = self._wait(max(min(timeout_s, left_s), 0.0))
        ready = self._wait_set.get_ready_entities
        others_ready = ready("service") or ready("client") or ready("timer")
        for subscription in subscriptions:
            take_one(subscription)
        if others_ready:
            self._serve_others()
        now = time.monotonic()
        for timer in self._timers:
            if timer.due <= now:
                timer.due += timer.period_s * ((now - timer.due) // timer.period_s + 1)
                timer.callback()

    def _wait(self, timeout_s: float) -> list[Subscription]:
        """Returns the subscriptions that have a message."""
        node = self._node
        subscriptions = [each for each in node.subscriptions if each not in self._polled]
        timers, clients, services = list(node.timers), list(node.clients), list(node.services)
        sizes = len(subscriptions), 0, len(timers), len(clients), len(services), 0
        if sizes != self._sizes:
            self._sizes, self._wait_set = sizes, rclpy_implementation.WaitSet(*sizes, node.context.handle)
        wait_set = self._wait_set
        wait_set.clear_entities()
        for add, entities in (
            (wait_set.add_subscription, subscriptions),
            (wait_set.add_timer, timers),
            (wait_set.add_client, clients),
            (wait_set.add_service, services),
        ):
            for entity in entities:
                add(entity.handle)
        wait_set.wait(math.ceil(timeout_s * 1e9))
        ready = wait_set.get_ready_entities("subscription")
        return [each for each in subscriptions if each.handle.pointer in ready] if ready else []

    def _serve_others(self) -> None:
        self._executor.spin_once(timeout_sec=0.0)
