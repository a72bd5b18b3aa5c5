"""Wheels as a source of motion: their noise, and the errors of theirs that a camera can measure.

A `WheelReading` sums all that went before it, so any two give the motion between them, whatever was dropped or skipped.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from se_slam_ros.geometry import se3
from se_slam_ros.messages import WheelReading
from se_slam_ros.motion.motion import Motion
from se_slam_ros.motion.odometry_log import OdometryLog
from se_slam_ros.result import WheelCalibration
from se_slam_ros.tuning import WHEELS

# The six numbers of a calibration: shares of each turn and radians a metre to add, seconds by which the odometry's
# stamps are late, and a rotation vector that corrects the camera's mounting.
TURN_GAIN, VEER, DELAY, MOUNTING = 0, 1, 2, slice(3, 6)
CALIBRATION_SIGMA = np.array(WHEELS.calibration_sigma)

# Sigmas in the base's axes: forward, left, up, roll, pitch, yaw.
DRIFT_A_METRE = np.array(WHEELS.drift_a_metre)
DRIFT_A_RADIAN = np.array(WHEELS.drift_a_radian)
ERROR_A_STEP = np.array(WHEELS.step_error)
TREMOR = np.array(WHEELS.jitter)
ROCKING = np.array(WHEELS.rocking)
ACCELERATION = np.array(WHEELS.acceleration)


class WheelStep(NamedTuple):
    """From one reading to a later one, with errors in the later base's axes."""

    T_old_new: np.ndarray
    covariance: np.ndarray  # (6, 6)
    by_calibration: np.ndarray  # (6, 3): by the turn gain, the veer and the delay


def wheel_step(old: WheelReading, new: WheelReading) -> WheelStep:
    T_old_new = se3.relative(old.T_odom_base, new.T_odom_base)
    from_odom, from_old = se3.adjoint(se3.inverse(new.T_odom_base)), se3.adjoint(se3.inverse(T_old_new))
    covariance = from_odom @ (new.drift - old.drift) @ from_odom.T + (from_old * old.tremor**2) @ from_old.T
    by_calibration = np.column_stack([from_odom @ (new.leverage - old.leverage), new.rate - from_old @ old.rate])
    return WheelStep(T_old_new, covariance + np.diag(new.tremor**2), by_calibration)


def corrected_mounting(T_base_camera: np.ndarray, calibration: np.ndarray) -> np.ndarray:
    return T_base_camera @ se3.exp(np.append(np.zeros(3), calibration[MOUNTING]))


def described(calibration: np.ndarray) -> WheelCalibration:
    roll, pitch, yaw = np.degrees(se3.T_BODY_OPTICAL[:3, :3] @ calibration[MOUNTING]).tolist()
    gain, veer, delay = calibration[[TURN_GAIN, VEER, DELAY]].tolist()
    return WheelCalibration(1 + gain, math.degrees(veer), delay, (roll, pitch, yaw))


