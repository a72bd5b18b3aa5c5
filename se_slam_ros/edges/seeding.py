"""A first guess of a pose from matched corners, for edges to refine: after a large step, or in a loop."""

from typing import NamedTuple

import cv2
import numpy as np
from scipy.spatial import KDTree

from se_slam_ros.edges import depth as depths
from se_slam_ros.edges.descriptors import match_descriptors
from se_slam_ros.edges.edgemap import Edgemap
from se_slam_ros.messages import RHO, SIGMA
from se_slam_ros.tuning import FEATURES


class View(NamedTuple):
    edgemap: Edgemap
    depth: np.ndarray  # sigma is infinite where it is not known well
    features: np.ndarray


def pose_from_features(candidate: View, current: Edgemap, features: np.ndarray) -> np.ndarray | None:
    """T_current_candidate by PnP with RANSAC. A keypoint's depth is that of the edgepoints around it."""
    known = np.isfinite(candidate.depth[SIGMA])
    if known.sum() < FEATURES.min_inliers:
        return None
    old, new = matched_pixels(candidate.features, features)
    if len(old) < FEATURES.min_inliers:
        return None
    distances, near = KDTree(candidate.edgemap.pixels[known], balanced_tree=False).query(old, 3)
    rho = np.median(candidate.depth[RHO, known][near], axis=1)
    bearings = current.camera.unproject(new)
    points = candidate.edgemap.camera.unproject(old) / np.maximum(rho, 1e-3 * depths.typical(candidate.depth))[:, None]
    on_edge = distances[:, 0] < 8
    return pose_from_points(points[on_edge], bearings[on_edge], current.camera.fx)


def pose_from_points(points: np.ndarray, bearings: np.ndarray, focal: float) -> np.ndarray | None:
    """T_camera_points of a camera that sees most of the points (N, 3) at these bearings."""
    usable = (bearings[:, 2] > 0.2) & np.isfinite(points).all(axis=1)
    if usable.sum() < FEATURES.min_inliers:
        return None
    found, turn, shift, inliers = cv2.solvePnPRansac(
        points[usable],
        bearings[usable, :2] / bearings[usable, 2:],
        np.eye(3),
        np.zeros(4),
        iterationsCount=200,
        reprojectionError=FEATURES.max_reprojection / focal,
        flags=cv2.SOLVEPNP_AP3P,
    )
    if not found or inliers is None or len(inliers) < FEATURES.min_inliers or not np.isfinite([turn, shift]).all():
        return None
    return np.block([[cv2.Rodrigues(turn)[0], shift], [0, 0, 0, 1]])


def matched_pixels(old: np.ndarray, new: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of the features that two images share, (N, 2) in each."""
    if min(len(old), len(new)) < FEATURES.min_inliers:
        return np.empty((0, 2)), np.empty((0, 2))
    matches = match_descriptors(*(np.ascontiguousarray(each["descriptor"]).view(np.uint64) for each in (old, new)))
    return _pixels(old[matches >= 0]), _pixels(new[matches[matches >= 0]])


def _pixels(features: np.ndarray) -> np.ndarray:
    return np.stack([features["u"], features["v"]], axis=1)
