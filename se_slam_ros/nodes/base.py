"""What all our nodes share: their loop, and timers that run without `/clock`."""

import time
from collections.abc import Callable

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, qos_profile_sensor_data
from rclpy.subscription import Subscription
from rclpy.time import Time
from rosgraph_msgs.msg import Clock as ClockMessage

from se_slam_ros.nodes.parameters import warn_of_unknown
from se_slam_ros.nodes.settings import GLOBAL_CLOCK_TOPIC
from se_slam_ros.nodes.spinner import Spinner

PATIENCE_S = 5.0  # until a node says that an input or another node is missing
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
IDLE_S = 0.1  # the longest that a signal waits


class BaseNode(Node):
    def __init__(self, name: str) -> None:
        super().__init__(name, automatically_declare_parameters_from_overrides=True)
        warn_of_unknown(self)
        self.stopping = False
        self._spinner = Spinner(self)
        if self.get_parameter("use_sim_time").value and self.resolve_topic_name("/clock") != "/clock":
            self.create_subscription(ClockMessage, GLOBAL_CLOCK_TOPIC, self._on_global_clock, qos_profile_sensor_data)

    def _on_global_clock(self, message: ClockMessage) -> None:
        """A simulator has one clock for all robots. One in the namespace, as from a bag, comes first."""
        if not self.count_publishers(self.resolve_topic_name("/clock")):
            self.get_clock().set_ros_time_override(Time.from_msg(message.clock))

    def warn(self, line: str) -> None:
        self.get_logger().warning(line)

    def every(self, seconds: float, callback: Callable[[], None]) -> None:
        """Under `use_sim_time`, the node's own clock stands still exactly when there is something to report."""
        self._spinner.every(seconds, callback)

    def poll(self, subscription: Subscription, on: bool = True) -> None:
        """For a fast topic that matters only at certain moments. Waking up costs more than a message does."""
        self._spinner.poll(subscription, on)

    def spin_once(self, timeout_s: float = IDLE_S) -> None:
        self._spinner.spin_once(timeout_s)

    def spin_until(self, due: float) -> None:
        """At least once. `due` is a `time.monotonic`."""
        self.spin_once(0.0)
        while not self.stopping and (left_s := due - time.monotonic()) > 0:
            self.spin_once(min(left_s, IDLE_S))

    def spin(self) -> None:
        while not self.stopping:
            self.spin_once()

    def finish(self) -> None:
        """The last work, after a signal."""
