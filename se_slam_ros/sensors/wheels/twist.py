"""Odometry whose driver fills in the twist alone, and leaves the pose as it is."""

import numpy as np

from se_slam_ros.geometry import se3
from se_slam_ros.tuning import WHEELS

_FIRST = 3  # poses that may be wild, before the one that stays


class TwistIntegrator:
    """Passes poses through. Only while they stay at the first one, though the twist says otherwise, it makes them."""

    def __init__(self) -> None:
        self._T_still: np.ndarray | None = None
        self._T = np.eye(4)
        self._twist = np.zeros(6)  # the last sound one
        self._twist_ns: int | None = None
        self._given = self._made = self._wild = 0  # poses that differ from the still one, poses made, twists left out

    @property
    def in_use(self) -> bool:
        return self._made > self._given + _FIRST

    def pose(self, stamp_ns: int, T_odom_base: np.ndarray | None, twist: np.ndarray) -> np.ndarray | None:
        """For each message. Its twist (6,) is in the base's axes, and is taken as the mean since the one before."""
        is_still = T_odom_base is not None and self._T_still is not None and np.array_equal(T_odom_base, self._T_still)
        if T_odom_base is not None and not is_still:
            self._given += 1
            if not self._made and self._given <= _FIRST:
                self._T_still = self._T = T_odom_base
                self._twist_ns = stamp_ns
            return None if self.in_use else T_odom_base
        if self._given > self._made + _FIRST:
            return T_odom_base
        self._twist_ns = stamp_ns if self._twist_ns is None else self._twist_ns
        seconds = (stamp_ns - self._twist_ns) / 1e9
        if not self._is_sound(twist, abs(seconds)):
            self._wild += 1
            return None
        if -WHEELS.max_gap_ns < seconds * 1e9 < 0:  # out of order
            return None
        self._twist, self._twist_ns = twist, stamp_ns
        if not self._made and np.abs(twist).max() < WHEELS.min_twist:
            return T_odom_base
        self._made += 1
        # The way across a gap is unknown, which the log takes a restart at the origin to mean.
        self._T = self._T @ se3.exp(twist * seconds) if abs(seconds) * 1e9 <= WHEELS.max_gap_ns else np.eye(4)
        return self._T

    def warnings(self) -> list[str]:
        if not self.in_use:
            return []
        wild = f", without {self._wild} wild one(s)" if self._wild else ""
        return [f"the odometry's pose never changes, so its twists are integrated{wild}"]

    def _is_sound(self, twist: np.ndarray, seconds: float) -> bool:
        if not np.abs(twist).max() < WHEELS.max_speed:
            return False
        change = np.abs(twist - self._twist).max()
        return not self._made or bool(change <= WHEELS.max_twist_step + WHEELS.max_acceleration * seconds)
