"""What a camera's poses say of its IMU: whether it fits, its biases, gravity and scale (Campos et al., 2020)."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from se_slam_ros.sensors.imu.log import ACCELEROMETER_BIAS, GRAVITY, OF_RUN, ImuLog, Preintegration
from se_slam_ros.tuning import IMU

BIAS_SIGMA = np.repeat([IMU.gyroscope_bias_sigma, IMU.delay_sigma, IMU.accelerometer_bias_sigma], [3, 1, 3])
_G = float(-GRAVITY[2])


class ImuMismatch(Exception):
    """The IMU does not fit the camera. The message names the cause and the cure."""


class InertialStart(NamedTuple):
    metres: float  # the length of the map's unit
    scale_sigma: float  # as a share
    up: np.ndarray  # (3,) in the map
    tilt_sigma: float
    velocities: np.ndarray  # (N, 3) in metres a second, in the map's axes
    accelerometer_bias: np.ndarray

    def confirms(self, metres: float) -> bool:
        """Whether it has found up, and a unit of about this length."""
        is_sure = self.scale_sigma < IMU.max_checking_sigma and self.tilt_sigma < IMU.max_tilt_sigma
        return is_sure and abs(self.metres / metres - 1) < 3 * IMU.max_checking_sigma


def _steps(log: ImuLog, stamps: Sequence[int], biases: np.ndarray) -> dict[int, Preintegration]:
    steps = (log.integrate(start, end, biases) for start, end in pairwise(stamps))
    return {index: step for index, step in enumerate(steps) if step}


def fit_gyroscope(log: ImuLog, stamps: Sequence[int], R_map_imu: np.ndarray, biases: np.ndarray) -> np.ndarray | None:
    """`biases` with the gyroscope's bias and the delay that fit the camera's turns. None if these are too few."""
    biases = biases.copy()
    turns = Rotation.from_matrix(R_map_imu[:-1].swapaxes(1, 2) @ R_map_imu[1:])
    raw = steps = _steps(log, stamps, np.zeros(7))
    if len(raw) < IMU.start_min_steps:
        if not raw and len(stamps) > IMU.start_min_steps:
            raise ImuMismatch("no IMU samples lie at the images' stamps: stamp both by one clock, at 50 Hz or more")
        return None
    _check_units(log, stamps, turns)
    for _ in range(3):
        steps = _steps(log, stamps, biases) or raw
        integrated = Rotation.from_matrix([step.T[:3, :3] for step in steps.values()])
        residuals = (integrated.inv() * turns[list(steps)]).as_rotvec()
        weights = np.repeat(1 / np.hypot(IMU.turn_noise, np.linalg.norm(residuals, axis=1) / 3), 3)
        A = np.vstack([step.by_biases[3:6, OF_RUN] for step in steps.values()]) * weights[:, None]
        prior = np.diag(BIAS_SIGMA[OF_RUN] ** -2)
        change = np.linalg.solve(A.T @ A + prior, A.T @ (residuals.ravel() * weights) - prior @ biases[OF_RUN])
        biases[OF_RUN] += change
    left = np.linalg.norm((residuals.ravel() - A @ change / weights).reshape(-1, 3), axis=1)
    seen = turns[list(steps)].as_rotvec()
    if np.median(left) < IMU.max_turn_residual and np.mean(left) < max(
        IMU.max_residual_share * np.linalg.norm(seen.std(axis=0)), IMU.turn_noise
    ):
        return biases
    rest = Rotation.align_vectors(seen, integrated.as_rotvec())[1] / np.sqrt(len(seen))
    if np.median(left) < IMU.max_turn_residual / 3:
        return None
    if rest < np.mean(left) / 2:
        raise ImuMismatch("the IMU turns about other axes than the camera: check its mounting")
    raise ImuMismatch("the IMU and the camera turn at different times: stamp both by one clock, and check its mounting")


def _check_units(log: ImuLog, stamps: Sequence[int], turns: Rotation) -> None:
    at, values = log.since(stamps[0])
    values = values[at <= stamps[-1]]
    force, rate = (np.linalg.norm(part, axis=1).mean() for part in (values[:, 3:], values[:, :3]))
    if rate > 0.5 + 10 * turns.magnitude().sum() / ((stamps[-1] - stamps[0]) / 1e9):
        raise ImuMismatch("the IMU turns far faster than the camera: give radians a second, not degrees")
    if abs(force - 1) < 0.15 and np.linalg.norm(values[:, 3:], axis=1).std() < 0.25:
        raise ImuMismatch("the IMU's acceleration is about 1: give m/s², not g")
    if force < _G / 2:
        raise ImuMismatch("the IMU's acceleration lacks gravity: give the raw accelerometer, with gravity left in")
    if force > 2 * _G:
        raise ImuMismatch(f"the IMU's acceleration is about {force:.0f}: give m/s²")


def fit_gravity_and_scale(
    log: ImuLog, stamps: Sequence[int], T_map_cameras: np.ndarray, T_imu_camera: np.ndarray, biases: np.ndarray
) -> InertialStart | None:
    """Linear least squares in the velocities, the bias, gravity and the scale. None if nothing fits."""
    steps = _steps(log, stamps, biases)
    count = len(stamps)
    R = T_map_cameras[:, :3, :3] @ T_imu_camera[:3, :3].T
    positions = T_map_cameras[:, :3, 3]
    levers = -R @ T_imu_camera[:3, 3]  # from the camera to the IMU, in metres
    # Columns: the velocities, the change of bias, gravity, the scale, and the right side.
    blocks = np.zeros((len(steps), 6, 3 * count + 8))
    eye = np.eye(3)
    for rows, (k, step) in zip(blocks, steps.items(), strict=True):
        t = step.seconds
        here = slice(3 * k, 3 * k + 3)
        there = slice(3 * k + 3, 3 * k + 6)
        shift = rows[:3]
        speed = rows[3:]
        shift[:, here] = -t * eye
        shift[:, -5:-2] = -t * t / 2 * eye
        shift[:, -2] = positions[k + 1] - positions[k]
        shift[:, -1] = R[k] @ step.T[:3, 3] - levers[k + 1] + levers[k]
        speed[:, here] = -eye
        speed[:, there] = eye
        speed[:, -5:-2] = -t * eye
        speed[:, -1] = R[k] @ step.velocity
        shift[:, -8:-5] = -R[k] @ step.by_biases[:3, ACCELEROMETER_BIAS]
        speed[:, -8:-5] = -R[k] @ step.by_biases[6:, ACCELEROMETER_BIAS]
        shift /= np.hypot(IMU.shift_noise, IMU.force_noise * np.sqrt(t**3 / 3))
        speed /= IMU.force_noise * np.sqrt(t)
    A = blocks.reshape(-1, blocks.shape[-1])
    H = A[:, :-1].T @ A[:, :-1]
    g = A[:, :-1].T @ A[:, -1]
    H[np.diag_indices(len(H))] += np.concatenate([[1e-6] * 3 * count, BIAS_SIGMA[ACCELEROMETER_BIAS] ** -2, [1e-9] * 4])
    x = np.linalg.solve(H, g)
    for _ in range(3):  # gravity's size is known
        along = np.zeros(len(H))
        along[-4:-1] = x[-4:-1] / (np.linalg.norm(x[-4:-1]) + 1e-12)
        covariance = np.linalg.inv(H + 1e6 * np.outer(along, along))
        x = covariance @ (g + 1e6 * _G * along)
    chi_square = max(float(np.sum((A[:, :-1] @ x - A[:, -1]) ** 2)) / max(3 * len(steps) - 9, 1), 0.25)
    sigmas = np.sqrt(np.abs(covariance.diagonal()) * chi_square)
    if not np.isfinite(x).all():
        return None
    return InertialStart(
        metres=float(x[-1]),
        scale_sigma=float(sigmas[-1] / max(x[-1], 1e-12)),
        up=-along[-4:-1],
        tilt_sigma=float(np.linalg.norm(sigmas[-4:-1]) / _G),
        velocities=x[:-7].reshape(-1, 3),
        accelerometer_bias=biases[ACCELEROMETER_BIAS] + x[-7:-4],
    )
