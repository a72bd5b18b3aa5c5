"""Serves a node through rclpy's private wait set. No other module reaches into rclpy."""

import math
from typing import Any

from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.subscription import Subscription
from std_msgs.msg import Empty


def take_one(subscription: Subscription) -> bool:
    """Run its callback on the next message, if one waits."""
    with subscription.handle:
        taken = subscription.handle.take_message(subscription.msg_type, subscription.raw)
    if taken is not None:
        subscription.callback(taken[0])
    return taken is not None


class WaitSet:
    """Serves subscriptions. Services, clients, timers and the middleware's events are left to rclpy's executor."""

    def __init__(self, node: Node) -> None:
        """Raises `ImportError`, `AttributeError` or `TypeError` if this rclpy's private interface is another."""
        from rclpy.impl.implementation_singleton import rclpy_implementation

        self._node, self._make_wait_set = node, rclpy_implementation.WaitSet
        self._sizes: tuple[int, ...] = ()
        self._wait_set: Any = None
        self._try_out()
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(node)

    def serve(self, subscriptions: list[Subscription], timeout_s: float) -> None:
        """Wait for work, and then take one message of each of these topics that has any."""
        with_message, others_ready = self._wait(subscriptions, timeout_s)
        for subscription in with_message:
            take_one(subscription)
        if others_ready:
            self.serve_others()

    def serve_others(self) -> None:
        self._executor.spin_once(timeout_sec=0.0)

    def _try_out(self) -> None:
        """Make each private call once, on a hidden topic, so that none fails for the first time in a run."""
        silent = self._node.create_subscription(Empty, "~/_wait_set", lambda _: None, 1)
        try:
            self._wait([silent], 0.0)
            take_one(silent)
        finally:
            self._node.destroy_subscription(silent)

    def _wait(self, subscriptions: list[Subscription], timeout_s: float) -> tuple[list[Subscription], bool]:
        """Returns the subscriptions that have a message, and whether anything else has work."""
        node = self._node
        timers, clients, services = list(node.timers), list(node.clients), list(node.services)
        sizes = len(subscriptions), 0, len(timers), len(clients), len(services), 0
        if sizes != self._sizes:
            self._sizes, self._wait_set = sizes, self._make_wait_set(*sizes, node.context.handle)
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
        others_ready = any(map(wait_set.get_ready_entities, ("service", "client", "timer")))
        return [each for each in subscriptions if each.handle.pointer in ready], others_ready
