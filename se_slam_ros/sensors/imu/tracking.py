"""An IMU as the tracker's source of motion. It goes on from the state that the back end last gave it."""

from dataclasses import replace

import numpy as np

from se_slam_ros.config import Config
from se_slam_ros.frontend.frame import Frame
from se_slam_ros.frontend.motion_source import MotionSource, Outcome
from se_slam_ros.frontend.prediction import Motion, Prediction
from se_slam_ros.frontend.segment import SegmentTracker
from se_slam_ros.geometry import se3
from se_slam_ros.messages import SensorMessage, one_of
from se_slam_ros.sensors.imu.log import ImuLog
from se_slam_ros.sensors.imu.messages import ImuSamples, InertialState
from se_slam_ros.sensors.imu.screen import WILD
from se_slam_ros.sensors.mounting import mounting_of
from se_slam_ros.tuning import IMU

UNKNOWN_SHIFT = 1e3  # as a sigma


class Imu(MotionSource):
    """Give its `log` the samples, and set `T_imu_camera` unless the settings have it."""

    name = "imu"

    def __init__(self, config: Config) -> None:
        self.log = ImuLog()
        self.T_imu_camera = mounting_of(config.imu_mounting)
        self.state: InertialState | None = None  # until the camera has confirmed the gyroscope
        self._sent = 0  # how many of the samples
        self._seen_ns = 0  # when the camera last placed a frame

    def predict(self, old: Frame, new: Frame, segment: SegmentTracker) -> Prediction | None:
        if self.state is None:
            return None
        motion = self.motion(old.stamp_ns, new.stamp_ns, segment.steady_motion(old, new), segment.metres_per_unit)
        if motion is None:
            return None
        knows_speed = motion.covariance[0, 0] < UNKNOWN_SHIFT**2
        may_coast = knows_speed and new.stamp_ns <= self._seen_ns + IMU.max_coasting_ns
        return Prediction(
            motion=motion,
            sensors=(self.name,),
            if_blind=motion if may_coast else None,
            max_depth=IMU.max_depth / segment.metres_per_unit if segment.placement.metric else np.inf,
        )

    @property
    def is_sending(self) -> bool:
        return len(self.log) > 0

    def trouble(self) -> str:
        if len(self.log) and self.T_imu_camera is None:
            return "the IMU's mounting is unknown: set 'imu_mounting', or give TF or a calibration that has it"
        return ""

    def warnings(self) -> tuple[str, ...]:
        return (WILD.format(count=self.log.screen.count),) if self.log.screen.count else ()

    def unsent_samples(self) -> ImuSamples | None:
        if self.T_imu_camera is None or not len(self.log):
            return None
        stamps_ns, values = self.log.newest(self.log.total - self._sent)
        self._sent = self.log.total
        return ImuSamples(stamps_ns=stamps_ns, values=values, T_imu_camera=self.T_imu_camera)

    def correct(self, estimates: tuple[SensorMessage, ...]) -> None:
        self.state = one_of(estimates, InertialState)

    def begin_segment(self, segment: SegmentTracker) -> None:
        self._seen_ns = segment.last.stamp_ns
        if self.state:
            self.state = replace(self.state, velocity=None, gravity=None)

    def observe(self, old: Frame, new: Frame, outcome: Outcome, T_new_old: np.ndarray, segment: SegmentTracker) -> None:
        if outcome is not Outcome.BLIND:
            self._seen_ns = new.stamp_ns

    @property
    def senses_gravity(self) -> bool:
        return self.is_sending and self.T_imu_camera is not None

    @property
    def knows_velocity(self) -> bool:
        return self.state is not None and self.state.velocity is not None

    def motion(self, old_ns: int, new_ns: int, T_steady: np.ndarray, metres: float) -> Motion | None:
        """The camera's, in a unit of this length. While the speed is unknown, it shifts as in `T_steady`."""
        state = self.state
        if state is None or self.T_imu_camera is None:
            return None
        step = self.log.integrate(old_ns, new_ns, state.biases, derivatives=False)
        if step is None:
            return None
        T_old_new = step.T.copy()
        shift_sigma = UNKNOWN_SHIFT
        since = self.log.integrate(state.stamp_ns, max(old_ns, state.stamp_ns), state.biases, derivatives=False)
        is_older = old_ns < state.stamp_ns - IMU.max_gap_s * 1e9
        if since and not is_older and state.velocity is not None and state.gravity is not None:
            velocity = state.velocity + since.velocity + state.gravity * since.seconds
            T_old_new[:3, 3] += (velocity + state.gravity * step.seconds / 2) @ since.T[:3, :3] * step.seconds
            shift_sigma = (IMU.speed_sigma + IMU.acceleration_sigma * since.seconds) * step.seconds / metres
        T = se3.scaled(se3.relative(T_old_new @ self.T_imu_camera, self.T_imu_camera), 1 / metres)
        if shift_sigma == UNKNOWN_SHIFT:
            T[:3, 3] = T_steady[:3, 3]
        turn_sigma = (
            IMU.turn_sigma + IMU.gyroscope_drift * step.seconds + IMU.turn_error * np.linalg.norm(se3.log(T)[3:])
        )
        return Motion(T, np.diag(np.repeat([shift_sigma**2, turn_sigma**2], 3)))
