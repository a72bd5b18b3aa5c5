"""What a camera's turns say of a gyroscope: its bias and its delay, or else why it does not fit."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial.transform import Rotation

from se_slam_ros.sensors.imu.log import BIAS_SIGMA, GRAVITY, OF_RUN, ImuLog, Preintegration
from se_slam_ros.tuning import IMU

_G = float(-GRAVITY[2])


class ImuMismatch(Exception):
    """The IMU does not fit the camera. The message names the cause and the cure."""


def _steps(log: ImuLog, stamps: Sequence[int], biases: np.ndarray) -> dict[int, Preintegration]:
    return {index: step for index, step in enumerate(log.steps(stamps, biases)) if step}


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
    if np.median(left) < IMU.max_turn_residual / 3:
        return None
    seconds = np.array([step.seconds for step in raw.values()])[:, None]
    measured = Rotation.from_matrix([step.T[:3, :3] for step in raw.values()]).as_rotvec()
    raise ImuMismatch(_cause(turns[list(raw)].as_rotvec() / seconds, measured / seconds))


def _cause(seen: np.ndarray, measured: np.ndarray) -> str:
    """Of the two's turn rates (N, 3) being different: the simplest one that explains them."""
    seen, measured = seen - seen.mean(axis=0), measured - measured.mean(axis=0)  # without the bias

    def left(linear: np.ndarray) -> float:
        return float(np.linalg.norm(measured - seen @ linear) / np.linalg.norm(measured))

    gain = np.linalg.norm(measured) / np.linalg.norm(seen)
    U, _, V = np.linalg.svd(seen.T @ measured)
    turned, mirrored = (gain * U * (1, 1, side * np.linalg.det(U @ V)) @ V for side in (1, -1))
    if left(gain * np.eye(3)) < min(IMU.max_residual_share, left(np.eye(3)) / 2):
        return f"the gyroscope reads {gain:.2g} times the camera's turns: check its range, and give radians a second"
    if left(mirrored) < min(2 * IMU.max_residual_share, left(turned) / 2):
        return "the IMU's axes are left-handed, as in a mirror: negate one of them, and check its mounting"
    if left(turned) < min(2 * IMU.max_residual_share, left(np.eye(3)) / 2):
        return "the IMU turns about other axes than the camera: check its mounting, and that they are right-handed"
    return "the IMU and the camera turn at different times: stamp both by one clock, and check its mounting"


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
    if force > 5 * _G:
        raise ImuMismatch(f"the IMU's acceleration is about {force:.0f}: give m/s²")
