"""Is this the same place? Features propose a pose; edges refine it and have the last word (paper, section IX-A)."""

import numpy as np

from se_slam_ros.edges.alignment import ANY_LIGHT, Alignment, align, match_nearest
from se_slam_ros.edges.edgemap import Edgemap
from se_slam_ros.edges.seeding import View
from se_slam_ros.geometry import se3
from se_slam_ros.messages import NO_MATCH, RHO, SIGMA, SUBPIXELS
from se_slam_ros.tuning import DEPTH_FILTER, LOOPS, MOVERS


def pose_from_edges(
    candidate: View, current: Edgemap, T_guess: np.ndarray, min_ratio: float = LOOPS.min_inlier_ratio
) -> Alignment | None:
    """T_current_candidate by edge tracking, if enough edgepoints then lie on an edge."""

    def refined(T: np.ndarray) -> Alignment:
        stride = 1 + len(candidate.edgemap) // 2000
        return align(
            candidate.edgemap,
            candidate.depth,
            current,
            T,
            (5.0, 3.0, 1.5, 0.8),
            photometric_gate=ANY_LIGHT,
            stride=stride,
        )

    found = refined(T_guess)
    if found.inlier_ratio < LOOPS.min_inlier_ratio:  # look farther, which works where edges are few
        wide = align(
            candidate.edgemap,
            candidate.depth,
            _coarse(current),
            T_guess,
            (6.0, 4.0, 2.0, 1.0),
            photometric_gate=2.0,
            stride=5,
        )
        found = max(found, refined(wide.T), key=lambda alignment: alignment.inlier_ratio)
    return found if found.inlier_ratio >= min_ratio and found.inliers >= LOOPS.min_inliers else None


def relative_scale(
    candidate: View, current: View, T_current_candidate: np.ndarray, min_ratio: float = LOOPS.min_inlier_ratio
) -> float | None:
    """The length of the current keyframe's unit in the candidate's, if both saw the same shape in the same place."""
    old, new = candidate.edgemap, current.edgemap
    chosen = np.flatnonzero(np.isfinite(candidate.depth[SIGMA]))[::2].copy()
    matches = match_nearest(
        old.points, chosen, candidate.depth, T_current_candidate, new.points, new.lookup, new.camera.lens, ANY_LIGHT
    )
    chosen = chosen[matches != NO_MATCH]
    matches = matches[matches != NO_MATCH]
    rays = old.bearings[chosen] @ T_current_candidate[:3, :3].T + np.outer(
        candidate.depth[RHO, chosen], T_current_candidate[:3, 3]
    )
    rho_old = candidate.depth[RHO, chosen] / np.linalg.norm(rays, axis=1)
    rho_new = current.depth[RHO, matches]
    both = (current.depth[SIGMA, matches] < 0.1 * rho_new) & (
        candidate.depth[SIGMA, chosen] < 0.1 * candidate.depth[RHO, chosen]
    )
    if both.sum() < LOOPS.min_inliers // 3:
        return None
    ratios = rho_new[both] / rho_old[both]
    scale = float(np.median(ratios))
    T_back = se3.scaled(se3.inverse(T_current_candidate), 1 / scale)
    back = align(new, current.depth, old, T_back, (1.0,), photometric_gate=ANY_LIGHT, stride=3)
    agreement = np.mean(np.abs(ratios / scale - 1) < DEPTH_FILTER.measured_sigma)
    return scale if back.inlier_ratio >= min_ratio and agreement >= LOOPS.min_depth_agreement else None


def background(view: View) -> View:
    """With the depths of only the farther half of its edgepoints, or of fewer if something near fills the view."""
    depth = view.depth.copy()
    if (known := np.isfinite(depth[SIGMA])).any():
        farthest, middle = np.quantile(depth[RHO, known], (MOVERS.farthest, 0.5))
        depth[SIGMA, depth[RHO] > min(middle, MOVERS.depth_ratio * farthest)] = np.inf
    return view._replace(depth=depth)


def _coarse(edgemap: Edgemap) -> Edgemap:
    """The same edgepoints in a smaller image, whose look-up reaches farther."""
    camera = edgemap.camera
    small = camera.resized(max(32, camera.width // LOOPS.coarsening), max(32, camera.height // LOOPS.coarsening))
    edges = edgemap.edges.copy()
    for axis, scale in (("u", small.width / camera.width), ("v", small.height / camera.height)):
        edges[axis] = np.maximum((edges[axis] + SUBPIXELS / 2) * scale - SUBPIXELS / 2, 0)
    return Edgemap(edges, small)
