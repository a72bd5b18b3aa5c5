"""The back end's work with an IMU: check it against the camera, start it, and chain its factors along a segment."""

from itertools import pairwise

import numpy as np

from se_slam_ros.backend.atlas.maps import Map, MappedPlace
from se_slam_ros.backend.graph import pose_graph
from se_slam_ros.backend.graph.inertial_factor import InertialFactor, inertial_factor
from se_slam_ros.backend.graph.keyframe import Keyframe
from se_slam_ros.backend.graph.variables import Parameters
from se_slam_ros.config import Config
from se_slam_ros.geometry import se3
from se_slam_ros.geometry.level import stood_on_floor
from se_slam_ros.messages import ImuSamples, InertialState
from se_slam_ros.motion.imu_log import ACCELEROMETER_BIAS, DELAY, GRAVITY, GYRO_BIAS, KEPT_NS, ImuLog
from se_slam_ros.motion.inertial_start import ERROR_SIGMA, Useless, fit_gravity_and_scale, fit_gyroscope
from se_slam_ros.result import ImuCalibration
from se_slam_ros.tuning import IMU

NO_SCALE = "the motion has not shown the IMU the scale: speed up, slow down or change direction"


class Inertia:
    def __init__(self, config: Config) -> None:
        self.log, self.calibration = ImuLog(), Parameters(id=-3)
        self.trouble = ""  # why it is of no use, with the cure
        self.confirmed = False  # its turns are the camera's
        self.end: tuple[Keyframe, Parameters] | None = None  # of the stored factors, once it constrains the segment
        self._noise = config.gyroscope_noise, config.accelerometer_noise
        self._T_imu_camera, self._bias, self._constrained = np.eye(4), np.zeros(3), 0
        self._velocities: dict[Keyframe, np.ndarray] = {}  # in the keyframes' own axes, from a start

    @property
    def errors(self) -> np.ndarray:
        return np.append(self.calibration.values[:4], self.end[1].values[3:] if self.end else self._bias)

    @property
    def prior(self) -> pose_graph.AbsolutePrior:
        return pose_graph.held_near(self.calibration, np.append(ERROR_SIGMA[:4], [1, 1]) / IMU.weight**0.5, np.zeros(6))

    def take(self, imu: ImuSamples) -> None:
        self.log.extend(imu.stamps_ns, imu.samples)
        self._T_imu_camera = imu.T_imu_camera

    def begin_segment(self) -> None:
        self._bias, self.end, self._velocities = self.errors[ACCELEROMETER_BIAS], None, {}
        self.calibration = Parameters(id=-3, values=self.calibration.values)  # the stored factors keep theirs

    def needs_place(self, keyframe: Keyframe) -> bool:
        """Whether the chain is getting too long to say anything. At a standstill it may, and the map does not grow."""
        if self.end is None or keyframe.moment[1] < self.end[0].moment[1] + IMU.place_period_ns:
            return False
        return bool(np.linalg.norm(keyframe.T_map_camera[:3, 3] - self.end[0].T_map_camera[:3, 3]) > IMU.standstill)

    def described(self) -> ImuCalibration | None:
        errors = self.errors
        biases = tuple(errors[GYRO_BIAS].tolist()), tuple(errors[ACCELEROMETER_BIAS].tolist())
        return ImuCalibration(*biases, float(errors[DELAY])) if self.confirmed else None

    def start(self, map_: Map, places: list[MappedPlace], first_id: int) -> np.ndarray | None:
        """Look at a segment's places after each new one. Returns S_world_map once the IMU can constrain them.

        It does so again whenever the whole map is due to be optimised. Until then, it levels a map that has no scale.
        """
        self._constrained = self._constrained + 1 if self.end else 0
        if self._constrained in IMU.settling:
            return map_.S_world_map
        if self.end and self._constrained % IMU.check_period:
            return None
        keyframes = sorted(
            {k for place in places for k in place.prior.keyframes if k.id >= first_id}, key=lambda k: k.id
        )
        keyframes = [k for k in keyframes[-IMU.start_keyframes :] if k.moment[1] > keyframes[-1].moment[1] - KEPT_NS]
        stamps, poses = [k.moment[1] for k in keyframes], np.array([k.T_map_camera for k in keyframes])
        if len(keyframes) < 2 or not self._check(stamps, poses) or self.end:
            return None
        found = fit_gravity_and_scale(self.log, stamps, poses, self._T_imu_camera, self.errors)
        if found is None:
            return None
        if map_.metric:
            velocities, S_world_map = (
                np.gradient(poses[:, :3, 3], np.subtract(stamps, stamps[0]) / 1e9, axis=0),
                map_.S_world_map,
            )
            velocities *= se3.scale_of(S_world_map)
        else:
            known, first = found.scale_sigma < IMU.max_scale_sigma, map_.keyframes[0].T_map_camera
            velocities, metres = found.velocities, found.metres if known else 1.0
            S_world_map = stood_on_floor(first, found.up, metres, se3.T_BODY_OPTICAL)
            if not known:
                self.trouble = NO_SCALE
                map_.S_world_map = S_world_map if found.tilt_sigma < IMU.max_tilt_sigma else map_.S_world_map
                return None
            self._bias = found.accelerometer_bias
        self._velocities = {
            k: velocity @ k.T_map_camera[:3, :3] for k, velocity in zip(keyframes, velocities, strict=True)
        }
        return S_world_map

    def take_up(self, places: list[MappedPlace]) -> None:
        """Give their factors to the places of a start, whose map is grounded now."""
        for place in places if self._velocities else ():
            if place.inertial:
                self.keep(place.inertial)
                continue
            if self.end is None and place.keyframe in self._velocities:
                first = min((k for k in place.prior.keyframes if k in self._velocities), key=lambda k: k.id)
                self.end = first, self._state(first, first.T_map_camera[:3, :3] @ self._velocities[first], self._bias)
            if factor := self.factor(place.prior.keyframes):
                self.keep(factor)
                place.inertial = factor
                factor.count_as_user(+1)
        self._velocities = {}

    def factor(self, keyframes: list[Keyframe]) -> InertialFactor | None:
        """From the end of the stored factors through those of `keyframes` that follow it."""
        if self.end is None:
            return None
        (first, state), errors = self.end, self.errors
        chain, states = [first, *sorted((k for k in keyframes if k.id > first.id), key=lambda k: k.id)], [state]
        steps = [
            self.log.integrate(old.moment[1], new.moment[1], errors)
            if new.moment[1] - old.moment[1] < 2 * IMU.place_period_ns
            else None
            for old, new in pairwise(chain)
        ]
        for (old, new), step in zip(pairwise(chain), steps, strict=True):
            velocity = states[-1].values[:3]
            if step:
                R_map_imu = old.T_map_camera[:3, :3] @ self._T_imu_camera[:3, :3].T
                velocity = velocity + R_map_imu @ step.velocity + GRAVITY * step.seconds
            if new in self._velocities:
                velocity = new.T_map_camera[:3, :3] @ self._velocities[new]
            states.append(self._state(new, velocity, errors[ACCELEROMETER_BIAS]))
        return (
            inertial_factor(chain, states, self.calibration, self._T_imu_camera, steps, self._noise) if steps else None
        )

    def keep(self, factor: InertialFactor) -> None:
        self.end = factor.keyframes[-1], factor.states[-1]

    def state(self, keyframe: Keyframe, factor: InertialFactor | None) -> InertialState | None:
        """For the tracker, at the newest keyframe, where `factor` ends."""
        if not self.confirmed:
            return None
        if factor is None or not factor.whitening[-1, :9].any():
            return InertialState(stamp_ns=keyframe.moment[1], errors=self.errors)
        R_map_imu, state = keyframe.T_map_camera[:3, :3] @ self._T_imu_camera[:3, :3].T, factor.states[-1].values
        return InertialState(
            stamp_ns=keyframe.moment[1],
            errors=np.append(self.calibration.values[:4], state[3:]),
            velocity=state[:3] @ R_map_imu,
            gravity=GRAVITY @ R_map_imu,
        )

    def _check(self, stamps: list[int], poses: np.ndarray) -> bool:
        try:
            errors = fit_gyroscope(self.log, stamps, poses[:, :3, :3] @ self._T_imu_camera[:3, :3].T, self.errors)
        except Useless as reason:
            self._bias, self.end = self.errors[ACCELEROMETER_BIAS], None
            self.trouble, self.confirmed = str(reason), False
            return False
        if errors is not None and not self.end:
            self.calibration.values, self.trouble, self.confirmed = np.append(errors[:4], [0, 0]), "", True
        return errors is not None

    @staticmethod
    def _state(keyframe: Keyframe, velocity: np.ndarray, bias: np.ndarray) -> Parameters:
        return Parameters(id=keyframe.id + 0.5, values=np.append(velocity, bias))
