"""The length of a map's unit in metres, from the steps that the camera and the wheels both measured."""

import numpy as np
from scipy.spatial.transform import Rotation

from se_slam_ros.errors import NotMetric
from se_slam_ros.tuning import WHEELS


def scale_from_odometry(T_map_cameras: np.ndarray, T_odom_cameras: np.ndarray) -> float:
    """Of the same poses (N, 4, 4), in the order of time. Steps that slipped, or were pushed, are left out."""
    seen, seen_turns = _steps(T_map_cameras)
    driven, driven_turns = _steps(T_odom_cameras)
    units = np.linalg.norm(seen, axis=1) + 1e-12
    metres = np.linalg.norm(driven, axis=1) + 1e-12
    if metres.sum() < WHEELS.min_travel or len(metres) < WHEELS.min_steps:
        raise NotMetric("the odometry covers too little travel: drive the first metres by hand")

    turning = np.linalg.norm(seen_turns, axis=1).sum() + np.linalg.norm(driven_turns, axis=1).sum()
    if turning > 2 * WHEELS.min_turning and np.linalg.norm(seen_turns - driven_turns, axis=1).sum() > turning / 2:
        raise NotMetric(
            "the odometry and the camera turn at different times or about different axes: "
            "check that both are stamped by one clock, that the odometry's z is up, and the camera's mounting"
        )

    weights = np.sqrt(units * metres)  # next to nothing where either stood still
    aligned = np.sum(seen * driven, axis=1) > np.cos(WHEELS.max_veer) * units * metres
    if weights[aligned].sum() < weights.sum() / 2:
        raise NotMetric(
            "the odometry and the camera move in different directions: "
            "check the camera's mounting, and that the odometry is the pose of the base, x forward and z up"
        )

    ratios = metres / units
    gripping = aligned & (np.abs(ratios / _commonest(ratios[aligned], weights[aligned]) - 1) < WHEELS.max_slip)
    if metres[gripping].sum() < WHEELS.min_travel or gripping.sum() < WHEELS.min_steps:
        raise NotMetric("the odometry and the camera agree on too little travel: drive on, without slipping")
    if gripping.sum() < np.count_nonzero(metres > WHEELS.min_step) / 2:
        raise NotMetric(
            "the odometry and the camera disagree on most of the path: "
            "if the wheels did not slip, tracking has gone astray, so map again with more edges in view"
        )
    return float(metres[gripping].sum() / units[gripping].sum())


def _steps(poses: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From each pose to the next, in its own axes: translations and rotation vectors, each (N - 1, 3)."""
    if len(poses) < 2:
        return np.empty((0, 3)), np.empty((0, 3))
    motions = np.linalg.solve(poses[:-1], poses[1:])
    return motions[:, :3, 3], Rotation.from_matrix(motions[:, :3, :3]).as_rotvec()


def _commonest(ratios: np.ndarray, weights: np.ndarray) -> float:
    """The ratio with the most weight around it. Slip only ever adds to a ratio, so it would drag a median along."""
    order = np.argsort(ratios)
    ratios = ratios[order]
    total = np.append(0, np.cumsum(weights[order]))
    low, high = (np.searchsorted(ratios, ratios * (1 + side * WHEELS.max_slip / 2)) for side in (-1, 1))
    best = (total[high] - total[low]).argmax()
    return float(np.median(ratios[low[best] : high[best]]))
