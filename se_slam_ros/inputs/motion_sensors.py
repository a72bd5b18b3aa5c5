"""The odometry and the IMU of a recording, as a run opens them and hands them on."""

from typing import Any, Protocol

import numpy as np

from se_slam_ros.config import Config
from se_slam_ros.errors import Warn
from se_slam_ros.inputs.imu import ImuFeed
from se_slam_ros.inputs.odometry import BASE_FRAME, OdometryFeed, OtherClock, mounting_by_files
from se_slam_ros.inputs.recording import Recording
from se_slam_ros.inputs.tf_tree import Mounting, mounting_on


class Receiver(Protocol):
    """Such as `Slam`."""

    def add_odometry(self, stamp_ns: int, T_odom_base: np.ndarray) -> None: ...

    def add_imu(self, stamp_ns: int, angular_velocity: np.ndarray, linear_acceleration: np.ndarray) -> None: ...

    def set_mounting(self, T_base_camera: np.ndarray) -> None: ...


class MotionSensors:
    """`odometry` and `imu` are files, folders or topics. One that is on another clock is named, and left out."""

    def __init__(self, recording: Recording, odometry: str | None, imu: str | None, say: Warn) -> None:
        self._recording = recording
        self._say = say
        self._odometry: OdometryFeed | None = None
        self._imu: ImuFeed | None = None
        self._head: Mounting | None = None  # of a camera that moves on its robot
        try:
            self._odometry = OdometryFeed(recording, odometry) if odometry else None
        except OtherClock as error:
            say(f"going on without odometry: {error}")
        try:
            self._imu = ImuFeed(recording, imu) if imu else None
        except OtherClock as error:
            say(f"going on without the IMU: {error}")

    def mountings(self, config: Config, has_depths: bool) -> dict[str, Any]:
        """Keyword arguments of `Slam`, for those that it needs and the settings lack."""
        found: dict[str, Any] = {}
        if (self._odometry or (has_depths and config.ground_robot)) and not config.camera_mounting:
            found["T_base_camera"] = self._camera_mounting()
        if self._imu and not config.imu_mounting:
            found["T_imu_camera"] = self._imu.T_imu_camera
        return found

    def feed(self, receiver: Receiver, stamp_ns: int) -> None:
        """All that the image of this stamp needs, and that it has not had yet."""
        for pose in self._odometry.until(stamp_ns) if self._odometry else ():
            receiver.add_odometry(*pose)
        for sample in self._imu.until(stamp_ns) if self._imu else ():
            receiver.add_imu(*sample)
        if self._head:
            receiver.set_mounting(self._head.at(stamp_ns))

    def _camera_mounting(self) -> np.ndarray | None:
        recording, base_frame = self._recording, self._odometry.base_frame if self._odometry else BASE_FRAME
        mounting = mounting_on(recording, base_frame)
        self._head = mounting if mounting and mounting.moves else None
        T_base_camera = mounting.first if mounting else mounting_by_files(recording)
        if T_base_camera is None:
            camera = f"the camera's frame '{recording.frame_id}'" if recording.frame_id else "the camera"
            self._say(f"neither /tf_static, /tf nor a T_BS leads from the robot's frame '{base_frame}' to {camera}")
        return T_base_camera
