"""An IMU as the tracker's source of motion. It goes on from the state that the back end last gave it."""

import numpy as np

from se_slam_ros.geometry import se3
from se_slam_ros.messages import ImuSamples, InertialState
from se_slam_ros.motion.imu_log import ImuLog
from se_slam_ros.motion.motion import Motion
from se_slam_ros.tuning import IMU

UNKNOWN_SHIFT = 1e3


class Imu:
    def __init__(self, T_imu_camera: np.ndarray | None = None) -> None:
        self.log, self.T_imu_camera = ImuLog(), T_imu_camera
        self.state: InertialState | None = None  # until the camera has confirmed the gyroscope
        self._sent = 0  # how many of the samples

    def trouble(self) -> str:
        """Why samples that were given are of no use, with the cure."""
        if len(self.log) and self.T_imu_camera is None:
            return "the IMU's mounting is unknown: set 'imu_mounting', or give TF or a calibration that has it"
        return ""

    def unsent(self) -> ImuSamples | None:
        """For the back end."""
        if self.T_imu_camera is None or not len(self.log):
            return None
        (stamps_ns, values), self._sent = self.log.newest(self.log.total - self._sent), self.log.total
        return ImuSamples(stamps_ns=stamps_ns, samples=values, T_imu_camera=self.T_imu_camera)

    def motion(self, old_ns: int, new_ns: int, T_steady: np.ndarray, metres: float) -> Motion | None:
        """The camera's, in a unit of this length. While the speed is unknown, it shifts as in `T_steady`."""
        state, T_imu_camera = self.state, self.T_imu_camera
        if state is None or T_imu_camera is None:
            return None
        step = self.log.integrate(old_ns, new_ns, state.errors, derivatives=False)
        if step is None:
            return None
        T_old_new, shift_sigma = step.T.copy(), UNKNOWN_SHIFT
        since = self.log.integrate(state.stamp_ns, max(old_ns, state.stamp_ns), state.errors, derivatives=False)
        if since and state.velocity is not None and state.gravity is not None:
            velocity, R = state.velocity + since.velocity + state.gravity * since.seconds, since.T[:3, :3]
            T_old_new[:3, 3] += (velocity + state.gravity * step.seconds / 2) @ R * step.seconds
            shift_sigma = (IMU.speed_sigma + IMU.acceleration_sigma * since.seconds) * step.seconds / metres
        T = se3.scaled(se3.relative(T_old_new @ T_imu_camera, T_imu_camera), 1 / metres)
        if shift_sigma == UNKNOWN_SHIFT:
            T[:3, 3] = T_steady[:3, 3]
        turn_sigma = IMU.turn_sigma + IMU.turn_error * np.linalg.norm(se3.log(T)[3:])
        return Motion(T, np.diag(np.repeat([shift_sigma**2, turn_sigma**2], 3)))
