"""Wheels as the tracker's source of motion.

To overrule wheels that turn, the camera may change only the speed and the turn, and only edgepoints with a history
vote. With six degrees of freedom, a person would pass for slip.
"""

import math
from dataclasses import replace

import numpy as np

from se_slam_ros.config import Config
from se_slam_ros.frontend.frame import Frame
from se_slam_ros.frontend.motion_source import MotionSource, Origin, Outcome
from se_slam_ros.frontend.prediction import Motion, Prediction
from se_slam_ros.frontend.segment import SegmentTracker
from se_slam_ros.geometry import se3
from se_slam_ros.messages import SensorMessage, one_of
from se_slam_ros.sensors.mounting import mounting_of
from se_slam_ros.sensors.wheels.log import OdometryLog, OdometrySample
from se_slam_ros.sensors.wheels.reading import (
    FORWARD,
    OF_ODOMETRY,
    TURN_GAIN,
    YAW,
    WheelEstimate,
    WheelReading,
    corrected_mounting,
    wheel_step,
)
from se_slam_ros.sensors.wheels.turns import TurnCheck
from se_slam_ros.sensors.wheels.twist import TwistIntegrator
from se_slam_ros.states import Event, Validation, after
from se_slam_ros.tuning import WHEELS

_JITTER = np.array(WHEELS.jitter)
_ROCKING = np.array(WHEELS.rocking)
_ACCELERATION = np.array(WHEELS.acceleration)
_CALIBRATED_SIGMA = WHEELS.calibrated_share * np.array(WHEELS.calibration_sigma)
_SKID = np.isin(range(6), (FORWARD, YAW)).astype(float)


