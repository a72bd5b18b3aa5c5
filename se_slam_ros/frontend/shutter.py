"""A rolling shutter: find how long the camera takes to read an image, and move edges to where a global one sees them.

An image's *skew* is the camera's turn between its first and its last row. Its pose is that of its middle row.

Most webcams have such a shutter, and its skew passes for parallax: undoing it halves the error on TUM's `fr1_xyz`. Each
frame's skew is fitted with its pose, and its edgepoints are moved before their depths are filtered.
"""

import bisect
from collections import deque

import numpy as np

from se_slam_ros.edges.alignment import NO_PRIOR, RESIDUAL, PosePrior, gather_pairs, weighted_jacobian
from se_slam_ros.edges.edgemap import Edgemap
from se_slam_ros.edges.least_squares import newton_step, outer_sums
from se_slam_ros.geometry import se3
from se_slam_ros.geometry.camera import Lens, project
from se_slam_ros.jit import f32, kernel, quick
from se_slam_ros.lanes import LANES, gather, indices_from, store
from se_slam_ros.messages import EDGEPOINT, NO_MATCH, SUBPIXELS
from se_slam_ros.tuning import MATCHING, SHUTTER

# Filters on seven frames. They pass a tremor and stop smooth motion, in which errors of depth would pass for skew. The
# second also makes up for a rate being a mean over the time between two images.
_ON_SKEW_CHANGES = np.convolve([0, -1, -1, 1, 1, 0], [1 / 2, 1 / 2])
_ON_RATES = np.convolve(np.convolve([-1, -1, 1, 1], [-1, 1]), [1 / 12, 10 / 12, 1 / 12])
_SKEW, _RESIDUAL = 6, 9  # rows of a Jacobian, after the twist's six


