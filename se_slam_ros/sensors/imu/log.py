"""The last minute of an IMU's samples, and their pre-integration between two stamps (Forster et al., 2017)."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from se_slam_ros.geometry.se3 import exp, log, product, relative
from se_slam_ros.jit import quick
from se_slam_ros.sensors.imu.screen import Screen
from se_slam_ros.tuning import IMU

GRAVITY = np.array([0.0, 0.0, -9.81])
# The seven biases of an IMU.
GYROSCOPE_BIAS = slice(0, 3)
DELAY = 3  # seconds by which its stamps are late
OF_RUN = slice(0, 4)  # those two, which are taken to be constant
ACCELEROMETER_BIAS = slice(4, 7)
BIAS_SIGMA = np.repeat([IMU.gyroscope_bias_sigma, IMU.delay_sigma, IMU.accelerometer_bias_sigma], [3, 1, 3])
_NUDGES = np.array([1e-4, 1e-4, 1e-4, 5e-3, 1e-2, 1e-2, 1e-2])  # that of the delay spans a sample, to even out noise
KEPT_NS = 60 * 10**9
FULL_SCALE = np.repeat([2.1, 19.0], 3)  # the least that any unit saturates at


class Preintegration(NamedTuple):
    """In the axes that the IMU had at the first stamp, and without gravity."""

    seconds: float
    T: np.ndarray  # the turn, and the shift from rest
    velocity: np.ndarray  # (3,) gained
    biases: np.ndarray  # (7,) that it was integrated with
    by_biases: np.ndarray  # (9, 7): of the shift, the turn and the velocity


class ImuLog:
    def __init__(self) -> None:
        self.total = 0  # samples ever taken
        self.fault = ""  # of the last stretch that could not be integrated, with the cure
        self.screen = Screen()
        self._stamps = np.empty(1024, np.int64)
        self._values = np.empty((1024, 6))
        self._count = 0

    def __len__(self) -> int:
        return self._count

    def extend(self, stamps_ns: np.ndarray, values: np.ndarray) -> None:
        """`values` (N, 6) are turn rates and specific forces that another log has screened."""
        for stamp_ns, sample in zip(stamps_ns.tolist(), values, strict=True):
            self._append(stamp_ns, sample)

    def add(self, stamp_ns: int, sample: np.ndarray) -> None:
        if self.screen.passes(sample.tolist()):
            self._append(stamp_ns, sample)

    def _append(self, stamp_ns: int, sample: np.ndarray) -> None:
        if self._count and stamp_ns <= self._stamps[self._count - 1]:
            if stamp_ns > self._stamps[self._count - 1] - 10**9:
                return  # repeated, or slightly out of order
            self._count = 0  # as in a looping bag
        if self._count == len(self._stamps):
            stamps, values = self.since(stamp_ns - KEPT_NS)
            self._count = len(stamps)
            size = 2 * len(stamps) + 1024
            self._stamps = np.resize(stamps, size)
            self._values = np.resize(values, (size, 6))
        self._stamps[self._count], self._values[self._count] = stamp_ns, sample
        self._count = self._count + 1
        self.total = self.total + 1

    def since(self, stamp_ns: int) -> tuple[np.ndarray, np.ndarray]:
        """Copies of the stamps and samples after a stamp."""
        return self.newest(self._count - int(np.searchsorted(self._stamps[: self._count], stamp_ns, "right")))

    def newest(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        first = max(self._count - count, 0)
        return self._stamps[first : self._count].copy(), self._values[first : self._count].copy()

    def vibration(self, since_ns: int) -> np.ndarray:
        """(2,) the noise densities of turn rate and force, if all that changes from sample to sample were white."""
        stamps, values = self.since(since_ns)
        if len(stamps) < 3:
            return np.zeros(2)
        variances = np.mean(np.diff(values, 2, axis=0).reshape(-1, 2, 3) ** 2, axis=(0, 2)) / 6
        return np.asarray(np.sqrt(variances * np.median(np.diff(stamps)) / 1e9))

    def steps(self, stamps_ns: Sequence[int], biases: np.ndarray) -> list[Preintegration | None]:
        return [self.integrate(start, end, biases) for start, end in pairwise(stamps_ns)]

    def integrate(
        self, start_ns: int, end_ns: int, biases: np.ndarray, derivatives: bool = True
    ) -> Preintegration | None:
        """Between two images. None across a gap or saturation. Samples that are yet to come are like the last."""
        seconds = (end_ns - start_ns) / 1e9
        stamps = self._stamps[: self._count]
        first, last = np.searchsorted(stamps, np.array([start_ns, end_ns]) + round(biases[DELAY] * 1e9))
        part = slice(max(first - 1, 0), last + 3)
        times = (stamps[part] - start_ns) / 1e9
        values = self._values[part]
        if not len(times) or np.diff([biases[DELAY], *times, seconds + biases[DELAY]]).max() > IMU.max_gap_s:
            if len(times) and 0 < first < self._count:
                self.fault = (
                    "the IMU has gaps, which the camera bridges alone: record it without drops, at 50 Hz or more"
                )
            return None
        if ((values[2:] == values[1:-1]) & (values[2:] == values[:-2]) & (np.abs(values[2:]) > FULL_SCALE)).any():
            self.fault = "the IMU saturates, and the camera bridges that alone: raise its range, or damp its mounting"
            return None
        T, velocity = _integrate(times, values, seconds, biases)
        by_biases = _derivatives(times, values, seconds, biases) if derivatives else np.zeros((9, 7))
        return Preintegration(seconds, T, velocity, biases, by_biases)


@quick
def _integrate(
    times: np.ndarray, values: np.ndarray, seconds: float, biases: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """By the midpoint rule, on the straight lines between the samples."""
    R = np.eye(4)
    T = np.zeros((4, 4))
    velocity = np.zeros(3)
    half = np.zeros(6)
    force = np.zeros(3)
    now = biases[DELAY]
    end = biases[DELAY] + seconds
    for after in range(len(times) + 1):
        until = min(times[after], end) if after < len(times) else end
        if until <= now:
            continue
        a = max(after - 1, 0)
        b = min(after, len(times) - 1)
        dt = until - now
        share = (now + dt / 2 - times[a]) / (times[b] - times[a]) if a < b else 0.0
        for axis in range(3):
            half[3 + axis] = (values[a, axis] * (1 - share) + values[b, axis] * share - biases[axis]) * dt / 2
            force[axis] = values[a, 3 + axis] * (1 - share) + values[b, 3 + axis] * share - biases[4 + axis]
        turn = exp(half)
        R = product(R, turn)
        for row in range(3):
            gain = (R[row, 0] * force[0] + R[row, 1] * force[1] + R[row, 2] * force[2]) * dt
            T[row, 3] += (velocity[row] + gain / 2) * dt
            velocity[row] += gain
        R = product(R, turn)
        now = until
    for row in range(3):
        R[row, 3] = T[row, 3]
    return R, velocity


@quick
def _derivatives(times: np.ndarray, values: np.ndarray, seconds: float, biases: np.ndarray) -> np.ndarray:
    result = np.empty((9, 7))
    (T, velocity) = _integrate(times, values, seconds, biases)
    for column in range(7):
        nudged = biases.copy()
        nudged[column] += _NUDGES[column]
        T_nudged, velocity_nudged = _integrate(times, values, seconds, nudged)
        twist = log(relative(T, T_nudged))
        for row in range(3):
            result[row, column] = (T_nudged[row, 3] - T[row, 3]) / _NUDGES[column]
            result[3 + row, column] = twist[3 + row] / _NUDGES[column]
            result[6 + row, column] = (velocity_nudged[row] - velocity[row]) / _NUDGES[column]
    return result
