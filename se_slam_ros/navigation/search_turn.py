"""A robot that is switched on where its camera recognises nothing looks around: once, slowly, and on the spot."""

import math

import numpy as np

from se_slam_ros.geometry import se3

WAIT_S = 2.0  # in which it may find itself as it stands
MOVED = 0.1  # metres or radians, by which another driver shows
MIN_PROGRESS = 0.3  # of the commanded turn; with less, something holds the robot


class SearchTurn:
    """It ends for good once the robot has a pose, is driven by another, is held, or has come round."""

    def __init__(self, rate: float) -> None:
        self.turning, self._over, self._rate = False, not rate, rate
        self._first: tuple[int, np.ndarray] | None = None
        self._heading = self._turned = 0.0

    def command(self, stamp_ns: int, T_odom_base: np.ndarray, searching: bool) -> float | None:
        """Radians a second, for each image. The last is zero, and None leaves the robot alone."""
        if self._over:
            return None
        first_ns, T_odom_first = self._first = self._first or (stamp_ns, T_odom_base)
        T = se3.relative(T_odom_first, T_odom_base)
        heading = math.atan2(T[1, 0], T[0, 0])
        self._turned, self._heading = self._turned + math.remainder(heading - self._heading, math.tau), heading
        turning_s = (stamp_ns - first_ns) / 1e9 - WAIT_S
        driven = math.hypot(T[0, 3], T[1, 3]) > MOVED or (abs(heading) > MOVED and not self.turning)
        held = self._turned < MIN_PROGRESS * self._rate * (turning_s - WAIT_S) - MOVED and turning_s > WAIT_S
        if not searching or driven or held or self._turned >= math.tau or stamp_ns < first_ns:
            return self.end()
        self.turning = turning_s >= 0
        return self._rate if self.turning else None

    def end(self) -> float | None:
        """The last command, if the robot needs one."""
        was_turning, self.turning, self._over = self.turning, False, True
        return 0.0 if was_turning else None
