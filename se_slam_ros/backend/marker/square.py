"""The square that fits a tag's corners as posed cameras saw them, and how well they tell its side."""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

from se_slam_ros.tuning import MARKER

_UNIT_SQUARE = np.array([[-0.5, -0.5, 0], [0.5, -0.5, 0], [0.5, 0.5, 0], [-0.5, 0.5, 0]])


class Square(NamedTuple):
    log_side: float  # in the map's unit
    sigma: float  # of that
    residual: float  # px: the RMS distance of the corners from where they were seen


def fit_square(T_map_cameras: np.ndarray, bearings: np.ndarray, focal: float) -> Square | None:
    """Of poses (N, 4, 4) and the corners' bearings (N, 4, 3). None if the camera has hardly moved against the tag."""
    if len(bearings) < MARKER.min_sightings:
        return None
    rays = bearings @ T_map_cameras[:, :3, :3].swapaxes(1, 2)
    if np.linalg.norm(rays.std(axis=0), axis=1).max() * focal < MARKER.min_parallax:
        return None
    origins = T_map_cameras[:, None, :3, 3] - T_map_cameras[:, :3, 3].mean(axis=0)
    across = np.eye(3) - rays[..., None] * rays[..., None, :]
    corners = np.linalg.solve(across.sum(axis=0) + 1e-9 * np.eye(3), (across @ origins[..., None]).sum(axis=0))[..., 0]
    centre = corners.mean(axis=0)
    if not (side := np.linalg.norm(corners - np.roll(corners, 1, axis=0), axis=1).mean()):
        return None
    left, _, right = np.linalg.svd((corners - centre).T @ _UNIT_SQUARE)
    R_map_tag = left @ np.diag([1, 1, np.linalg.det(left @ right)]) @ right

    def residuals(step: np.ndarray) -> np.ndarray:
        turned = _UNIT_SQUARE @ (Rotation.from_rotvec(step[3:6]).as_matrix() @ R_map_tag).T
        seen = centre + side * (step[:3] + math.exp(min(step[6], 20.0)) * turned) - origins
        return np.ravel(seen / np.linalg.norm(seen, axis=2, keepdims=True) - rays) * focal

    fit = least_squares(residuals, np.zeros(7), loss="soft_l1", max_nfev=30)
    residual = math.sqrt(np.sum(fit.fun**2) / (4 * len(rays)))
    # The poses of neighbouring frames err alike, so more sightings of the same path say no more.
    variance = np.linalg.inv(fit.jac.T @ fit.jac + 1e-9 * np.eye(7))[6, 6] * len(rays) / MARKER.independent_sightings
    side_px = focal * np.linalg.norm(rays - np.roll(rays, 1, axis=1), axis=2).mean()
    sigma = math.hypot(max(residual, MARKER.noise) * math.sqrt(abs(variance)), MARKER.side_bias / side_px)
    return Square(math.log(side) + fit.x[6], sigma, residual)
