"""Keeps the wild samples out of an IMU's stream, such as a bad read of its bus gives."""

import math

from se_slam_ros.tuning import IMU

WILD = "{count} wild sample(s) of the IMU were left out: check its cable and its driver"


class Screen:
    """A sample is wild if no IMU could read it, or if it leaps from the last one far more than its samples do."""

    def __init__(self) -> None:
        self.count = 0
        self._last: list[float] | None = None  # that has passed
        self._spreads = [0.0, 0.0]  # the recent mean of the leaps in turn rate, and in force
        self._in_a_row = 0

    def passes(self, sample: list[float]) -> bool:
        """Three turn rates and three forces, in the order of their stamps."""
        is_possible = math.hypot(*sample[:3]) < IMU.max_reading[0] and math.hypot(*sample[3:]) < IMU.max_reading[1]
        if is_possible and (not self._leaps(sample) or self._in_a_row >= IMU.max_wild_run):
            self._last = sample
            self._in_a_row = 0
            return True
        self.count += 1
        self._in_a_row += is_possible
        return False

    def _leaps(self, sample: list[float]) -> bool:
        last = self._last or sample
        leaps = False
        for sensor, part in enumerate((slice(0, 3), slice(3, 6))):
            leap = math.dist(sample[part], last[part])
            limit = IMU.min_wild_leap[sensor] + IMU.wild_spreads * self._spreads[sensor]
            self._spreads[sensor] += (min(leap, limit) - self._spreads[sensor]) / IMU.spread_memory
            leaps |= leap > limit
        return leaps