class Shutter:
    """Between two images the skew changes by the readout time times the change of the turn rate. That gives it away."""

    def __init__(self, measure: bool) -> None:
        self.measuring = measure
        self.readout = 0.0  # seconds from the top row to the bottom one, or 0 while that is not clearly so
        self._recent: deque[np.ndarray] = deque(maxlen=len(_ON_RATES))  # turn rates and changes of skew
        self._last_ns: int | None = None
        self._samples: list[float] = []  # of the readout time, sorted

    def frozen(self) -> "Shutter":
        """For frames that are tracked again, and must not be measured twice."""
        shutter = Shutter(measure=False)
        shutter.readout = self.readout
        return shutter

    def measure(self, old_ns: int, new_ns: int, rate: np.ndarray, change: np.ndarray) -> None:
        """From the turn `rate` between two images, and the `change` of skew that their edges show."""
        if old_ns != self._last_ns:
            self._recent.clear()
        self._last_ns = new_ns
        self._recent.append(np.array([rate[:2], change[:2]]))  # a skew about the optical axis shows too weakly
        if len(self._recent) < len(_ON_RATES):
            return
        rates, changes = np.swapaxes(self._recent, 0, 1)
        of_rate = _ON_RATES @ rates
        of_skew = _ON_SKEW_CHANGES @ changes
        if of_rate @ of_rate > SHUTTER.min_rate_change**2:
            bisect.insort(self._samples, float(of_skew @ of_rate / (of_rate @ of_rate)))
        if (count := len(self._samples)) >= SHUTTER.min_samples:
            low, median, high = (self._samples[count * quarter // 4] for quarter in (1, 2, 3))
            margin = SHUTTER.confidence * (high - low) / count**0.5
            self.readout = median if abs(median) > max(SHUTTER.min_readout, 0.0 if self.readout else margin) else 0.0
            self.measuring = count < SHUTTER.max_samples and abs(median) + margin > SHUTTER.min_readout / 2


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
        prior: PosePrior = NO_PRIOR,
    ) -> None:
        self._system, step = _fit(skew_jacobian(old.points, depth, new.points, matches, T, new.camera.height), guess)
        self.free_twist, self.free_skew = step[:_SKEW], step[_SKEW:]  # by the edges alone
        if prior is not NO_PRIOR:
            self._system[:6, :6] += prior.information
            self._system[:6, _RESIDUAL] += prior.information @ se3.log(T @ se3.inverse(prior.T))

    def step(self, expected: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The twist (6) and the skew (3). The edges tell each change of skew, but `expected` keeps it from drifting."""
        step = _pulled_step(self._system, expected, SHUTTER.steady_weight)
        return step[:_SKEW], step[_SKEW:]


@kernel
def skew_jacobian(
    old: np.ndarray, depth: np.ndarray, new: np.ndarray, matches: np.ndarray, T: np.ndarray, height: int
) -> np.ndarray:
    """Rows (10, n), in sigmas: d residual / d twist of `T` (6), d residual / d skew of `new` (3), and the residual."""
    theirs = np.empty(len(new), np.int64)
    ours = np.empty(len(new), np.uint16)
    count = 0
    for i in range(0, len(new), 1 + np.sum(matches != NO_MATCH) // MATCHING.sample):
        theirs[count] = matches[i]
        ours[count] = i
        count += matches[i] != NO_MATCH
    rows = np.empty((10, count), np.float32)
    weighted_jacobian(
        gather_pairs(old, theirs[:count], depth, np.empty(0, np.float32), new, ours[:count]), T, 1e6, rows
    )
    for k in range(count):
        earliness = f32(0.5) - new[ours[k]].v / f32(height)
        rows[_RESIDUAL, k] = rows[RESIDUAL, k]
        for axis in range(3):
            rows[_SKEW + axis, k] = earliness * rows[3 + axis, k]
    return rows


@kernel
def _fit(rows: np.ndarray, guess: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The system with robust weights, and its step."""
    step = np.zeros(9)
    roots = np.empty(rows.shape[1], np.float32)
    weighted = np.empty_like(rows)
    for axis in range(3):
        step[_SKEW + axis] = guess[axis]
    for width in (2 * SHUTTER.robust_width, SHUTTER.robust_width, SHUTTER.robust_width):
        errors = rows[_RESIDUAL].copy()
        for row in range(9):
            for k in range(len(roots)):
                errors[k] += f32(step[row]) * rows[row, k]
        for k in range(len(roots)):
            roots[k] = f32(1) / np.sqrt(f32(1) + (errors[k] / f32(width)) ** 2)
        for row in range(10):
            for k in range(len(roots)):
                weighted[row, k] = roots[k] * rows[row, k]
        system = outer_sums(weighted)
        step = _pulled_step(system, guess, SHUTTER.free_weight)
    return system, step


@quick
def _pulled_step(system: np.ndarray, expected: np.ndarray, weight: float) -> np.ndarray:
    pulled = system.copy()
    pull = weight * (system[6, 6] + system[7, 7] + system[8, 8]) / 3 + 1e-3
    for axis in range(6):
        pulled[axis, axis] = pulled[axis, axis] * (1 + 1e-6) + 1e-3
    for axis in range(3):
        pulled[_SKEW + axis, _SKEW + axis] += pull
        pulled[_SKEW + axis, _RESIDUAL] -= pull * expected[axis]
    return newton_step(pulled)


def without_skew(edgemap: Edgemap, skew: np.ndarray) -> Edgemap:
    edges = edgemap.edges.view(np.uint8).copy().view(EDGEPOINT)  # NumPy copies records field by field
    _move_edges(edgemap.points, skew, edgemap.camera.lens, edges)
    return Edgemap(edges, edgemap.camera)


@kernel
def _move_edges(points: np.ndarray, skew: np.ndarray, lens: Lens, edges: np.ndarray) -> None:
    """An edgepoint that would leave the image must keep its index, so it stays and gets the largest sigma."""
    us, vs = np.empty(len(points), np.float32), np.empty(len(points), np.float32)
    for k in range(0, len(points), LANES):
        point = gather(points, indices_from(k, len(points)))
        x, y, z = point.bx, point.by, point.bz
        lateness = point.v / lens.height - 0.5
        wx, wy, wz = lateness * skew[0], lateness * skew[1], lateness * skew[2]
        from_u, from_v = project(lens, x, y, z)
        to_u, to_v = project(lens, x + wy * z - wz * y, y + wz * x - wx * z, z + wx * y - wy * x)
        store(us, k, point.u + to_u - from_u)
        store(vs, k, point.v + to_v - from_v)
    for k, edge in enumerate(edges):
        if 0 <= us[k] <= lens.width - 1 and 0 <= vs[k] <= lens.height - 1:
            edge.u = int(us[k] * SUBPIXELS + 0.5)
            edge.v = int(vs[k] * SUBPIXELS + 0.5)
        else:
            edge.sigma = 255
