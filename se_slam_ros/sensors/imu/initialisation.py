"""Gravity and scale, from a camera's poses and an IMU's steps between them (after Campos et al., 2020).

The IMU's path, integrated twice, is the camera's times the scale, but for a start, a velocity, gravity and a bias. Both
paths are noisy, and least squares on either alone is biased. So this is a Gauss-Helmert fit, for each of a grid of the
two noise levels, and the fits are weighted by their restricted likelihood.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh, null_space

from se_slam_ros.backend.graph.keyframe import Keyframe
from se_slam_ros.sensors.imu.log import ACCELEROMETER_BIAS, GRAVITY, Preintegration
from se_slam_ros.tuning import IMU

_BIAS, _GRAVITY, _SCALE = slice(0, 3), slice(3, 6), 6  # of the unknowns
_PRIOR = np.diag([IMU.accelerometer_bias_sigma**-2] * 3 + [1e-9] * 4)
_POSE_LEVELS, _FORCE_LEVELS = (grid.ravel() for grid in np.mgrid[-3:4:8j, -2:2:9j])  # logs of sigmas over the expected
_ITERATIONS = 5


class InertialPath(NamedTuple):
    """Keyframes of a map, and what the IMU has measured between them."""

    keyframes: Sequence[Keyframe]
    steps: Sequence[Preintegration | None]
    T_imu_camera: np.ndarray
    scene_depth: float  # in the map's unit: the poses' noise grows with it
    force_noise: float  # m/s² over the root of a Hz, as expected


class InertialFit(NamedTuple):
    metres: float  # the length of the map's unit; negative if the accelerometer's sign is
    scale_sigma: float  # as a share
    up: np.ndarray  # (3,) in the map
    tilt_sigma: float
    gravity_gain: float  # the size of gravity as the accelerometer has it, over the true one
    accelerometer_bias: np.ndarray

    def confirms(self, metres: float) -> bool:
        """Whether it has found up, and a unit of about this length."""
        is_sure = self.scale_sigma < IMU.max_checking_sigma and self.tilt_sigma < IMU.max_tilt_sigma
        return is_sure and abs(self.metres / metres - 1) < 3 * IMU.max_checking_sigma


def fit_gravity_and_scale(path: InertialPath) -> InertialFit | None:
    """None if the steps are too few."""
    stamps_ns = np.array([keyframe.moment.stamp_ns for keyframe in path.keyframes])
    T_map_cameras = np.array([keyframe.T_map_camera for keyframe in path.keyframes])
    seconds = (stamps_ns - stamps_ns[0]) / 1e9
    to_modes, force_variances = _modes(seconds, [step is None for step in path.steps])
    if len(force_variances) < IMU.start_min_steps - 1:
        return None
    integrated, by_bias = _integrated(path, T_map_cameras[:, :3, :3] @ path.T_imu_camera[:3, :3].T)
    by_gravity = seconds[:, None, None] ** 2 / 2 * np.eye(3)
    columns = np.dstack([-by_bias, -by_gravity, T_map_cameras[:, :3, 3], integrated])
    rows = np.tensordot(to_modes, columns, 1).reshape(-1, columns.shape[2])
    of_poses = (IMU.pose_noise * path.scene_depth * np.exp(_POSE_LEVELS[:, None])) ** 2
    of_forces = (path.force_noise * np.exp(_FORCE_LEVELS[:, None])) ** 2 * np.repeat(force_variances, 3)
    x, covariances, costs = _gauss_helmert(rows[:, :-1], rows[:, -1], of_poses, of_forces)
    costs += (_POSE_LEVELS / IMU.pose_noise_spread) ** 2 + (_FORCE_LEVELS / IMU.force_noise_spread) ** 2
    weights = np.exp((costs.min() - costs) / 2)
    mean = np.average(x, axis=0, weights=weights)
    variances = np.average(covariances.diagonal(axis1=1, axis2=2) + (x - mean) ** 2, axis=0, weights=weights)
    if not np.isfinite(variances).all():
        return None
    gravity = float(np.linalg.norm(mean[_GRAVITY])) + 1e-12
    return InertialFit(
        metres=float(mean[_SCALE]),
        scale_sigma=float(np.sqrt(variances[_SCALE]) / (abs(mean[_SCALE]) + 1e-12)),
        up=-mean[_GRAVITY] / gravity,
        tilt_sigma=float(np.sqrt(variances[_GRAVITY].sum()) / gravity),
        gravity_gain=gravity / float(-GRAVITY[2]),
        accelerometer_bias=mean[_BIAS],
    )


def _integrated(path: InertialPath, R_map_imu: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The camera's positions (N, 3) from rest, without gravity or a bias, and their derivatives (N, 3, 3) by that."""
    positions = np.zeros((len(R_map_imu), 3, 4))  # each beside its derivatives
    velocity = np.zeros((3, 4))
    for k, step in enumerate(path.steps):
        if step:
            by_bias = step.by_biases[:, ACCELEROMETER_BIAS]
            applied = by_bias @ step.biases[ACCELEROMETER_BIAS]
            shift = R_map_imu[k] @ np.column_stack([step.T[:3, 3] - applied[:3], by_bias[:3]])
            positions[k + 1] = positions[k] + velocity * step.seconds + shift
            velocity = velocity + R_map_imu[k] @ np.column_stack([step.velocity - applied[6:], by_bias[6:]])
    return positions[:, :, 0] + R_map_imu @ path.T_imu_camera[:3, 3], positions[:, :, 1:]


