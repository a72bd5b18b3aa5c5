"""Points of one host with their matches in several views, packed for the kernels of the Schur complement."""

from collections.abc import Sequence

import numpy as np

from se_slam_ros.edges import schur
from se_slam_ros.edges.schur import BLOCK
from se_slam_ros.geometry import se3

MIN_NOISE = 0.1  # sigmas
WIDTH = 3.0  # of the robust weight, in units of the noise measured
DAMPING = 5.0  # of the inverse depths, at a noise of one sigma
STIFFNESS = 1e4  # worth a small part of one edgepoint, it holds a view where no edge does


class Residuals:
    """The `chosen` of some `points`, as (rho, alpha), and their `matches` (V, n) among the points of V views."""

    def __init__(
        self,
        points: np.ndarray,
        chosen: np.ndarray,
        views: Sequence[np.ndarray],
        matches: np.ndarray,
        state: np.ndarray,
        rho_typical: float,
    ) -> None:
        self._order = schur.order_by_reach(matches)
        self._matches = matches.take(self._order, axis=1)
        host = schur.gather_host(points, chosen[self._order].astype(np.int64))
        self.seen = schur.Observations(
            host, np.zeros((len(host), len(views), 4, BLOCK), np.float32), np.zeros(len(host), np.int64)
        )
        for index, view in enumerate(views):
            schur.gather_view(view, self._matches[index], index, self.seen.planes, self.seen.reach)
        padded = np.zeros((2, len(host) * BLOCK), np.float32)
        padded[:, : len(chosen)] = state.take(self._order, axis=1)
        self.state = np.ascontiguousarray(padded.reshape(2, -1, BLOCK).swapaxes(0, 1))
        self.weights, self.noise = schur.Weights(WIDTH, float(rho_typical), DAMPING), 1.0
        self._sigma = np.full(len(chosen), rho_typical, np.float32)

    def _unsorted(self, values: np.ndarray) -> np.ndarray:
        result = np.empty(len(self._order), values.dtype)
        result[self._order] = values.ravel()[: len(result)]
        return result

    @property
    def depth(self) -> np.ndarray:
        """(2, n)."""
        return np.stack(
            [self._unsorted(self.state[:, 0]), self._unsorted(self._sigma) * np.float32(max(1.0, 2 * self.noise))]
        )

    @property
    def alpha(self) -> np.ndarray:
        return self._unsorted(self.state[:, 1])

    def errors(self, poses: np.ndarray, stride: int = 1) -> np.ndarray:
        """The size of the residuals in sigmas, in no order."""
        return schur.errors(self.seen, self.state, poses, stride)

    def measure_noise(self, poses: np.ndarray) -> None:
        """Fit the robust weight to the residuals: a blurred camera's inliers are a sharp one's outliers."""
        errors = self.errors(poses, 1 + self._matches.size // 4000)
        if len(errors):
            self.noise = max(MIN_NOISE, 1.48 * float(np.partition(errors, len(errors) // 2)[len(errors) // 2]))
            self.weights = self.weights._replace(width=WIDTH * self.noise, damping=DAMPING * self.noise**2)

    def marginalise(self, poses: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Y and y on the twists of `poses`, which are T_view_host (V, 4, 4)."""
        return schur.marginalise(self.seen, self.state, poses, self.weights)

    def back_substitute(self, poses: np.ndarray, twists: np.ndarray) -> None:
        """Update the edgepoints for poses that have moved by `twists` (V, 6)."""
        self._sigma = schur.back_substitute(self.seen, self.state, poses, self.weights, twists)

    def settle(self, poses: np.ndarray) -> None:
        """Fit the edgepoints, and then the robust weight, to these poses."""
        self.back_substitute(poses, np.zeros((len(poses), 6)))
        self.measure_noise(poses)


class PairedResiduals:
    """Points that each view measures twice, in two directions: rows 2v and 2v + 1 of the matches belong to view v."""

    def __init__(self, residuals: Residuals) -> None:
        self.residuals = residuals

    def linearise(self, poses: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        twice, count = poses.repeat(2, axis=0), len(poses)
        for _ in range(2):
            self.residuals.settle(twice)
        Y, y = self.residuals.marginalise(twice)
        return Y.reshape(count, 2, 6, count, 2, 6).sum(axis=(1, 4)).reshape(6 * count, -1), y.reshape(count, 2, 6).sum(
            axis=1
        ).ravel()


def stiffened(Y: np.ndarray, rho_typical: float) -> np.ndarray:
    return Y + np.diag(np.tile(STIFFNESS * np.repeat([rho_typical**2, 1.0], 3), len(Y) // 6))


def descend(poses: np.ndarray, Y: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One Gauss-Newton step: the new poses, and the twists (V, 6) that lead to them."""
    twists = -np.linalg.solve(Y, y).reshape(-1, 6)
    return np.array([se3.exp(twist) @ T for twist, T in zip(twists, poses, strict=True)]), twists