class Wheels(MotionSource):
    """Give its `log` the odometry, and set `T_base_camera` unless the settings have it."""

    name = "wheels"

    def __init__(self, config: Config) -> None:
        self.log = OdometryLog()
        self.twists = TwistIntegrator()  # for those who get messages, and not only poses
        self.T_base_camera = mounting_of(config.camera_mounting)
        self._given_height = config.camera_height
        self._calibration = np.zeros(6)  # as the back end last said
        self._turns = TurnCheck()
        self._last: WheelReading | None = None
        self._last_ns = 0
        self._unknown_s = 0.0
        self._height_note = ""  # what was made of a first pose that is not at zero
        self._last_with_reading: Frame | None = None  # the segment's last frame that has a reading which counts
        self._outlier_share = 0.0  # of the segment's recent steps

    @property
    def camera_height(self) -> float | None:
        """Above the floor, which the robot knows better than a map that drifts."""
        if self._last:
            return self._last.camera_height
        return self._given_height or (None if self.T_base_camera is None else float(self.T_base_camera[2, 3]))

    def predict(self, old: Frame, new: Frame, segment: SegmentTracker) -> Prediction | None:
        if not (self._last_with_reading and segment.placement.metric):
            return None
        before = _reading(old)
        now = _reading(new)
        if before and now:
            motion = self._motion(before, now).in_unit(segment.metres_per_unit)
        else:
            motion = self._constant_velocity(
                old, new, segment, _ACCELERATION * ((new.dejittered_ns - old.dejittered_ns) / 1e9) ** 2
            )
        if_blind = None
        if now and not self._broken:
            if_blind = motion if before else self._across_gap(old, now, segment)
        # Wheels that turn may spin or skid. Only those that stand are carried.
        standing = now and np.abs(now.rate).max() <= WHEELS.standing_rate
        return Prediction(
            motion=motion,
            sensors=(self.name,) if now else (),
            if_blind=if_blind,
            if_slipping=self._constant_velocity(old, new, segment, np.ones(6) if standing else _SKID),
            max_depth=2 * self._scene_depth / segment.metres_per_unit,
        )

    @property
    def is_sending(self) -> bool:
        return len(self.log) > 0

    def trouble(self) -> str:
        if (self._broken or self.validation is Validation.REJECTED) and self.log.repeats.is_frozen:
            return "the odometry's pose never changes, though the camera moves: check its encoders and its driver"
        if self._broken:
            return (
                "the camera keeps seeing another motion than the odometry reports, and goes on alone: "
                "check the wheels' grip and encoders"
            )
        if self._last or not len(self.log):
            return ""
        if self.T_base_camera is None:
            return "the camera's mounting is unknown: set 'camera_mounting', or give TF from the base to the camera"
        return "no odometry lies at the images' stamps: stamp both by one clock, and send 5 poses a second"

    def warnings(self) -> tuple[str, ...]:
        turns = self._turns.warning(1 + self._calibration[TURN_GAIN])
        return tuple(filter(None, [*self.twists.warnings(), *self.log.warnings(), self._height_note, turns]))

    def read(self, stamp_ns: int) -> WheelReading | None:
        """None without odometry at that time, or without a mounting."""
        sample = self.log.at(stamp_ns)
        self.log.forget_before(stamp_ns)
        T_base_camera = self.T_base_camera
        if T_base_camera is not None and np.abs(T_base_camera).max() > WHEELS.max_lever:
            T_base_camera = self._last.T_base_camera if self._last else None
        if sample is None or T_base_camera is None:
            return None
        jitter = self._jitter(sample)
        if self._last:
            drift, d_pose_d_calibration = self._last.sums_at(sample.T_odom_base, sample.unknown_s - self._unknown_s)
            height = self._last.camera_height + (T_base_camera[2, 3] - self._last.T_base_camera[2, 3])
            if not np.array_equal(T_base_camera, self._last.T_base_camera):
                swing = se3.log(T_base_camera @ se3.inverse(self._last.T_base_camera))
                jitter += np.abs(swing) * (WHEELS.joint_lag_s * 1e9 / max(abs(stamp_ns - self._last_ns), 1))
        else:
            drift = np.zeros((6, 6))
            d_pose_d_calibration = np.zeros((6, 2))
            height = self._given_height or self._first_height(sample.T_odom_base, T_base_camera)
        self._unknown_s, self._last_ns = sample.unknown_s, stamp_ns
        self._last = WheelReading(
            T_odom_base=sample.T_odom_base,
            T_base_camera=T_base_camera,
            camera_height=height,
            rate=sample.rate,
            drift=drift,
            d_pose_d_calibration=d_pose_d_calibration,
            jitter=jitter,
            rejected=self.validation is Validation.REJECTED,
        )
        return self._last

    def correct(self, estimates: tuple[SensorMessage, ...]) -> None:
        if estimate := one_of(estimates, WheelEstimate):
            self._calibration = estimate.calibration
            self.validation = after(self.validation, Event.FUSED)

    def begin_segment(self, segment: SegmentTracker) -> None:
        self._last_with_reading = segment.last if _accepted_reading(segment.last) else None
        self._outlier_share = 0.0

    def observe(self, old: Frame, new: Frame, outcome: Outcome, T_new_old: np.ndarray, segment: SegmentTracker) -> None:
        if _accepted_reading(new):
            self._last_with_reading = new
        before = _reading(old)
        now = _reading(new)
        if not (before and now) or outcome in (Outcome.BLIND, Outcome.UNAIDED):
            return
        T_new_old = se3.scaled(T_new_old, segment.metres_per_unit)
        if outcome is not Outcome.AGREED:
            error = T_new_old @ se3.inverse(self._motion(before, now).T)
            self._last = now.with_slip(se3.adjoint(now.T_base_camera) @ se3.log(error))
            new.replace_reading(self._last)
        if outcome is not Outcome.OUTVOTED:  # only the camera can call them broken
            self._check_turn(before, now, T_new_old, outcome is Outcome.OVERRULED)
            self._outlier_share += ((outcome is Outcome.OVERRULED) - self._outlier_share) / WHEELS.outlier_memory

    def origin(self, frame: Frame) -> Origin | None:
        if not (reading := _reading(frame)):
            return None
        T_odom_camera = reading.T_odom_base @ corrected_mounting(reading.T_base_camera, self._calibration)
        T_odom_camera[2, 3] = reading.camera_height
        return Origin(T_odom_camera, self._scene_depth, Event.FLOOR_FOUND)

    def displacement(self, old: Frame, new: Frame) -> Motion | None:
        before = _accepted_reading(old)
        now = _accepted_reading(new)
        return self._motion(before, now) if before and now else None

    def has_moved(self, old: Frame, new: Frame) -> bool:
        before = _reading(old)
        now = _reading(new)
        if before and now:
            changes = [now.T_odom_base - before.T_odom_base, now.T_base_camera - before.T_base_camera]
            return bool(np.abs(changes).max() >= 2 * max(WHEELS.jitter))
        return before is not now

    def can_dead_reckon(self, frame: Frame, segment: SegmentTracker) -> bool:
        if not (self._last_with_reading and segment.placement.metric) or self._broken:
            return False
        return bool(_reading(frame)) or frame.stamp_ns <= segment.last.stamp_ns + WHEELS.max_outage_ns

    def reject(self, frames: list[Frame]) -> None:
        self._calibration = np.zeros(6)
        for frame in frames:
            if reading := _reading(frame):
                frame.replace_reading(replace(reading, rejected=True))

    @property
    def _broken(self) -> bool:
        return self._outlier_share > 0.5

    @property
    def _scene_depth(self) -> float:
        return 1.0 + WHEELS.depth_a_height * abs(self.camera_height or 0.0)

    def _jitter(self, sample: OdometrySample) -> np.ndarray:
        rocking = _ROCKING * min(math.hypot(*sample.rate[:3]) / WHEELS.rocking_speed, 1.0)
        by_stamp = np.abs(sample.rate) * (WHEELS.stamp_jitter_s + self.log.repeats.stamp_sigma_s)
        return np.asarray(_JITTER + rocking + by_stamp + _ACCELERATION * sample.guessed_s**2 / 2)

    def _first_height(self, T_odom_base: np.ndarray, T_base_camera: np.ndarray) -> float:
        """Of the camera. Some drivers give the height of the base above the floor as z, and some an altitude."""
        z = T_odom_base[2, 3]
        is_altitude = not -WHEELS.height_tolerance <= z <= WHEELS.max_base_height
        if abs(z) > WHEELS.height_tolerance:
            meaning = "an altitude, with the base on the floor" if is_altitude else "the base's height above the floor"
            self._height_note = (
                f"the odometry begins at z = {z:.2f} m, which is taken as {meaning}: set 'camera_height' if it is not"
            )
        return float(T_odom_base[2, :3] @ T_base_camera[:3, 3] + (0.0 if is_altitude else z))

    def _check_turn(self, old: WheelReading, new: WheelReading, T_new_old: np.ndarray, is_overruled: bool) -> None:
        """Wheels that spin are wrong in the distance too, and say nothing of their gain."""
        reported = se3.log(se3.relative(old.T_odom_base, new.T_odom_base))
        seen = se3.log(old.T_base_camera @ se3.inverse(new.T_base_camera @ T_new_old))
        flow = abs(seen[FORWARD]) + abs(seen[YAW]) * self._scene_depth  # metres, at the scene
        if abs(seen[FORWARD] - reported[FORWARD]) < WHEELS.max_slip * flow:
            self._turns.add(reported[YAW], seen[YAW], is_overruled, 1 + self._calibration[TURN_GAIN])

    def _motion(self, old: WheelReading, new: WheelReading) -> Motion:
        """The camera's, in metres, with what is known of the wheels' errors."""
        step = wheel_step(old, new)
        T_base_camera = corrected_mounting(new.T_base_camera, self._calibration)
        errors, sigmas = self._calibration[OF_ODOMETRY].copy(), _CALIBRATED_SIGMA.copy()
        if gain := self._turns.gain:
            errors[TURN_GAIN], sigmas[TURN_GAIN] = gain - 1, WHEELS.doubted_gain_sigma
        T_old_new = step.T_old_new @ se3.exp(step.by_calibration @ errors)
        T = se3.relative(T_old_new @ T_base_camera, corrected_mounting(old.T_base_camera, self._calibration))
        to_camera = se3.adjoint(se3.inverse(T_base_camera))
        by_mounting = (np.eye(6) - se3.adjoint(T))[:, 3:]
        by_calibration = np.hstack([to_camera @ step.by_calibration, by_mounting]) * sigmas
        return Motion(T, to_camera @ step.covariance @ to_camera.T + by_calibration @ by_calibration.T)

    def _constant_velocity(self, old: Frame, new: Frame, segment: SegmentTracker, sigmas: np.ndarray) -> Motion:
        """The step without the odometry: at a constant velocity, along those axes of the base that have a sigma."""
        assert self._last is not None
        before, now = _reading(old), _reading(new)
        ends = (before, now) if before and now else (self._last, self._last)
        T_base_old, T_base_new = (corrected_mounting(end.T_base_camera, self._calibration) for end in ends)
        T_steady = se3.scaled(segment.steady_motion(old, new), segment.metres_per_unit)
        twist = np.where(sigmas > 0, se3.log(T_base_new @ T_steady @ se3.inverse(T_base_old)), 0.0)
        T = se3.relative(T_base_new, se3.exp(twist) @ T_base_old)
        to_camera = se3.adjoint(se3.inverse(T_base_new))
        variances = (sigmas + 3 * _JITTER + _ROCKING) ** 2
        return Motion(T, (to_camera * variances) @ to_camera.T).in_unit(segment.metres_per_unit)

    def _across_gap(self, old: Frame, now: WheelReading, segment: SegmentTracker) -> Motion:
        """Odometry that has come back knows the way since it was last heard."""
        last = self._last_with_reading
        before = last and _reading(last)
        assert last and before
        motion = self._motion(before, now).in_unit(segment.metres_per_unit)
        return motion._replace(T=motion.T @ se3.relative(last.T_segment_camera, old.T_segment_camera))


def _reading(frame: Frame) -> WheelReading | None:
    return one_of(frame.readings, WheelReading)


def _accepted_reading(frame: Frame) -> WheelReading | None:
    reading = _reading(frame)
    return None if reading is None or reading.rejected else reading
