"""Stamped poses of a base, and its steady motion between and beyond them."""

import math
from bisect import bisect_left, bisect_right

import numpy as np

from se_slam_ros.geometry import se3
from se_slam_ros.tuning import WHEELS


class Track:
    def __init__(self) -> None:
        self.stamps: list[int] = []  # rising
        self.poses: list[np.ndarray] = []
        self.unknown_s: list[float] = []  # all the time up to each, in which the motion is a guess

    def __len__(self) -> int:
        return len(self.stamps)

    def append(self, stamp_ns: int, T: np.ndarray, unknown_s: float = 0.0) -> None:
        self.unknown_s.append(unknown_s + (self.unknown_s[-1] if self else 0.0))
        self.stamps.append(stamp_ns)
        self.poses.append(T)

    def forget(self, part: slice) -> None:
        del self.stamps[part], self.poses[part], self.unknown_s[part]

    def without_last(self) -> "Track":
        """As much of its end as it takes to go on from there."""
        other = Track()
        part = slice(max(bisect_left(self.stamps, self.stamps[-2] - WHEELS.rate_span_ns) - 1, 0), -1)
        other.stamps, other.poses, other.unknown_s = self.stamps[part], self.poses[part], self.unknown_s[part]
        return other

    def repeats(self, after_ns: int) -> list[int]:
        """The indices of the poses after a stamp that are the same as the one before, the newest first."""
        later = range(len(self) - 1, max(bisect_right(self.stamps, after_ns), 1) - 1, -1)
        return [at for at in later if np.array_equal(self.poses[at], self.poses[at - 1])]

    def between(self, stamp_ns: int) -> np.ndarray:
        after = max(bisect_left(self.stamps, stamp_ns), 1)
        start_ns, end_ns = self.stamps[after - 1 : after + 1]
        return se3.between(self.poses[after - 1], self.poses[after], (stamp_ns - start_ns) / (end_ns - start_ns))

    def rate(self, stamp_ns: int) -> np.ndarray:
        """The twist (6,) a second, in the base's axes."""
        start_ns = max(stamp_ns - WHEELS.rate_span_ns, self.stamps[0])
        end_ns = min(stamp_ns + WHEELS.rate_span_ns, self.stamps[-1])
        if end_ns - start_ns < WHEELS.rate_span_ns // 8:
            return np.zeros(6)
        return se3.log(se3.relative(self.between(start_ns), self.between(end_ns))) * (1e9 / (end_ns - start_ns))

    def carried(self, at: int, stamp_ns: int) -> np.ndarray:
        """One pose, moved on or back to a stamp at its rate. In a long gap, the base is taken to stop."""
        span_ns = min(max(stamp_ns - self.stamps[at], -WHEELS.max_gap_ns), WHEELS.max_gap_ns)
        return np.asarray(self.poses[at] @ se3.exp(self.rate(self.stamps[at]) * (span_ns / 1e9)))

    def miss(self, stamp_ns: int, T: np.ndarray) -> float:
        """In m or rad: how far a pose beyond either end is from where a steady motion leads."""
        return size_of(se3.relative(self.carried(-1 if stamp_ns > self.stamps[0] else 0, stamp_ns), T))

    def leads_to(self, stamp_ns: int, T: np.ndarray, may_accelerate: bool = True) -> bool:
        """Whether a robot could have gone on to this pose."""
        if not self or (len(self) > 2 and np.abs(T - self.poses[-1]).max() <= WHEELS.max_jump / 4):
            return True  # as most are, once the first step has been borne out
        seconds = (stamp_ns - self.stamps[-1]) / 1e9
        if self.stamps[-1] - self.stamps[0] < WHEELS.rate_span_ns // 8:  # it has no rate yet
            return self.miss(stamp_ns, T) <= WHEELS.max_jump + WHEELS.max_speed * seconds
        return self.miss(stamp_ns, T) <= WHEELS.max_jump + may_accelerate * WHEELS.max_acceleration * seconds**2


def size_of(T: np.ndarray) -> float:
    """The larger of a motion's metres and radians."""
    x, y, z, _ = T.tolist()
    return max(math.hypot(x[3], y[3], z[3]), math.acos(max(-1.0, min((x[0] + y[1] + z[2] - 1) / 2, 1.0))))


def is_absurd(T: np.ndarray) -> bool:
    """As memory that was never set is. Arithmetic on it would overflow, or round all else away."""
    return not np.abs(T).max() < WHEELS.max_coordinate
