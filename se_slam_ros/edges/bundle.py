"""Edgepoints of one edgemap with their matches in several views: the paper's sub-functional E_k."""

from collections.abc import Sequence

import numpy as np

from se_slam_ros.edges.edgemap import Edgemap
from se_slam_ros.edges.junctions import intersect
from se_slam_ros.edges.residuals import PairedResiduals, Residuals, descend, stiffened
from se_slam_ros.messages import NO_MATCH

MIN_JUNCTIONS = 6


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
    ) -> None:
        state = np.stack([rho, np.zeros_like(rho) if alpha is None else alpha])
        self.edgepoints = Residuals(host.points, chosen, [view.points for view in views], matches, state, rho_typical)
        self.junctions: PairedResiduals | None = None
        place = np.full(len(host), -1)
        place[chosen] = np.arange(len(chosen))
        before, after = place[host.junctions][:, (place[host.junctions] >= 0).all(axis=0)]
        paired = np.stack([matches[:, before], matches[:, after]], axis=1)  # each view counts twice: once for each edge
        paired = np.where((paired != NO_MATCH).all(axis=1, keepdims=True), paired, np.uint16(NO_MATCH))
        if np.count_nonzero((paired != NO_MATCH).any(axis=(0, 1))) >= MIN_JUNCTIONS:
            points = host.points.take(chosen[before])
            intersect(host.points, chosen[before].astype(np.int64), chosen[after].astype(np.int64), points)
            twice, state = [view.points for view in views for _ in range(2)], (state[:, before] + state[:, after]) / 2
            paired = np.ascontiguousarray(paired.reshape(len(twice), -1))
            self.junctions = PairedResiduals(
                Residuals(points, np.arange(len(points)), twice, paired, state, rho_typical)
            )

    def linearise(self, poses: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Y and y on the twists of `poses`, which are T_view_host (V, 4, 4), with all edgepoints marginalised."""
        self.edgepoints.settle(poses)
        Y, y = self.edgepoints.marginalise(poses)
        if self.junctions:
            Y_junctions, y_junctions = self.junctions.linearise(poses)
            Y, y = Y + Y_junctions, y + y_junctions
        return stiffened(Y, self.edgepoints.weights.rho), y

    def adjust(self, poses: np.ndarray, iterations: int) -> np.ndarray:
        """Bundle adjustment of these edgepoints alone. Returns the new poses, at about the same scale."""
        for _ in range(iterations):
            moved, twists = descend(poses, *self.linearise(poses))
            self.edgepoints.back_substitute(poses, twists)
            poses = moved
        return poses
