"""An IMU's samples, from files or a bag's topics, and where it is mounted."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from se_slam_ros.errors import InputError
from se_slam_ros.files.imu_file import log_in, read_imu
from se_slam_ros.files.pose_file import format_stamp
from se_slam_ros.inputs.calibration.reader import read_imu_mounting, read_imu_time_shift, read_mounting
from se_slam_ros.inputs.imu_topics import read_imu_topic
from se_slam_ros.inputs.listing import child
from se_slam_ros.inputs.odometry import MAX_DELAY_NS, OtherClock
from se_slam_ros.inputs.recording import Recording

AHEAD_NS = 60_000_000  # of an image, so that the samples of an IMU whose stamps are late are there


class ImuFeed:
    """Samples of a file or of a `sensor_msgs/Imu` topic, handed out in step with the images and on their clock."""

    def __init__(self, recording: Recording, folder_file_or_topic: str) -> None:
        path, source = Path(folder_file_or_topic), recording.source
        if path.exists() or not source.has_topics:
            if path.is_dir():
                path = child(path, "data.csv") or child(imu_beside(path) or path, "data.csv") or log_in(path)
            stamps, self._values = read_imu(path, source.warnings.append)
            self.T_imu_camera = _mounting_by_files(recording, path.with_name("sensor.yaml"))
        else:
            (stamps, self._values), mounting = read_imu_topic(recording, folder_file_or_topic)
            self.T_imu_camera = mounting.first if mounting else _mounting_by_files(recording, None)
            if mounting and mounting.moves:
                self.T_imu_camera = None
                source.warnings.append("the camera moves against the IMU, as /tf says: give one that is fixed to it")
        self._stamps, self._timeline, self._given = stamps - _time_shift_ns(recording), recording.timeline, 0
        if len(stamps) < 2:
            raise InputError(f"{folder_file_or_topic} has {len(stamps)} valid samples: give the whole recording's IMU")
        if not int(self._stamps[0]) - MAX_DELAY_NS < recording.start_ns < int(self._stamps[-1]):
            raise OtherClock(
                f"{folder_file_or_topic} starts at {format_stamp(int(self._stamps[0]))} s, and the images at "
                f"{format_stamp(recording.start_ns)} s: give an IMU on the images' clock"
            )

    def until(self, stamp_ns: int) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """Stamps, turn rates and accelerations. They end where the images' clock steps back, and times mingle."""
        steps, _ = self._timeline.shift_at(stamp_ns)
        end = self._given if steps else int(np.searchsorted(self._stamps, stamp_ns + AHEAD_NS))
        part, self._given = slice(self._given, end), max(self._given, end)
        return zip(self._stamps[part].tolist(), self._values[part, :3], self._values[part, 3:], strict=True)


def imu_beside(path: Path) -> Path | None:
    """The IMU's folder of a data set in EuRoC's layout, given the data set or a folder in it."""
    folders = path / "mav0/imu0", path / "imu0", path.parent / "imu0"
    return next((folder for folder in folders if (folder / "data.csv").is_file()), None)


def _calibrations(recording: Recording) -> list[Path]:
    return [file for file in (recording.calibration, recording.source.calibration) if file]


def _time_shift_ns(recording: Recording) -> int:
    shifts = (read_imu_time_shift(file, recording.source.stream) for file in _calibrations(recording))
    return next((shift for shift in shifts if shift is not None), 0)


def _mounting_by_files(recording: Recording, imu_file: Path | None) -> np.ndarray | None:
    """Kalibr's leads to the IMU. EuRoC's `T_BS` leads to the body, and the IMU's own file from the IMU to that."""
    for file in _calibrations(recording):
        if (T := read_imu_mounting(file, recording.source.stream)) is not None:
            T_body_imu = read_mounting(imu_file) if imu_file and imu_file.is_file() else None
            return T if T_body_imu is None or read_mounting(file) is None else np.linalg.solve(T_body_imu, T)
    return None
