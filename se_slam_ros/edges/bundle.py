"""Edgepoints of one edgemap with their matches in several views: the paper's sub-functional E_k."""

from collections.abc import Sequence

import numpy as np

from se_slam_ros.edges.edgemap import Edgemap
from se_slam_ros.edges.junctions import intersect, matched_junctions
from se_slam_ros.edges.residuals import Residuals, damped, gauss_newton_step
from se_slam_ros.tuning import BUNDLE


class Bundle:
    """The residuals of the chosen edgepoints of `host`, and of the junctions between them."""

    def __init__(
        self,
        host: Edgemap,
        chosen: np.ndarray,
        views: Sequence[Edgemap],
        matches: np.ndarray,
        rho: np.ndarray,
        rho_typical: float,
        alpha: np.ndarray | None = None,
        measured: np.ndarray | None = None,
    ) -> None:
        """With a sensor's `measured` depths (2, n), the poses have no freedom of scale."""
        state = np.array([rho, np.zeros(len(rho)) if alpha is None else alpha], np.float32)
        seen = [view.points for view in views]
        self.edgepoints = Residuals(host.points, chosen, seen, matches, state, rho_typical, measured)
        self.junctions: Residuals | None = None
        (before, after), paired = matched_junctions(host.junctions, chosen.astype(np.int64), matches, len(host))
        if len(before) >= BUNDLE.min_junctions:
            points = host.points.take(chosen[before])
            intersect(points, host.points.take(chosen[after]))
            twice = [view.points for view in views for _ in range(2)]
            state = (state[:, before] + state[:, after]) / 2
            self.junctions = Residuals(points, np.arange(len(points)), twice, paired, state, rho_typical)

    def linearise(self, poses: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Y and y on the twists of `poses`, which are T_view_host (V, 4, 4), with all edgepoints marginalised."""
        Y, y = self.edgepoints.linearise(poses)
        if self.junctions:
            Y_junctions, y_junctions = self.junctions.linearise(poses, 2)  # a step of the poses does not move them
            Y, y = Y + Y_junctions, y + y_junctions
        return damped(Y, self.edgepoints.weights.rho), y

    def adjust(self, poses: np.ndarray, iterations: int) -> np.ndarray:
        """Bundle adjustment of these edgepoints alone. Returns the new poses, at about the same scale."""
        for _ in range(iterations):
            moved, twists = gauss_newton_step(poses, *self.linearise(poses))
            self.edgepoints.back_substitute(poses, twists)
            poses = moved
        return poses
