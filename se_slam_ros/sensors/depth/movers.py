"""Things that move near the camera. Near edges say most about a step, so a person ahead would take the pose along."""

import numpy as np

from se_slam_ros.edges.alignment import Alignment, align
from se_slam_ros.frontend.frame import Frame
from se_slam_ros.frontend.segment import SegmentTracker
from se_slam_ros.geometry import se3
from se_slam_ros.messages import NO_MATCH, RHO, SIGMA
from se_slam_ros.tuning import MOVERS, TRACKING


class Movers:
    """For a while after the foreground has shown another step than the background, only that is tracked."""

    def __init__(self) -> None:
        self._until_ns = 0
        self._last_drag: np.ndarray | None = None  # m/s: by which the foreground pulled at the last step
        self._ignored: tuple[Frame, np.ndarray] | None = None  # edgepoints of that frame

    def exclude(self, old: Frame, new: Frame, segment: SegmentTracker) -> None:
        """Before `new` is tracked from `old`, which has measured depths. What has none takes no part in that."""
        if (background := _background(old.depth)) is None or len(new.edgemap) < TRACKING.min_inliers:
            return
        far_depth = old.depth.copy()
        far_depth[SIGMA, ~background] = np.inf
        far = _aligned(old, far_depth, new, segment.steady_motion(old, new))
        if far.inlier_ratio < TRACKING.good_inlier_ratio or far.inliers < TRACKING.min_inliers:
            return
        drag = _drag(old, new, far, segment)
        is_wary = new.stamp_ns < self._until_ns
        last, self._last_drag = self._last_drag, drag
        # The errors of depths drag too, but not twice in a row the same way.
        if drag is not None and (is_wary or (last is not None and _cosine(drag, last) > MOVERS.min_cosine)):
            self._until_ns = new.stamp_ns + MOVERS.wary_ns
        if new.stamp_ns < self._until_ns:
            old.depth = far_depth
            self._ignored = old, ~background

    def suspect(self, frame: Frame) -> bool:
        """Whether something near seems to move, or lately has."""
        return self._last_drag is not None or frame.stamp_ns < self._until_ns

    def unmatch(self, old: Frame, new: Frame) -> None:
        """After that, so that the back end does not follow them either."""
        if self._ignored and self._ignored[0] is old and len(new.matches):
            new.matches[self._ignored[1].take(new.matches, mode="clip")] = NO_MATCH
        self._ignored = None


def _background(depth: np.ndarray) -> np.ndarray | None:
    """Which edgepoints are far, if both they and the others are enough for a step of their own."""
    known = depth[SIGMA] < MOVERS.max_sigma * depth[RHO]
    if len(rho := depth[RHO].compress(known)) < MOVERS.min_background:
        return None
    rank = int(MOVERS.farthest * len(rho))
    far = known & (depth[RHO] < MOVERS.depth_ratio * np.partition(rho, rank)[rank])
    return far if MOVERS.min_background <= np.count_nonzero(far) <= len(far) - MOVERS.min_background else None


def _drag(old: Frame, new: Frame, far: Alignment, segment: SegmentTracker) -> np.ndarray | None:
    """The velocity that the foreground adds to the background's, if the background then fits clearly worse."""
    seconds = max(new.dejittered_ns - old.dejittered_ns, 1) / 1e9
    if se3.turns_more_than(far.T, MOVERS.max_turn_rate * seconds):
        return None
    offset = se3.log(_aligned(old, old.depth, new, far.T).T @ se3.inverse(far.T))
    drag = offset[:3] * segment.metres_per_unit / seconds
    is_strained = offset @ far.information @ offset > MOVERS.max_strain * far.inliers
    is_large = np.linalg.norm(offset[:3]) > MOVERS.min_share * np.linalg.norm(far.T[:3, 3])
    return drag if is_strained and is_large and np.linalg.norm(drag) > MOVERS.min_speed else None


def _aligned(old: Frame, depth: np.ndarray, new: Frame, T_guess: np.ndarray) -> Alignment:
    stride = max(1, int(np.count_nonzero(depth[SIGMA] < np.inf)) // MOVERS.sample)
    return align(old.levels[0], depth, new.levels[0], T_guess, (3.0, 1.5, 0.8), stride=stride)


def _cosine(a: np.ndarray, b: np.ndarray) -> float:
    return float(a @ b / (np.linalg.norm(a) * np.linalg.norm(b)))