def _modes(seconds: np.ndarray, gaps: Sequence[bool]) -> tuple[np.ndarray, np.ndarray]:
    """Sums (M, N) of positions whose noises are independent, and to which no stretch's start or velocity adds.

    A unit of the poses' noise gives each a variance of 1. Also returned are the variances (M,) from one of the forces'.
    """
    stretch = np.cumsum([0, *gaps])
    members = stretch == np.unique(stretch)[:, None]
    kept = null_space(np.vstack([members, members * seconds]))
    if not kept.size:
        return kept.T, np.empty(0)
    earlier, later = np.minimum.outer(seconds, seconds), np.maximum.outer(seconds, seconds)
    of_poses = np.eye(len(seconds)) + earlier / IMU.pose_walk_s
    of_forces = earlier**2 * (3 * later - earlier) / 6  # white noise, integrated twice
    variances, modes = eigh(kept.T @ of_forces @ kept, kept.T @ of_poses @ kept)
    return (kept @ modes).T, np.maximum(variances, 1e-12)


def _gauss_helmert(
    A: np.ndarray, y: np.ndarray, of_poses: np.ndarray, of_forces: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Fits A x = y, where A's last column and y have these variances, (H, 1) and (H, rows), under H hypotheses.

    Returns each one's x (H, 7), its covariance, and -2 times its log likelihood.
    """
    x = np.zeros((len(of_poses), A.shape[1]))
    J = np.tile(A, (len(x), 1, 1))
    for iteration in range(_ITERATIONS + 1):
        scale = x[:, _SCALE, None]
        variances = scale**2 * of_poses + of_forces
        errors = x @ A.T - y
        J[:, :, _SCALE] = A[:, _SCALE] - errors * scale * of_poses / variances  # the poses, less their noise
        weighted = J.swapaxes(1, 2) / variances[:, None]
        H = weighted @ J + _PRIOR
        if iteration < _ITERATIONS:
            x = x - np.linalg.solve(H, weighted @ errors[:, :, None] + (x @ _PRIOR)[:, :, None])[:, :, 0]
    costs = np.sum(errors**2 / variances + np.log(variances), axis=1) + np.sum(x @ _PRIOR * x, axis=1)
    return x, np.linalg.inv(H), costs + np.linalg.slogdet(H[:, :_SCALE, :_SCALE])[1]
