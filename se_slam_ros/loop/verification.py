"""Is this the same place? Features propose a pose; edges refine it and have the last word (paper, section IX-A)."""

from typing import NamedTuple

import cv2
import numpy as np
from scipy.spatial import KDTree

from se_slam_ros.edges import depth as depths
from se_slam_ros.edges.alignment import ANY_LIGHT, Alignment, align, match_nearest
from se_slam_ros.edges.edgemap import Edgemap
from se_slam_ros.geometry import se3
from se_slam_ros.messages import NO_MATCH, SUBPIXELS

MIN_FEATURES = 12
MIN_INLIERS = 150
MIN_SHARE = 0.5  # of the visible edgepoints that lie on an edge, both ways
MIN_AGREEMENT = 0.7  # share of the matches whose two depths agree, up to one scale
COARSENING = 4


class View(NamedTuple):
    edgemap: Edgemap
    depth: np.ndarray  # sigma is infinite where it is not known well
    features: np.ndarray


def certain(depth: np.ndarray) -> np.ndarray:
    """`depth` without its guesses."""
    known = depth[1] < 0.15 * np.maximum(depth[0], depths.typical(depth))
    return np.stack([depth[0], np.where(known, depth[1], np.float32(np.inf))])


def pose_from_features(candidate: View, current: Edgemap, features: np.ndarray) -> np.ndarray | None:
    """T_current_candidate by PnP with RANSAC. A keypoint's depth is that of the edgepoints around it."""
    known = np.isfinite(candidate.depth[1])
    if min(len(features), len(candidate.features), known.sum()) < MIN_FEATURES:
        return None
    theirs, ours = (np.ascontiguousarray(each["descriptor"]) for each in (candidate.features, features))
    pairs = cv2.BFMatcher(cv2.NORM_HAMMING).knnMatch(theirs, ours, k=2)
    matched = [best for best, second in pairs if best.distance < min(64, 0.85 * second.distance)]
    if len(matched) < MIN_FEATURES:
        return None
    old = _pixels(candidate.features[[match.queryIdx for match in matched]])
    new = _pixels(features[[match.trainIdx for match in matched]])
    distances, near = KDTree(candidate.edgemap.pixels[known], balanced_tree=False).query(old, 3)
    rho, bearings = np.median(candidate.depth[0, known][near], axis=1), current.camera.unproject(new)
    points = candidate.edgemap.camera.unproject(old) / np.maximum(rho, 1e-3 * depths.typical(candidate.depth))[:, None]
    usable = (distances[:, 0] < 8) & (bearings[:, 2] > 0.2) & np.isfinite(points).all(axis=1)
    if usable.sum() < MIN_FEATURES:
        return None
    found, turn, shift, inliers = cv2.solvePnPRansac(
        points[usable], bearings[usable, :2] / bearings[usable, 2:], np.eye(3), np.zeros(4),
        iterationsCount=200, reprojectionError=4 / current.camera.fx, flags=cv2.SOLVEPNP_AP3P,
    )  # fmt: skip
    if not found or inliers is None or len(inliers) < MIN_FEATURES or not np.isfinite([turn, shift]).all():
        return None
    return np.block([[cv2.Rodrigues(turn)[0], shift], [0, 0, 0, 1]])


def pose_from_edges(candidate: View, current: Edgemap, T_guess: np.ndarray) -> Alignment | None:
    """T_current_candidate by edge tracking, if enough edgepoints then lie on an edge."""

    def refined(T: np.ndarray) -> Alignment:
        stride = 1 + len(candidate.edgemap) // 2000
        return align(
            candidate.edgemap, candidate.depth, current, T, (5.0, 3.0, 1.5, 0.8), tolerance=ANY_LIGHT, stride=stride
        )

    found = refined(T_guess)
    if found.share < MIN_SHARE:  # look farther, which works where edges are few
        wide = align(
            candidate.edgemap, candidate.depth, _coarse(current), T_guess, (6.0, 4.0, 2.0, 1.0), tolerance=2.0, stride=5
        )
        found = refined(wide.T)
    return found if found.share >= MIN_SHARE and found.inliers >= MIN_INLIERS else None


def relative_scale(candidate: View, current: View, T_current_candidate: np.ndarray) -> float | None:
    """The length of the current keyframe's unit in the candidate's, if both saw the same shape in the same place."""
    old, new = candidate.edgemap, current.edgemap
    chosen = np.flatnonzero(np.isfinite(candidate.depth[1]))[::2].copy()
    matches = match_nearest(
        old.points, chosen, candidate.depth, T_current_candidate, new.points, new.lookup, new.camera.lens, ANY_LIGHT
    )
    chosen, matches = chosen[matches != NO_MATCH], matches[matches != NO_MATCH]
    rays = old.bearings[chosen] @ T_current_candidate[:3, :3].T + np.outer(
        candidate.depth[0, chosen], T_current_candidate[:3, 3]
    )
    rho_old, rho_new = candidate.depth[0, chosen] / np.linalg.norm(rays, axis=1), current.depth[0, matches]
    both = (current.depth[1, matches] < 0.1 * rho_new) & (candidate.depth[1, chosen] < 0.1 * candidate.depth[0, chosen])
    if both.sum() < MIN_INLIERS // 3:
        return None
    ratios = rho_new[both] / rho_old[both]
    scale = float(np.median(ratios))
    T_back = se3.scaled(se3.inverse(T_current_candidate), 1 / scale)
    back = align(new, current.depth, old, T_back, (1.0,), tolerance=ANY_LIGHT, stride=3)
    agreement = np.mean(np.abs(ratios / scale - 1) < 0.15)
    return scale if back.share >= MIN_SHARE and agreement >= MIN_AGREEMENT else None


def _pixels(features: np.ndarray) -> np.ndarray:
    return np.stack([features["u"], features["v"]], axis=1)


def _coarse(edgemap: Edgemap) -> Edgemap:
    """The same edgepoints in a smaller image, whose look-up reaches farther."""
    camera = edgemap.camera
    small = camera.resized(max(32, camera.width // COARSENING), max(32, camera.height // COARSENING))
    edges = edgemap.edges.copy()
    for axis, scale in (("u", small.width / camera.width), ("v", small.height / camera.height)):
        edges[axis] = np.maximum((edges[axis] + SUBPIXELS / 2) * scale - SUBPIXELS / 2, 0)
    return Edgemap(edges, small)
