"""A robot that is switched on where its camera recognises nothing looks around: once, slowly, and on the spot."""

import math

import numpy as np

from se_slam_ros.geometry import se3

WAIT_S = 2.0  # in which it may find itself as it stands
MOVED = 0.1  # metres or radians, by which another driver shows
MIN_PROGRESS, PROGRESS_S = 0.3, 1.5  # of the commanded turn, in each such time; with less, something holds the robot


class SearchTurn:
    """It ends for good once the robot has a pose, is driven by another, is held, or has come round."""

    def __init__(self, rate: float) -> None:
        self.turning, self.over, self._rate = False, not rate, rate
        self._first: tuple[int, np.ndarray] | None = None
        self._heading = self._turned = 0.0
        self._checked = WAIT_S, 0.0  # seconds, and the turn by then

    def command(self, stamp_ns: int, T_odom_base: np.ndarray, searching: bool) -> float | None:
        """Radians a second, for each image. The last is zero, and None leaves the robot alone."""
        if self.over:
            return None
        self._first = self._first or (stamp_ns, T_odom_base)
        seconds, T = (stamp_ns - self._first[0]) / 1e9, se3.relative(self._first[1], T_odom_base)
        heading = math.atan2(T[1, 0], T[0, 0])
        self._turned += math.remainder(heading - self._heading, math.tau)
        self._heading = heading
        driven = math.hypot(T[0, 3], T[1, 3]) > MOVED or (abs(heading) > MOVED and not self.turning)
        if not searching or driven or self._is_held(seconds) or self._turned >= math.tau or seconds < 0:
            return self.end()
        self.turning = seconds >= WAIT_S
        return self._rate if self.turning else None

    def end(self) -> float | None:
        """The last command, if the robot needs one."""
        was_turning, self.turning, self.over = self.turning, False, True
        return 0.0 if was_turning else None

    def _is_held(self, seconds: float) -> bool:
        then_s, turned = self._checked
        if seconds < then_s + PROGRESS_S:
            return False
        self._checked = seconds, self._turned
        return self._turned - turned < MIN_PROGRESS * self._rate * (seconds - then_s)
