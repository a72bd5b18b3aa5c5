"""The wheels' state at an image: their noise, and the errors of theirs that a camera can measure.

A `WheelReading` sums all that went before it, so any two give the motion between them, whatever was dropped or skipped.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from se_slam_ros.geometry import se3
from se_slam_ros.messages import SensorMessage, shaped
from se_slam_ros.result import WheelCalibration
from se_slam_ros.tuning import WHEELS

# The six numbers of a calibration.
TURN_GAIN = 0  # the share to add to each turn
VEER = 1  # radians to add a metre
DELAY = 2  # seconds by which the odometry's stamps are late
OF_ODOMETRY = slice(0, 3)  # those three
MOUNTING = slice(3, 6)  # a rotation vector that corrects the camera's mounting

FORWARD, LEFT, UP, ROLL, PITCH, YAW = range(6)  # of a twist in the base's axes
_PLANAR = np.isin(range(6), (FORWARD, LEFT, YAW))
_DRIFT_A_METRE = np.array(WHEELS.drift_a_metre)
_DRIFT_A_RADIAN = np.array(WHEELS.drift_a_radian)
_STEP_ERROR = np.array(WHEELS.step_error)


@dataclass(frozen=True, kw_only=True)
class WheelReading(SensorMessage):
    """Errors are summed from the first reading on. They are in this base's axes, since `odom`'s origin may be far."""

    T_odom_base: np.ndarray
    T_base_camera: np.ndarray
    camera_height: float  # above the floor
    rate: np.ndarray = shaped(6)  # twist a second, in the base's axes
    drift: np.ndarray = shaped(6, 6)  # covariance
    d_pose_d_calibration: np.ndarray = shaped(6, 2)  # by the turn gain and the veer
    jitter: np.ndarray = shaped(6)  # sigmas of this reading alone, in the base's axes
    rejected: bool = False  # the camera has contradicted this odometry, so it must agree on a map before it counts

    @property
    def base_height(self) -> float:
        return float(self.camera_height - self.T_base_camera[2, 3])

    def with_slip(self, twist: np.ndarray) -> "WheelReading":
        """With the variance of a last step that was wrong by this twist of the base."""
        sigmas = WHEELS.slip * np.repeat([np.linalg.norm(twist[:3]), np.linalg.norm(twist[3:])], 3)
        return replace(self, drift=self.drift + np.diag(sigmas**2))

    def sums_at(self, T_odom_base: np.ndarray, unknown_s: float) -> tuple[np.ndarray, np.ndarray]:
        """`drift` and `d_pose_d_calibration` after one more step, of which so many seconds are a guess."""
        step = se3.log(se3.relative(self.T_odom_base, T_odom_base))
        metres = math.hypot(*step[:3])
        radians = math.hypot(*step[3:])
        variances = metres * _DRIFT_A_METRE**2 + radians * _DRIFT_A_RADIAN**2 + (metres * _STEP_ERROR) ** 2
        variances += unknown_s**4 * _PLANAR
        from_old = se3.adjoint(se3.relative(T_odom_base, self.T_odom_base))
        halfway = se3.adjoint(se3.exp(-step / 2))
        return (
            from_old @ self.drift @ from_old.T + np.diag(variances),
            from_old @ self.d_pose_d_calibration + np.outer(halfway[:, YAW], [step[YAW], step[FORWARD]]),
        )


@dataclass(frozen=True, kw_only=True)
class WheelEstimate(SensorMessage):
    """From the back end, while the wheels constrain the map."""

    calibration: np.ndarray = shaped(6)


class WheelStep(NamedTuple):
    """From one reading to a later one, with errors in the later base's axes."""

    T_old_new: np.ndarray
    covariance: np.ndarray  # (6, 6)
    by_calibration: np.ndarray  # (6, 3): by the turn gain, the veer and the delay


def wheel_step(old: WheelReading, new: WheelReading) -> WheelStep:
    T_old_new = se3.relative(old.T_odom_base, new.T_odom_base)
    from_old = se3.adjoint(se3.inverse(T_old_new))
    covariance = new.drift + from_old @ (np.diag(old.jitter**2) - old.drift) @ from_old.T
    by_gain_and_veer = new.d_pose_d_calibration - from_old @ old.d_pose_d_calibration
    by_delay = new.rate - from_old @ old.rate
    return WheelStep(T_old_new, covariance + np.diag(new.jitter**2), np.column_stack([by_gain_and_veer, by_delay]))


def corrected_mounting(T_base_camera: np.ndarray, calibration: np.ndarray) -> np.ndarray:
    return T_base_camera @ se3.exp(np.append(np.zeros(3), calibration[MOUNTING]))


def described(calibration: np.ndarray) -> WheelCalibration:
    roll, pitch, yaw = np.degrees(se3.T_BODY_OPTICAL[:3, :3] @ calibration[MOUNTING]).tolist()
    gain, veer, delay = calibration[[TURN_GAIN, VEER, DELAY]].tolist()
    return WheelCalibration(1 + gain, math.degrees(veer), delay, (roll, pitch, yaw))
