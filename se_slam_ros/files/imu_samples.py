"""A gyroscope's samples and an accelerometer's, each on its own stamps, as those of one IMU."""

from typing import NamedTuple

import numpy as np

from se_slam_ros.errors import Warn

ABSURD = 1e9  # in any unit: far beyond a sensor's range, and far below what overflows
MAX_MISSED = 2.5  # intervals: a longer gap of the slower sensor stays a gap


class Series(NamedTuple):
    stamps_ns: np.ndarray  # (N,) int64, rising
    values: np.ndarray  # (N, 3); of a whole IMU (N, 6), with the turn rates first

    def at(self, stamps_ns: np.ndarray) -> np.ndarray:
        """On the straight lines between its samples."""
        wanted, own = stamps_ns - self.stamps_ns[0], self.stamps_ns - self.stamps_ns[0]  # which floats hold exactly
        return np.column_stack([np.interp(wanted, own, column) for column in self.values.T])

    def covers(self, stamps_ns: np.ndarray) -> np.ndarray:
        intervals = np.diff(self.stamps_ns)
        is_close = np.r_[False, intervals <= MAX_MISSED * np.median(intervals), False]
        return np.asarray(is_close[np.searchsorted(self.stamps_ns, stamps_ns)] | np.isin(stamps_ns, self.stamps_ns))


def series_of(stamps_ns: np.ndarray, values: np.ndarray, what: str, warn: Warn) -> Series:
    """In order, with each stamp once. A row of NaN is one that lacks this sensor."""
    sound = ((values > -ABSURD) & (values < ABSURD)).all(axis=1)
    if absurd := np.count_nonzero(~sound & ~np.isnan(values).all(axis=1)):
        warn(f"{absurd} of the IMU's {what} are absurd or not finite, and are left out: check its driver")
    if not sound.all():
        stamps_ns, values = stamps_ns[sound], values[sound]
    if (stamps_ns[1:] > stamps_ns[:-1]).all():
        return Series(stamps_ns, values)
    stamps_ns, first = np.unique(stamps_ns, return_index=True)
    return Series(stamps_ns, values[first])


def united(gyroscope: Series, accelerometer: Series) -> Series:
    """At the stamps of the faster, while both run."""
    if np.array_equal(gyroscope.stamps_ns, accelerometer.stamps_ns):
        return Series(gyroscope.stamps_ns, np.hstack([gyroscope.values, accelerometer.values]))
    slower, faster = sorted((accelerometer, gyroscope), key=lambda series: len(series.stamps_ns))
    if len(slower.stamps_ns) < 2:
        return Series(np.empty(0, np.int64), np.empty((0, 6)))
    stamps_ns = faster.stamps_ns[slower.covers(faster.stamps_ns)]
    return Series(stamps_ns, np.hstack([gyroscope.at(stamps_ns), accelerometer.at(stamps_ns)]))
