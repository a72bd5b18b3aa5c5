"""A relative prior: what one keyframe's edgepoints say of the poses of its views (paper, sections VIII-A and C)."""

import math
from dataclasses import dataclass, field

import numpy as np

from se_slam_ros.backend.graph.jacobians import relative_jacobian, relative_offsets, relative_poses
from se_slam_ros.backend.graph.keyframe import Keyframe
from se_slam_ros.edges.bundle import Bundle
from se_slam_ros.edges.depth import typical
from se_slam_ros.jit import kernel
from se_slam_ros.messages import NO_MATCH, RHO
from se_slam_ros.tuning import SCALE

RIGID = 1e6  # a slack that takes the freedom of scale away


@dataclass(eq=False, kw_only=True)
class Prior:
    """Its lengths are in a unit of its own, so it holds at whatever scale the graph gives its keyframes.

    With no views it says nothing: its host is one that only other sensors have placed.
    """

    host: Keyframe
    views: list[Keyframe]
    chosen: np.ndarray  # (n,) uint16: the host's edgepoints that are variables here
    matches: np.ndarray  # (V, n) uint16
    depth: np.ndarray  # (2, n)
    alpha: np.ndarray  # (n,)
    rho_typical: float
    unit: float  # its length in the map, when last linearised
    anchors: np.ndarray  # (V, 4, 4) T_view_host, the linearisation point
    Y: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))
    y: np.ndarray = field(default_factory=lambda: np.empty(0))
    scale_offset: float = 0.0  # log of the unit that keeps the tracker's depths, over `unit`
    scale_information: float = 0.0  # information on that
    slack: float = SCALE.slack
    leans_on_depths: bool = True  # not where another sensor gives the scale
    _bundle: Bundle | None = None

    @property
    def keyframes(self) -> list[Keyframe]:
        return [self.host, *self.views]

    variables = keyframes

    @property
    def match_count(self) -> int:
        return int(np.count_nonzero(self.matches != NO_MATCH))

    def _arguments(self) -> tuple[np.ndarray, np.ndarray, float, float]:
        poses = np.array([keyframe.T_map_camera for keyframe in self.keyframes])
        return poses, self.anchors, self.unit, self.slack / self.rho_typical

    def present_unit(self) -> float:
        return relative_poses(*self._arguments())[1]

    def offsets(self) -> np.ndarray:
        """The twists (V, 6) from the linearisation point to where the graph has the views."""
        return relative_offsets(*self._arguments())[:-1].reshape(-1, 6)

    def displacement(self) -> float:
        """The largest offset, as the angle by which it moves a typical edgepoint."""
        offsets = self.offsets().tolist()
        shift, turn = (max((abs(x) for row in offsets for x in row[at : at + 3]), default=0.0) for at in (0, 3))
        return float(max(shift * self.rho_typical, turn))

    def cost(self) -> float:
        offsets = relative_offsets(*self._arguments())
        on_scale = self.scale_information * (offsets[-1] - self.scale_offset) ** 2
        return float(offsets[:-1] @ (self.Y @ offsets[:-1] + 2 * self.y) + on_scale)

    def normal_equations(self) -> tuple[np.ndarray, np.ndarray]:
        return _normal_equations(*self._arguments(), self.Y, self.y, self.scale_offset, self.scale_information)

    def _scale_information(self) -> float:
        """Information on its log scale from the depths that the tracker carried here.

        With hardly any baseline, the views that priors share tie their scales by little more than noise.
        """
        shifts = self.anchors[:, :3, 3].ravel()
        extent = float(shifts @ shifts) * self.rho_typical**2
        return (
            SCALE.depth_information
            * len(self.chosen)
            * self.bundle().edgepoints.noise ** 2
            / (1 + (extent / SCALE.short_extent**2) ** 2) ** 2
        )

    def bundle(self) -> Bundle:
        if self._bundle is None:
            views = [view.edgemap for view in self.views]
            self._bundle = Bundle(
                self.host.edgemap, self.chosen, views, self.matches, self.depth[RHO], self.rho_typical, self.alpha
            )
        return self._bundle

    def linearise(self, anchors: np.ndarray | None = None) -> None:
        """Marginalise the edgepoints, at `anchors` or else where the graph has the views."""
        if not self.views:
            return
        if anchors is None:
            anchors, unit = relative_poses(*self._arguments())
            self.scale_offset = self.scale_offset - math.log(unit / self.unit)
            self.unit = unit
        first = not len(self.y)
        self.anchors = anchors
        self.Y, self.y = self.bundle().linearise(anchors)
        if first and self.leans_on_depths:
            self.scale_offset = math.log(typical(self.bundle().edgepoints.depth) / self.rho_typical)
            self.scale_information = max(self._scale_information(), SCALE.min_depth_information)

    def update_edgepoints(self) -> None:
        """Back-substitute the graph's step."""
        if not self.views:
            return
        edgepoints = self.bundle().edgepoints
        edgepoints.back_substitute(self.anchors, self.offsets())
        self.depth, self.alpha = edgepoints.state

    def keep_edgepoints(self, kept: np.ndarray) -> None:
        self.chosen = self.chosen[kept]
        self.alpha = self.alpha[kept]
        self.matches = self.matches.compress(kept, axis=1)
        self.depth = self.depth.compress(kept, axis=1)
        self.release()

    def release(self) -> None:
        """Free the working arrays. The matches remain, so it can be linearised again."""
        self._bundle = None


@kernel
def _normal_equations(
    poses: np.ndarray,
    anchors: np.ndarray,
    unit: float,
    slack: float,
    Y: np.ndarray,
    y: np.ndarray,
    scale_offset: float,
    information: float,
) -> tuple[np.ndarray, np.ndarray]:
    """H and g on the poses, of the term on the views' offsets and of that on the scale, which comes last."""
    offsets = relative_offsets(poses, anchors, unit, slack)
    jacobian = relative_jacobian(poses, anchors, offsets, unit, slack)
    size = len(y)
    whole = np.zeros((len(y) + 1, len(y) + 1))
    whole[size, size] = SCALE.damping + information
    gradient = np.zeros(size + 6)
    for row in range(size + 1):
        slope = y[row] if row < size else information * (offsets[size] - scale_offset)
        for column in range(size if row < size else 0):
            whole[row, column] = Y[row, column]
        for column in range(size if row < size else 0):  # apart, or how it is summed would depend on addresses
            slope += Y[row, column] * offsets[column]
        for column in range(size + 6):
            gradient[column] += slope * jacobian[row, column]
    return np.dot(jacobian.T, np.dot(whole, jacobian)), gradient
