"""An IMU as the back end's source of factors: check it against the camera, initialise it, and chain its steps."""

from itertools import islice, pairwise
from typing import NamedTuple

import numpy as np

from se_slam_ros.backend.atlas.checks import Tree
from se_slam_ros.backend.atlas.maps import Map, MappedPlace
from se_slam_ros.backend.factor_source import FactorSource, MappedSegment, ScaleAudit, SensorReport, Spacing, WorldFrame
from se_slam_ros.backend.graph import pose_graph
from se_slam_ros.backend.graph.keyframe import Keyframe
from se_slam_ros.backend.graph.sensor_factor import SensorFactor
from se_slam_ros.backend.graph.variables import Parameters, Variable
from se_slam_ros.config import Config
from se_slam_ros.geometry import se3
from se_slam_ros.geometry.level import stood_on_floor
from se_slam_ros.messages import SensorMessage, one_of
from se_slam_ros.result import ImuCalibration
from se_slam_ros.sensors.imu.audit import audit_imu, disagree
from se_slam_ros.sensors.imu.factor import (
    BIAS,
    VELOCITY,
    InertialFactor,
    inertial_factor,
    read_inertial_factor,
    state_at,
)
from se_slam_ros.sensors.imu.gyroscope import ImuMismatch, fit_gyroscope
from se_slam_ros.sensors.imu.initialisation import InertialFit, InertialPath, fit_gravity_and_scale
from se_slam_ros.sensors.imu.log import (
    ACCELEROMETER_BIAS,
    BIAS_SIGMA,
    DELAY,
    GRAVITY,
    GYROSCOPE_BIAS,
    KEPT_NS,
    OF_RUN,
    ImuLog,
    Preintegration,
)
from se_slam_ros.sensors.imu.messages import ImuSamples, InertialState
from se_slam_ros.sensors.imu.verdict import levelled, mismatch_of, why_no_scale
from se_slam_ros.states import Event
from se_slam_ros.tuning import IMU


class ChainEnd(NamedTuple):
    keyframe: Keyframe
    state: Parameters