class Wheels:
    """Turns a robot's odometry into a reading for each image."""

    def __init__(self, T_base_camera: np.ndarray | None, camera_height: float = 0.0) -> None:
        self.log, self.T_base_camera, self._camera_height = OdometryLog(), T_base_camera, camera_height
        self.calibration = np.zeros(6)  # as the back end last said
        self.proven: bool | None = None  # whether the camera has found them right or wrong
        self._last: WheelReading | None = None
        self._unknown_s = 0.0

    @property
    def camera_height(self) -> float | None:
        """Above the floor, which the robot knows better than a map that drifts."""
        if self._last:
            return self._last.camera_height
        return self._camera_height or (None if self.T_base_camera is None else float(self.T_base_camera[2, 3]))

    def trouble(self) -> str:
        """Why odometry that was given has never given a reading, with the cure."""
        if self._last or not len(self.log):
            return ""
        if self.T_base_camera is None:
            return "the camera's mounting is unknown: set 'camera_mounting', or give TF from the base to the camera"
        return "no odometry lies at the images' stamps: stamp both by one clock, and send 5 poses a second"

    def read(self, stamp_ns: int) -> WheelReading | None:
        """Call once for each image, in their order. None without odometry at that time, or without a mounting."""
        sample, last = self.log.at(stamp_ns), self._last
        self.log.forget_before(stamp_ns)
        if sample is None or self.T_base_camera is None:
            return None
        T_odom_base, speed = sample.T_odom_base, math.hypot(*sample.rate[:3])
        drift, leverage = np.zeros((6, 6)), np.zeros((6, 2))
        if last:
            step, to_odom = se3.log(se3.relative(last.T_odom_base, T_odom_base)), se3.adjoint(T_odom_base)
            metres, radians = math.hypot(*step[:3]), math.hypot(*step[3:])
            variances = metres * DRIFT_A_METRE**2 + radians * DRIFT_A_RADIAN**2 + (metres * ERROR_A_STEP) ** 2
            variances += (sample.unknown_s - self._unknown_s) ** 4 * np.array([1, 1, 0, 0, 0, 1])
            drift = last.drift + to_odom @ np.diag(variances) @ to_odom.T
            halfway = se3.adjoint(last.T_odom_base @ se3.exp(step / 2))
            leverage = last.leverage + np.outer(halfway[:, 5], [step[5], step[0]])
        self._unknown_s = sample.unknown_s
        tremor = TREMOR + ROCKING * min(2 * speed, 1.0) + np.abs(sample.rate) * WHEELS.stamp_jitter_s
        self._last = WheelReading(
            T_odom_base=T_odom_base,
            T_base_camera=self.T_base_camera,
            camera_height=self._camera_height
            or (last.camera_height if last else (T_odom_base @ self.T_base_camera)[2, 3]),
            suspect=self.proven is False,
            rate=sample.rate,
            drift=drift,
            leverage=leverage,
            tremor=tremor + ACCELERATION * sample.guessed_s**2 / 2,
        )
        return self._last

    def camera_pose(self, reading: WheelReading) -> np.ndarray:
        """T_odom_camera, with the floor at z = 0."""
        T_odom_camera = reading.T_odom_base @ corrected_mounting(reading.T_base_camera, self.calibration)
        T_odom_camera[2, 3] = reading.camera_height
        return T_odom_camera

    def motion(self, old: WheelReading, new: WheelReading) -> Motion:
        """The camera's, in metres, with what has been learnt of the wheels' errors."""
        step, T_base_camera = wheel_step(old, new), corrected_mounting(new.T_base_camera, self.calibration)
        T_old_new = step.T_old_new @ se3.exp(step.by_calibration @ self.calibration[: DELAY + 1])
        T = se3.relative(T_old_new @ T_base_camera, T_base_camera)
        to_camera = se3.adjoint(se3.inverse(T_base_camera))
        doubts = np.hstack([to_camera @ step.by_calibration, (np.eye(6) - se3.adjoint(T))[:, 3:]])
        doubts *= WHEELS.calibrated_share * CALIBRATION_SIGMA
        return Motion(T, to_camera @ step.covariance @ to_camera.T + doubts @ doubts.T)

    def rolling_on(self, T_steady: np.ndarray, sigmas: np.ndarray) -> Motion:
        """The camera's motion without the odometry: like `T_steady`, along those axes of the base that have a sigma."""
        assert self._last is not None
        T_base_camera = corrected_mounting(self._last.T_base_camera, self.calibration)
        to_camera = se3.adjoint(se3.inverse(T_base_camera))
        planar = se3.adjoint(T_base_camera) @ se3.log(T_steady) * (sigmas > 0)
        sigmas = sigmas + 3 * TREMOR + ROCKING
        return Motion(se3.exp(to_camera @ planar), (to_camera * sigmas**2) @ to_camera.T)

    def overrule(self, expected: Motion, T_new_old: np.ndarray) -> WheelReading:
        """The last reading again, with the doubt that the camera has cast on its step by seeing another motion."""
        assert self._last is not None
        last = self._last
        offset = se3.adjoint(last.T_base_camera) @ se3.log(T_new_old @ se3.inverse(expected.T))
        sigmas = WHEELS.slip * np.repeat([np.linalg.norm(offset[:3]), np.linalg.norm(offset[3:])], 3)
        to_odom = se3.adjoint(last.T_odom_base)
        self._last = replace(last, drift=last.drift + (to_odom * sigmas**2) @ to_odom.T)
        return self._last
