"""The last seconds of a robot's odometry, without wild poses, stale ones, and the jumps of a driver that restarts."""

import math
from bisect import bisect_left
from typing import NamedTuple

import numpy as np

from se_slam_ros.geometry import se3
from se_slam_ros.sensors.wheels.repeats import Repeats
from se_slam_ros.sensors.wheels.track import Track, is_absurd, size_of
from se_slam_ros.tuning import WHEELS

MAX_POSES, POSES_BEHIND = 20_000, 500  # kept in all, and from before the last image
_WITNESSES = 3  # poses: two give a rate, and the third bears it out


class OdometrySample(NamedTuple):
    T_odom_base: np.ndarray
    rate: np.ndarray  # (6,) twist a second, in the base's axes
    guessed_s: float  # how far it is from a pose that was given
    unknown_s: float  # all the time so far in which the odometry was reset, and the motion is a guess


class OdometryLog:
    """A pose that no robot could have reached is a stray, and waits for the next ones.

    If they go on from the log, it was wild. If they go on from it, the driver has begun another frame.
    """

    def __init__(self) -> None:
        self.wild = self.jumps = 0
        self.repeats = Repeats()
        self._T_log_odom = np.eye(4)  # takes the driver's present frame to the one that it began with
        self._track = Track()
        self._strays = Track()
        self._was_read = False

    def __len__(self) -> int:
        return len(self._track)

    @property
    def newest_ns(self) -> int:
        return self._track.stamps[-1]

    def add(self, stamp_ns: int, T_odom_base: np.ndarray) -> None:
        if is_absurd(T_odom_base):
            self.wild += 1
        elif self._is_next(stamp_ns) and self._is_fresh(stamp_ns, T_odom_base):
            T_log_base = self._T_log_odom @ T_odom_base
            # A driver that restarts is suddenly at its origin, which a long gap would otherwise excuse.
            if self._goes_on(stamp_ns, T_log_base, may_accelerate=size_of(T_odom_base) > WHEELS.max_jump / 4):
                self._drop_strays(len(self._strays))
                self._track.append(stamp_ns, T_log_base)
            else:
                self._add_stray(stamp_ns, T_log_base)
        if len(self._track) > 2 * MAX_POSES:
            self._track.forget(slice(MAX_POSES))

    def forget_before(self, stamp_ns: int) -> None:
        """Nothing much earlier will be asked for."""
        if (behind := bisect_left(self._track.stamps, stamp_ns)) > 2 * POSES_BEHIND:
            self._track.forget(slice(behind - POSES_BEHIND))

    def at(self, stamp_ns: int) -> OdometrySample | None:
        """None in a gap, and well outside the log."""
        track, stamps = self._track, self._track.stamps
        if not track or (self._is_unproven and (self._strays or not _is_level(track.poses[0]))):
            return None
        after = bisect_left(stamps, stamp_ns)
        if 0 < after < len(stamps) and stamps[after] - stamps[after - 1] <= WHEELS.max_gap_ns:
            self._was_read = True
            return OdometrySample(track.between(stamp_ns), track.rate(stamp_ns), 0.0, track.unknown_s[after])
        nearest = min({max(after - 1, 0), min(after, len(stamps) - 1)}, key=lambda at: abs(stamps[at] - stamp_ns))
        if (apart_ns := abs(stamp_ns - stamps[nearest])) > WHEELS.max_late_ns:
            return None
        self._was_read = True
        T_odom_base = track.carried(nearest, stamp_ns)
        return OdometrySample(T_odom_base, track.rate(stamps[nearest]), apart_ns / 1e9, track.unknown_s[nearest])

    def warnings(self) -> list[str]:
        counts = {
            "wild pose(s), which are left out: check its driver": self.wild + len(self._strays),
            "jump(s), as when its driver restarts, which are taken out": self.jumps,
            "pose(s) that repeat under a new stamp, which are left out: publish each once": self.repeats.count,
        }
        return [f"the odometry has {count} {what}" for what, count in counts.items() if count]

    @property
    def _is_unproven(self) -> bool:
        """Its first poses may be the wild ones, and no map has begun on them yet."""
        return not self._was_read and len(self._track) < _WITNESSES

    def _is_next(self, stamp_ns: int) -> bool:
        """Not if it is sent twice, or slightly out of order. Far back, time begins again, as in a bag that loops."""
        if self._track and stamp_ns <= self.newest_ns:
            if stamp_ns > self.newest_ns - WHEELS.max_gap_ns:
                return False
            self._track.forget(slice(bisect_left(self._track.stamps, stamp_ns), None))
        return stamp_ns not in self._strays.stamps[-1:]

    def _is_fresh(self, stamp_ns: int, T_odom_base: np.ndarray) -> bool:
        """A new pose also shows which of those before it were stale. It takes two periods to know the rhythm."""
        periods = 1 if self.repeats.period_ns else 2
        if self.repeats.is_stale(stamp_ns, T_odom_base):
            return False
        if self.repeats.period_ns and self.repeats.has_changed:
            for track in (self._track, self._strays):
                for at in track.repeats(stamp_ns - periods * self.repeats.period_ns):
                    track.forget(slice(at, at + 1))
        return True

    def _goes_on(self, stamp_ns: int, T: np.ndarray, may_accelerate: bool) -> bool:
        """From the log. A spike that was too small to be noticed spoils the rate, and so shows with the next pose."""
        track, strays = self._track, self._strays
        if track and strays and strays.miss(stamp_ns, T) < track.miss(stamp_ns, T):
            return False
        if track.leads_to(stamp_ns, T, may_accelerate):
            return True
        if strays or len(track) < _WITNESSES or not track.without_last().leads_to(stamp_ns, T, may_accelerate=False):
            return False
        track.forget(slice(-1, None))
        self.wild += 1
        return True

    def _add_stray(self, stamp_ns: int, T: np.ndarray) -> None:
        strays = self._strays
        while strays and not (stamp_ns > strays.stamps[-1] and strays.leads_to(stamp_ns, T)):
            self._drop_strays(1)
        strays.append(stamp_ns, T)
        # One value that a fault repeats looks like a robot that stands, so that takes longer to believe.
        has_moved = len(strays) - len(strays.repeats(strays.stamps[0])) >= _WITNESSES
        if has_moved or stamp_ns - strays.stamps[0] >= WHEELS.max_gap_ns:
            if self._is_unproven or not (self._was_read or _is_level(self._track.poses[-1])):
                self._begin_with_strays()
            else:
                self._go_on_with_strays()

    def _drop_strays(self, count: int) -> None:
        self.wild += count
        self._strays.forget(slice(count))

    def _begin_with_strays(self) -> None:
        first, strays = self._track, self._strays
        self._track, self._strays = Track(), Track()
        for stamp_ns, T in zip(first.stamps + strays.stamps, first.poses + strays.poses, strict=True):
            if stamp_ns >= strays.stamps[0] or strays.miss(stamp_ns, T) <= WHEELS.max_jump:
                self._track.append(stamp_ns, T)
            else:
                self.wild += 1

    def _go_on_with_strays(self) -> None:
        """From where the log would be by then."""
        track, strays = self._track, self._strays
        T_steady = track.carried(-1, strays.stamps[0]) if len(track) >= _WITNESSES else track.poses[-1]
        T_log_strays = T_steady @ se3.inverse(strays.poses[0])
        unknown_s = (strays.stamps[0] - self.newest_ns) / 1e9
        for stamp_ns, T in zip(strays.stamps, strays.poses, strict=True):
            track.append(stamp_ns, T_log_strays @ T, unknown_s)
            unknown_s = 0.0
        self._T_log_odom = se3.orthonormal(T_log_strays @ self._T_log_odom)
        self._strays = Track()
        self.jumps += 1


def _is_level(T_odom_base: np.ndarray) -> bool:
    """A map that begins on a wild tilt stays tilted. A wild place or heading only chooses its origin."""
    return bool(T_odom_base[2, 2] > math.cos(WHEELS.max_first_tilt))
