"""The last seconds of a robot's odometry, without the jumps of a driver that restarts."""

import math
from bisect import bisect_left
from typing import NamedTuple

import numpy as np

from se_slam_ros.geometry import se3
from se_slam_ros.tuning import WHEELS

MAX_POSES, POSES_BEHIND = 20_000, 500  # kept in all, and from before the last image


class OdometrySample(NamedTuple):
    T_odom_base: np.ndarray
    rate: np.ndarray  # (6,) twist a second, in the base's axes
    guessed_s: float  # how far it is from a pose that was given
    unknown_s: float  # all the time so far in which the odometry was reset, and the motion is a guess


class OdometryLog:
    def __init__(self) -> None:
        self.resets = 0
        self.T_log_odom = np.eye(4)  # takes the driver's present frame to the one that it began with
        self._stamps: list[int] = []
        self._poses: list[np.ndarray] = []
        self._unknown_s: list[float] = []

    def __len__(self) -> int:
        return len(self._stamps)

    @property
    def newest_ns(self) -> int:
        return self._stamps[-1]

    def add(self, stamp_ns: int, T_odom_base: np.ndarray) -> None:
        if self._stamps and stamp_ns <= self._stamps[-1]:
            if stamp_ns > self._stamps[-1] - WHEELS.max_gap_ns:
                return  # repeated, or slightly out of order
            self._forget(slice(bisect_left(self._stamps, stamp_ns), None))  # as in a looping bag
        unknown_s = self._unknown_s[-1] if self._stamps else 0.0
        T_log_base = self.T_log_odom @ T_odom_base
        if len(self._stamps) > 1 and np.abs(T_log_base - self._poses[-1]).max() > WHEELS.max_jump / 4:
            seconds = (stamp_ns - self._stamps[-1]) / 1e9
            T_steady = self._poses[-1] @ se3.exp(self._rate(self._stamps[-1]) * min(seconds, WHEELS.max_gap_ns / 1e9))
            if self._is_reset(T_odom_base, T_steady, seconds):
                self.T_log_odom = se3.orthonormal(T_steady @ se3.inverse(T_odom_base))
                self.resets = self.resets + 1
                unknown_s = unknown_s + seconds
                T_log_base = self.T_log_odom @ T_odom_base
        self._stamps.append(stamp_ns)
        self._poses.append(T_log_base)
        self._unknown_s.append(unknown_s)
        if len(self._stamps) > 2 * MAX_POSES:
            self._forget(slice(MAX_POSES))

    def forget_before(self, stamp_ns: int) -> None:
        """Nothing much earlier will be asked for."""
        if (behind := bisect_left(self._stamps, stamp_ns)) > 2 * POSES_BEHIND:
            self._forget(slice(behind - POSES_BEHIND))

    def at(self, stamp_ns: int) -> OdometrySample | None:
        """None in a gap, and well outside the log."""
        stamps = self._stamps
        after = bisect_left(self._stamps, stamp_ns)
        if not stamps:
            return None
        if 0 < after < len(stamps) and stamps[after] - stamps[after - 1] <= WHEELS.max_gap_ns:
            return OdometrySample(self._between(stamp_ns), self._rate(stamp_ns), 0.0, self._unknown_s[after])
        nearest = min({max(after - 1, 0), min(after, len(stamps) - 1)}, key=lambda at: abs(stamps[at] - stamp_ns))
        if abs(stamp_ns - stamps[nearest]) > WHEELS.max_late_ns:
            return None
        rate = self._rate(stamps[nearest])
        seconds = (stamp_ns - stamps[nearest]) / 1e9
        T_odom_base = self._poses[nearest] @ se3.exp(rate * seconds)
        return OdometrySample(T_odom_base, rate, abs(seconds), self._unknown_s[nearest])

    def _is_reset(self, T_odom_base: np.ndarray, T_steady: np.ndarray, seconds: float) -> bool:
        """No robot could have moved so, or it is suddenly at its origin, which a long gap would otherwise excuse."""
        jump = _size(se3.relative(T_steady, self.T_log_odom @ T_odom_base))
        at_origin = _size(T_odom_base) <= WHEELS.max_jump / 4
        return jump > WHEELS.max_jump + (0.0 if at_origin else WHEELS.max_acceleration * seconds**2)

    def _between(self, stamp_ns: int) -> np.ndarray:
        after = max(bisect_left(self._stamps, stamp_ns), 1)
        start_ns, end_ns = self._stamps[after - 1 : after + 1]
        motion = se3.log(se3.relative(self._poses[after - 1], self._poses[after]))
        return self._poses[after - 1] @ se3.exp(motion * ((stamp_ns - start_ns) / (end_ns - start_ns)))

    def _rate(self, stamp_ns: int) -> np.ndarray:
        start_ns = max(stamp_ns - WHEELS.rate_span_ns, self._stamps[0])
        end_ns = min(stamp_ns + WHEELS.rate_span_ns, self._stamps[-1])
        if end_ns - start_ns < WHEELS.rate_span_ns // 8:
            return np.zeros(6)
        return se3.log(se3.relative(self._between(start_ns), self._between(end_ns))) * (1e9 / (end_ns - start_ns))

    def _forget(self, part: slice) -> None:
        del self._stamps[part], self._poses[part], self._unknown_s[part]


def _size(T: np.ndarray) -> float:
    x, y, z, _ = T.tolist()
    return max(math.hypot(x[3], y[3], z[3]), math.acos(max(-1.0, min((x[0] + y[1] + z[2] - 1) / 2, 1.0))))
