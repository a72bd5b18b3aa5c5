"""A relative prior: what one keyframe's edgepoints say of the poses of its views (paper, sections VIII-A and C)."""

import math
from dataclasses import dataclass, field

import numpy as np

from se_slam_ros.backend.graph.jacobians import relative_jacobian, relative_offsets, relative_poses, through_sparse
from se_slam_ros.backend.graph.keyframe import Keyframe
from se_slam_ros.backend.graph.scale import LogScale, information_of, log_ratio
from se_slam_ros.backend.graph.variables import Variable
from se_slam_ros.edges.bundle import Bundle
from se_slam_ros.jit import quick
from se_slam_ros.messages import NO_MATCH, RHO
from se_slam_ros.tuning import SCALE

_RIGID = 1e6  # as a slack: beside it no extent counts, so the unit holds


@dataclass(eq=False, kw_only=True)
class RelativePrior:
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
    unit: float  # its length in the map, before `scale`
    scale: LogScale
    anchors: np.ndarray  # (V, 4, 4) T_view_host, the linearisation point
    # The paper's names for H and b, on the twists of the anchors.
    Y: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))
    y: np.ndarray = field(default_factory=lambda: np.empty(0))
    scale_information: float = 0.0  # on its extent being what `unit` and `scale` make it
    tracker_depth: np.ndarray | None = None  # (2, n) the tracker's depths, while they tie it to `scale`
    measured_depth: np.ndarray | None = None  # (2, n) a sensor's
    in_box: np.ndarray | None = None  # (N,) uint8, of a cropped map: 0 for the host's edgepoints that are not shown
    _bundle: Bundle | None = None

    @property
    def is_rigid(self) -> bool:
        """Measured depths give it lengths. Its `scale` is then held, and it has no freedom of scale."""
        return self.measured_depth is not None

    @property
    def keyframes(self) -> list[Keyframe]:
        return [self.host, *self.views]

    @property
    def variables(self) -> list[Variable]:
        return [self.host, *self.views, self.scale]

    @property
    def match_count(self) -> int:
        return int(np.count_nonzero(self.matches != NO_MATCH))

    def seen_from(self, keyframe: Keyframe) -> np.ndarray:
        """(n,) whether each of its edgepoints has a match there."""
        if keyframe not in self.views:
            return np.zeros(len(self.chosen), bool)
        return np.asarray(self.matches[self.views.index(keyframe)] != NO_MATCH)

    def _arguments(self) -> tuple[np.ndarray, np.ndarray, float, float]:
        poses = np.array([keyframe.T_map_camera for keyframe in self.keyframes])
        slack = _RIGID if self.is_rigid else SCALE.slack / self.rho_typical
        return poses, self.anchors, self.unit * math.exp(self.scale.value), slack

    def present_unit(self) -> float:
        return relative_poses(*self._arguments())[1]

    def offsets(self) -> np.ndarray:
        """The twists (V, 6) from the linearisation point to where the graph has the views."""
        return relative_offsets(*self._arguments())[:-1].reshape(-1, 6)

    def displacement(self) -> float:
        """The largest offset, as the angle by which it moves a typical edgepoint."""
        return _largest_offset(relative_offsets(*self._arguments()), float(self.rho_typical))

    def cost(self) -> float:
        offsets = relative_offsets(*self._arguments())
        on_scale = self.scale_information * offsets[-1] ** 2
        return float(offsets[:-1] @ (self.Y @ offsets[:-1] + 2 * self.y) + on_scale)

    def is_contradicted(self) -> bool:
        """Whether the other factors have pulled its views far from where its matches fit best."""
        if not self.views:
            return False
        gradient = self.Y @ self.offsets().ravel() + self.y
        excess = gradient @ np.linalg.pinv(self.Y, 1e-8, hermitian=True) @ gradient
        return bool(excess > SCALE.max_excess_error * max(self.match_count, 1))

    def normal_equations(self) -> tuple[np.ndarray, np.ndarray]:
        return _normal_equations(*self._arguments(), self.Y, self.y, self.scale_information)

    def bundle(self) -> Bundle:
        if self._bundle is None:
            views = [view.edgemap for view in self.views]
            self._bundle = Bundle(
                self.host.edgemap,
                self.chosen,
                views,
                self.matches,
                self.depth[RHO],
                self.rho_typical,
                self.alpha,
                self.measured_depth,
            )
        return self._bundle

    def linearise(self, anchors: np.ndarray | None = None) -> None:
        """Marginalise the edgepoints, at `anchors` or else where the graph has the views."""
        if not self.views:
            return
        self.anchors = relative_poses(*self._arguments())[0] if anchors is None else anchors
        self.Y, self.y = self.bundle().linearise(self.anchors)
        if self.tracker_depth is not None:
            ratio, sigma = log_ratio(self.bundle().edgepoints.depth, self.tracker_depth)
            growth = math.exp(ratio)
            self.tracker_depth = self.tracker_depth * np.float32(growth)
            self.unit *= growth
            self.scale_information = information_of(sigma)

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
        if self.measured_depth is not None:
            self.measured_depth = self.measured_depth.compress(kept, axis=1)
        self.release()

    def release(self) -> None:
        """Free the working arrays. The matches remain, so it can be linearised again."""
        self._bundle = None


@quick
def _largest_offset(offsets: np.ndarray, rho_typical: float) -> float:
    largest = 0.0
    for at in range(len(offsets) - 1):
        largest = max(largest, abs(offsets[at]) * (rho_typical if at % 6 < 3 else 1.0))
    return largest


@quick
def _normal_equations(
    poses: np.ndarray,
    anchors: np.ndarray,
    unit: float,
    slack: float,
    Y: np.ndarray,
    y: np.ndarray,
    information: float,
) -> tuple[np.ndarray, np.ndarray]:
    """H and g on the poses and the scale, of the views' offsets and of their extent, which comes last."""
    offsets = relative_offsets(poses, anchors, unit, slack)
    sparse, shifts = relative_jacobian(poses, anchors, offsets, unit, slack)
    size = len(y)
    H = np.empty((size + 1, size + 1))  # on the rows of `sparse`
    g = np.empty(size + 1)
    H[size, size], g[size] = information, information * offsets[size]
    for row in range(size):
        slope, against = y[row], 0.0
        for column in range(size):
            H[row, column] = Y[row, column]
        for column in range(size):  # apart, or how it is summed would depend on addresses
            slope += Y[row, column] * offsets[column]
            against += Y[row, column] * shifts[column]
        g[row] = slope
        H[row, size] = H[size, row] = -against
        H[size, size] += shifts[row] * against
        g[size] -= shifts[row] * slope
    return through_sparse(sparse, H, g)