class ImuFactors(FactorSource):
    name = "imu"
    file_key = "inertial"

    def __init__(self, config: Config) -> None:
        self.calibration = Parameters(id=-3)
        self._log = ImuLog()
        self._least_noise = np.array([config.gyroscope_noise, config.accelerometer_noise])
        self._T_imu_camera = np.eye(4)
        self._trouble = ""
        self._confirmed = False  # its turns are the camera's
        self._end: ChainEnd | None = None  # of the stored factors, once it constrains the segment
        self._places = 0  # since then
        self._accelerometer_bias = np.zeros(3)  # until then
        self._velocities: dict[Keyframe, np.ndarray] = {}  # in the keyframes' own axes, from an initialisation

    def take(self, samples: tuple[SensorMessage, ...]) -> None:
        if own := one_of(samples, ImuSamples):
            self._log.extend(own.stamps_ns, own.values)
            self._T_imu_camera = own.T_imu_camera

    def begin_segment(self, segment: MappedSegment) -> None:
        self._segment = segment
        self._break_chain()
        self._velocities = {}
        self.calibration = Parameters(id=-3, values=self.calibration.values)  # the stored factors keep theirs

    def calibration_prior(self) -> pose_graph.AbsolutePrior:
        sigmas = np.append(BIAS_SIGMA[OF_RUN], [1, 1]) / IMU.shaken_weight**0.5
        return pose_graph.held_near(self.calibration, sigmas, np.zeros(6))

    @property
    def chain_end(self) -> tuple[Variable, ...]:
        return self._end or ()

    @property
    def spacing(self) -> Spacing | None:
        if not len(self._log) or (self._end is None and self._is_early):
            return None  # a start needs its steps soon
        return Spacing(IMU.max_skipped, IMU.max_skipped_turn)

    def needs_place(self, keyframe: Keyframe) -> bool:
        """For a try at a start, or since a long chain says next to nothing. At a standstill the map must not grow."""
        if self._end is None:
            tried_s, age_s = self._segment.age_s, self._segment.age_at(keyframe)
            return bool(len(self._log) and tried_s and any(tried_s < due_s <= age_s for due_s in IMU.start_tries_s))
        if keyframe.moment.stamp_ns < self._end.keyframe.moment.stamp_ns + IMU.place_period_ns:
            return False
        moved = np.linalg.norm(keyframe.T_map_camera[:3, 3] - self._end.keyframe.T_map_camera[:3, 3])
        return bool(moved > IMU.standstill)

    def align(self, newest: Keyframe) -> WorldFrame | None:
        """Once the motion has shown the scale, and a few times more while that sharpens."""
        if not len(self._log):
            return None
        self._places = self._places + 1 if self._end else 0
        if self._places in IMU.settling:
            return WorldFrame(self._segment.map.S_world_map, Event.GRAVITY_FOUND)
        if self._places % IMU.check_period:
            return None
        keyframes = self._recent_keyframes()
        if len(keyframes) < 2 or not self._check_gyroscope(keyframes) or self._end:
            return None
        return self._initialise(keyframes)

    def backfill(self) -> None:
        if not self._velocities:
            return
        for place in self._segment.places():
            factor = place.sensor_factors.get(self.name)
            if factor is None:
                if self._end is None and place.keyframe in self._velocities:
                    first = min((k for k in place.prior.keyframes if k in self._velocities), key=lambda k: k.id)
                    velocity = first.T_map_camera[:3, :3] @ self._velocities[first]
                    self._end = ChainEnd(first, state_at(first, velocity, self._accelerometer_bias))
                if factor := self.factor(place.prior.keyframes):
                    place.add_factor(self.name, factor)
            self.keep(place.keyframe, factor)
        self._velocities = {}

    def measures(self, keyframe: Keyframe) -> bool:
        return self._end is not None

    def factor(self, keyframes: list[Keyframe]) -> InertialFactor | None:
        if self._end is None:
            return None
        first = self._end.keyframe
        chain = [first, *sorted((keyframe for keyframe in keyframes if keyframe.id > first.id), key=lambda k: k.id)]
        if len(chain) < 2:
            return None
        biases = self._biases
        steps = [self._preintegrate(old, new, biases) for old, new in pairwise(chain)]
        states = [self._end.state]
        for (old, new), step in zip(pairwise(chain), steps, strict=True):
            velocity = states[-1].values[VELOCITY]
            if new in self._velocities:
                velocity = new.T_map_camera[:3, :3] @ self._velocities[new]
            elif step:
                velocity = velocity + self._R_map_imu(old.T_map_camera) @ step.velocity + GRAVITY * step.seconds
            states.append(state_at(new, velocity, biases[ACCELEROMETER_BIAS]))
        shaking = IMU.vibration_share * self._log.vibration(first.moment.stamp_ns)
        gyroscope, accelerometer = np.maximum(self._least_noise, shaking).tolist()
        noise, weight = (gyroscope, accelerometer), self._weight(float(shaking[1]))
        return inertial_factor(chain, states, self.calibration, self._T_imu_camera, steps, noise, weight)

    def keep(self, newest: Keyframe, factor: SensorFactor | None) -> None:
        if factor:
            self._end = ChainEnd(factor.keyframes[-1], factor.states[-1])

    def estimate(self, newest: Keyframe, factor: SensorFactor | None) -> InertialState | None:
        if not self._confirmed:
            return None
        if not (isinstance(factor, InertialFactor) and factor.measures_last_step):
            return InertialState(stamp_ns=newest.moment.stamp_ns, biases=self._biases)
        R_map_imu = self._R_map_imu(newest.T_map_camera)
        state = factor.states[-1].values
        return InertialState(
            stamp_ns=newest.moment.stamp_ns,
            biases=np.append(self.calibration.values[OF_RUN], state[BIAS]),
            velocity=state[VELOCITY] @ R_map_imu,
            gravity=GRAVITY @ R_map_imu,
        )

    def report(self) -> SensorReport:
        biases = self._biases.tolist()
        found = ImuCalibration(tuple(biases[GYROSCOPE_BIAS]), tuple(biases[ACCELEROMETER_BIAS]), biases[DELAY])
        warnings = tuple(filter(None, (self._trouble, self._log.fault)))
        return SensorReport(self._trouble, warnings, {"imu_calibration": found} if self._confirmed else {})

    def disagrees(self, place: MappedPlace) -> bool:
        factor = place.sensor_factors[self.name]
        return isinstance(factor, InertialFactor) and disagree(place.prior, factor)

    def audit(self, map_: Map) -> ScaleAudit | None:
        return audit_imu(map_, self.name, float(self._least_noise[1]))

    def read_factor(self, node: Tree, keyframes: list[Keyframe], states: dict[Keyframe, Parameters]) -> InertialFactor:
        return read_inertial_factor(node, keyframes, states)

    @property
    def _biases(self) -> np.ndarray:
        accelerometer = self._end.state.values[BIAS] if self._end else self._accelerometer_bias
        return np.append(self.calibration.values[OF_RUN], accelerometer)

    @property
    def _is_early(self) -> bool:
        """In a segment, so that it is worth waiting for a sure scale."""
        return (self._segment.age_s or 0.0) < IMU.start_tries_s[1]

    def _weight(self, shaking: float) -> float:
        """It is raised only to hold the scale, which measured depths do better."""
        if any(place.prior.is_rigid for place in islice(reversed(self._segment.map.places.values()), 1)):
            return IMU.shaken_weight
        return max(IMU.shaken_weight, IMU.weight / (1 + (shaking / IMU.quiet_shaking) ** 2))

    def _R_map_imu(self, T_map_camera: np.ndarray) -> np.ndarray:
        """Of one pose, or a stack of them."""
        return T_map_camera[..., :3, :3] @ self._T_imu_camera[:3, :3].T

    def _break_chain(self) -> None:
        self._accelerometer_bias = self._biases[ACCELEROMETER_BIAS]
        self._end = None

    def _reject(self, reason: str) -> None:
        self._break_chain()
        self._trouble = reason
        self._confirmed = False

    def _preintegrate(self, old: Keyframe, new: Keyframe, biases: np.ndarray) -> Preintegration | None:
        if new.moment.stamp_ns - old.moment.stamp_ns >= 2 * IMU.place_period_ns:
            return None
        return self._log.integrate(old.moment.stamp_ns, new.moment.stamp_ns, biases)

    def _recent_keyframes(self) -> list[Keyframe]:
        """The segment's last ones, as far back as the log reaches."""
        places = self._segment.places()[-IMU.start_keyframes :]
        own = {k for place in places for k in place.prior.keyframes if k.id >= self._segment.first_id}
        keyframes = sorted(own, key=lambda keyframe: keyframe.id)[-IMU.start_keyframes :]
        return [k for k in keyframes if k.moment.stamp_ns > keyframes[-1].moment.stamp_ns - KEPT_NS]

    def _check_gyroscope(self, keyframes: list[Keyframe]) -> bool:
        """Whether it turns as the camera does. Until the graph estimates them, this gives its bias and its delay."""
        stamps, poses = _stamps_and_poses(keyframes)
        try:
            biases = fit_gyroscope(self._log, stamps, self._R_map_imu(poses), self._biases)
        except ImuMismatch as reason:
            self._reject(str(reason))
            return False
        if biases is not None and not self._end:
            self.calibration.values = np.append(biases[OF_RUN], [0, 0])
            self._trouble = ""
            self._confirmed = True
        return biases is not None

    def _initialise(self, keyframes: list[Keyframe]) -> WorldFrame | None:
        """Find gravity, the scale and the velocities. A map whose scale stays unknown is at least levelled."""
        map_ = self._segment.map
        stamps, poses = _stamps_and_poses(keyframes)
        if not (found := self._fit(keyframes)):
            return None
        if reason := mismatch_of(found, map_):
            self._reject(reason)
            return None
        T_map_first = map_.keyframes[0].T_map_camera
        if map_.world.level:
            S_world_map = map_.S_world_map
        elif map_.in_metres and found.confirms(metres=1.0):
            S_world_map = stood_on_floor(T_map_first, found.up, 1.0, se3.T_BODY_OPTICAL)
        elif found.scale_sigma < (IMU.early_scale_sigma if self._is_early or map_.in_metres else IMU.max_scale_sigma):
            S_world_map = stood_on_floor(T_map_first, found.up, found.metres, se3.T_BODY_OPTICAL)
            self._accelerometer_bias = found.accelerometer_bias
        else:
            self._trouble = why_no_scale(found, map_)
            map_.S_world_map = levelled(found, map_)
            return None
        seconds = np.subtract(stamps, stamps[0]) / 1e9
        velocities = np.gradient(poses[:, :3, 3], seconds, axis=0) * se3.scale_of(S_world_map)
        self._velocities = {k: v @ k.T_map_camera[:3, :3] for k, v in zip(keyframes, velocities, strict=True)}
        return WorldFrame(S_world_map, Event.GRAVITY_FOUND)

    def _fit(self, keyframes: list[Keyframe]) -> InertialFit | None:
        stamps = [keyframe.moment.stamp_ns for keyframe in keyframes]
        noise = float(np.hypot(IMU.force_noise, IMU.vibration_share * self._log.vibration(stamps[0])[1]))
        steps = self._log.steps(stamps, self._biases)
        return fit_gravity_and_scale(
            InertialPath(keyframes, steps, self._T_imu_camera, self._segment.map.scene_depth, noise)
        )


def _stamps_and_poses(keyframes: list[Keyframe]) -> tuple[list[int], np.ndarray]:
    return [k.moment.stamp_ns for k in keyframes], np.array([k.T_map_camera for k in keyframes])
