"""A rolling shutter: find how long the camera takes to read an image, and move edges to where a global one sees them.

An image's *skew* is the camera's turn between its first and its last row. Its pose is that of its middle row.
"""

import bisect
from collections import deque

import numpy as np

from se_slam_ros.edges.alignment import UNEXPECTED, Expected, gather_pairs, weighted_jacobian
from se_slam_ros.edges.edgemap import Edgemap
from se_slam_ros.geometry import se3
from se_slam_ros.geometry.camera import Lens, project
from se_slam_ros.jit import f32, kernel
from se_slam_ros.messages import NO_MATCH, SUBPIXELS

MIN_READOUT = 0.008  # seconds; a quicker shutter is as good as a global one
CONFIDENCE = 5.0  # standard errors, counted as if the samples were independent
MIN_SAMPLES, MAX_SAMPLES = 20, 400
MIN_RATE_CHANGE = 0.04  # radians a second, for a sample
# Filters on seven frames. They pass a tremor and stop smooth motion, in which errors of depth would pass for skew. The
# second also makes up for a rate being a mean over the time between two images.
_ON_SKEW_CHANGES = np.convolve([0, -1, -1, 1, 1, 0], [1 / 2, 1 / 2])
_ON_RATES = np.convolve(np.convolve([-1, -1, 1, 1], [-1, 1]), [1 / 12, 10 / 12, 1 / 12])
EDGEPOINTS = 1200
WIDTH = 2.0  # of the robust weight, in sigmas
FREE, STEADY = 1e-3, 2.0  # weights of the skew that is expected, over that of the edges


class Shutter:
    """Between two images the skew changes by the readout time times the change of the turn rate. That gives it away."""

    def __init__(self, measure: bool) -> None:
        self.measuring = measure
        self.readout = 0.0  # seconds from the top row to the bottom one, or 0 while that is not clearly so
        self._recent: deque[np.ndarray] = deque(maxlen=len(_ON_RATES))  # turn rates and changes of skew
        self._last_ns: int | None = None
        self._samples: list[float] = []  # of the readout time, sorted

    def measure(self, old_ns: int, new_ns: int, rate: np.ndarray, change: np.ndarray) -> None:
        """From the turn `rate` between two images, and the `change` of skew that their edges show."""
        if old_ns != self._last_ns:
            self._recent.clear()
        self._last_ns = new_ns
        self._recent.append(np.array([rate[:2], change[:2]]))  # a skew about the optical axis shows too weakly
        if len(self._recent) < len(_ON_RATES):
            return
        rates, changes = np.swapaxes(self._recent, 0, 1)
        of_rate, of_skew = _ON_RATES @ rates, _ON_SKEW_CHANGES @ changes
        if of_rate @ of_rate > MIN_RATE_CHANGE**2:
            bisect.insort(self._samples, float(of_skew @ of_rate / (of_rate @ of_rate)))
        if (count := len(self._samples)) >= MIN_SAMPLES:
            low, median, high = (self._samples[count * quarter // 4] for quarter in (1, 2, 3))
            margin = CONFIDENCE * (high - low) / count**0.5
            self.readout = median if abs(median) > max(MIN_READOUT, 0.0 if self.readout else margin) else 0.0
            self.measuring = count < MAX_SAMPLES and abs(median) + margin > MIN_READOUT / 2


class SkewFit:
    """A step on the pose between two matched edgemaps, together with the skew of the new one.

    `old` is free of skew, `new` is as detected, and `matches` lead from it to `old`.
    """

    def __init__(
        self,
        old: Edgemap,
        depth: np.ndarray,
        new: Edgemap,
        matches: np.ndarray,
        T: np.ndarray,
        guess: np.ndarray,
        expected: Expected = UNEXPECTED,
    ) -> None:
        rows = skew_jacobian(old, depth, new, matches, T)
        step = np.concatenate([np.zeros(6), guess])
        for width in (2 * WIDTH, WIDTH, WIDTH):
            self._system = rows / (1 + ((step @ rows[:9] + rows[9]) / width) ** 2) @ rows.T
            step = self.step(guess, FREE)
        self.free_twist, self.free_skew = step[:6], step[6:]  # by the edges alone
        self._system[:6, :6] += expected.information
        self._system[:6, 9] += expected.information @ se3.log(T @ se3.inverse(expected.T))

    def step(self, expected: np.ndarray, weight: float = STEADY) -> np.ndarray:
        """The twist (6) and the skew (3). The edges tell each change of skew, but `expected` keeps it from drifting."""
        pull = weight * self._system.diagonal()[6:9].mean() + 1e-3
        H = self._system[:9, :9] + np.diag([1e-3] * 6 + [pull] * 3)
        return np.linalg.solve(H, np.append(np.zeros(6), pull * expected) - self._system[:9, 9])


def skew_jacobian(old: Edgemap, depth: np.ndarray, new: Edgemap, matches: np.ndarray, T: np.ndarray) -> np.ndarray:
    """Rows (10, n), in sigmas: d residual / d twist of `T` (6), d residual / d skew of `new` (3), and the residual."""
    found = np.flatnonzero(matches != NO_MATCH)
    found = found[:: 1 + len(found) // EDGEPOINTS]
    pairs = gather_pairs(old.points, matches[found].astype(np.int64), depth, new.points, found.astype(np.uint16))
    rows = np.empty((7, len(found)), np.float32)
    weighted_jacobian(pairs, T, 1e6, rows)
    earliness = 0.5 - new.points["v"][found] / new.camera.height
    return np.vstack([rows[:6], earliness * rows[3:6], rows[6:]], dtype=float)


def without_skew(edgemap: Edgemap, skew: np.ndarray) -> Edgemap:
    edges = edgemap.edges.copy()
    _move_edges(edgemap.points, skew, edgemap.camera.lens, edges)
    return Edgemap(edges, edgemap.camera)


@kernel
def _move_edges(points: np.ndarray, skew: np.ndarray, lens: Lens, edges: np.ndarray) -> None:
    """An edgepoint that would leave the image must keep its index, so it stays and gets the largest sigma."""
    for i, point in enumerate(points):
        x, y, z, lateness = point.bx, point.by, point.bz, point.v / lens.height - f32(0.5)
        wx, wy, wz = lateness * f32(skew[0]), lateness * f32(skew[1]), lateness * f32(skew[2])
        from_u, from_v = project(lens, x, y, z)
        to_u, to_v = project(lens, x + wy * z - wz * y, y + wz * x - wx * z, z + wx * y - wy * x)
        u, v = point.u + to_u - from_u, point.v + to_v - from_v
        if 0 <= u <= lens.width - 1 and 0 <= v <= lens.height - 1:
            edges[i].u, edges[i].v = int(u * SUBPIXELS + 0.5), int(v * SUBPIXELS + 0.5)
        else:
            edges[i].sigma = 255
