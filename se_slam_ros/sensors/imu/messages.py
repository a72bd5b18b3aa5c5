"""What the IMU's two halves tell each other."""

from dataclasses import dataclass

import numpy as np

from se_slam_ros.messages import SensorMessage, shaped


@dataclass(frozen=True, kw_only=True)
class ImuSamples(SensorMessage):
    """Raw, since only the back end knows which frames become keyframes, and what the delay is."""

    stamps_ns: np.ndarray = shaped("K", dtype=np.int64)
    values: np.ndarray = shaped("K", 6)  # turn rate and specific force
    T_imu_camera: np.ndarray


@dataclass(frozen=True, kw_only=True)
class InertialState(SensorMessage):
    """At an image's stamp, in the IMU's axes. Velocity and gravity are known once the map is in metres."""

    stamp_ns: int
    biases: np.ndarray = shaped(7)  # as in `log`
    velocity: np.ndarray | None = shaped(3, default=None)
    gravity: np.ndarray | None = shaped(3, default=None)
