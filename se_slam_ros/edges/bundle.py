"""Edgepoints of one edgemap with their matches in several views: the paper's sub-functional E_k."""

from collections.abc import Sequence

import numpy as np

from se_slam_ros.edges import schur
from se_slam_ros.edges.edgemap import Edgemap
from se_slam_ros.edges.schur import BLOCK
from se_slam_ros.geometry import se3
from se_slam_ros.messages import NO_MATCH

MIN_NOISE = 0.15  # sigmas
WIDTH = 2.0  # of the robust weight, in units of the noise measured


class Bundle:
    """The chosen edgepoints of `host`, as (rho, alpha), and `matches` (V, n) of them in `views`."""

    def __init__(
        self,
        host: Edgemap,
        chosen: np.ndarray,
        views: Sequence[Edgemap],
        matches: np.ndarray,
        rho: np.ndarray,
        rho_typical: float,
        alpha: np.ndarray | None = None,
    ) -> None:
        reach = ((matches != NO_MATCH) * np.arange(1, len(views) + 1, dtype=np.uint8)[:, None]).max(axis=0, initial=0)
        self._order = np.argsort(reach, kind="stable")
        self._matches = matches.take(self._order, axis=1)
        rows = schur.gather_host(host.points, chosen[self._order].astype(np.int64))
        planes = np.zeros((len(rows), len(views), 4, BLOCK), np.float32)
        self.seen = schur.Observations(rows, planes, np.zeros(len(rows), np.int64))
        for index, view in enumerate(views):
            schur.gather_view(view.points, self._matches[index], index, planes, self.seen.reach)
        state = np.zeros((2, len(rows) * BLOCK), np.float32)
        state[0, : len(chosen)] = rho[self._order]
        if alpha is not None:
            state[1, : len(chosen)] = alpha[self._order]
        self.state = np.ascontiguousarray(state.reshape(2, -1, BLOCK).swapaxes(0, 1))
        self.weights = schur.Weights(WIDTH, rho_typical)
        self.noise = 1.0
        self._sigma = np.full(len(chosen), rho_typical, np.float32)

    def _unsorted(self, values: np.ndarray) -> np.ndarray:
        result = np.empty(len(self._order), values.dtype)
        result[self._order] = values.ravel()[: len(result)]
        return result

    @property
    def depth(self) -> np.ndarray:
        """(2, n)."""
        return np.stack([self._unsorted(self.state[:, 0]), self._unsorted(self._sigma)])

    @property
    def alpha(self) -> np.ndarray:
        return self._unsorted(self.state[:, 1])

    def errors(self, poses: np.ndarray) -> np.ndarray:
        """The size of every residual in sigmas, in no order."""
        return np.abs(schur.errors(self.seen, self.state, poses)[:, : len(self._order)][self._matches != NO_MATCH])

    def measure_noise(self, poses: np.ndarray) -> None:
        """Fit the robust weight to the residuals: a blurred camera's inliers are a sharp one's outliers."""
        errors = self.errors(poses)[::7]
        if len(errors):
            self.noise = max(MIN_NOISE, 1.48 * float(np.partition(errors, len(errors) // 2)[len(errors) // 2]))
            self.weights = self.weights._replace(width=WIDTH * self.noise)

    def marginalise(self, poses: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Y and y on the twists of `poses`, which are T_view_host (V, 4, 4)."""
        return schur.marginalise(self.seen, self.state, poses, self.weights)

    def back_substitute(self, poses: np.ndarray, twists: np.ndarray | None = None) -> None:
        """Update the edgepoints for poses that have moved by `twists` (V, 6), or not at all."""
        twists = np.zeros((len(poses), 6)) if twists is None else twists
        self._sigma = schur.back_substitute(self.seen, self.state, poses, self.weights, twists)

    def adjust(self, poses: np.ndarray, iterations: int) -> np.ndarray:
        """Bundle adjustment of these edgepoints alone. Returns the new poses, at about the same scale."""
        for _ in range(iterations):
            self.back_substitute(poses)
            self.measure_noise(poses)
            Y, y = self.marginalise(poses)
            twists = -np.linalg.solve(Y + self.stiffness(len(poses)), y).reshape(-1, 6)
            self.back_substitute(poses, twists)
            poses = np.array([se3.exp(twist) @ T for twist, T in zip(twists, poses, strict=True)])
        return poses

    def stiffness(self, views: int) -> np.ndarray:
        """Information that holds a view where no edge does, worth a small part of one edgepoint."""
        return np.diag(np.tile(1e3 * np.repeat([self.weights.rho**2, 1.0], 3), views))
