"""A driver that publishes faster than it reads its encoders: it sends each pose again, under a new stamp."""

import math
from collections import deque

import numpy as np

from se_slam_ros.tuning import WHEELS


class Repeats:
    """Tells such a driver from a robot that stops, by the rhythm in which the pose changes."""

    def __init__(self) -> None:
        self.count = 0  # of the poses that were stale
        self.period_ns = 0  # of the encoders, while their poses are being repeated
        self.is_frozen = False  # all poses so far are the same
        self._T: np.ndarray | None = None
        self._changed_ns = self._held = 0  # when `_T` first came, and how often since
        self._interval_ns = 0  # of the messages
        self._holds: deque[int] = deque([0, 0], maxlen=WHEELS.repeat_memory)  # how long each of the last poses stayed

    @property
    def stamp_sigma_s(self) -> float:
        """A new pose was read at any time since the message before."""
        return self._interval_ns / 1e9 / math.sqrt(12) if self.period_ns else 0.0

    def is_stale(self, stamp_ns: int, T: np.ndarray) -> bool:
        """Call it for each pose. One that stays for longer than the period is that of a robot that stands."""
        age_ns = stamp_ns - self._changed_ns
        step = math.inf if self._T is None else np.abs(T - self._T).max()
        if not step:
            self._held += 1
            return 0 < age_ns < self.period_ns
        if self._T is not None and 0 < age_ns <= WHEELS.max_gap_ns:
            was_held = self._held > 0 and step > WHEELS.encoder_step
            self._holds.append(age_ns if was_held else 0)
            self.period_ns = sorted(self._holds)[-2]  # one alone is a short stop
            if self.period_ns and was_held:
                self.count += self._held
                self._interval_ns = age_ns // (self._held + 1)
        self.is_frozen = self._T is None
        self._T, self._changed_ns, self._held = T, stamp_ns, 0
        return False

    @property
    def has_changed(self) -> bool:
        """With the last pose."""
        return not self._held
