"""A robot's odometry, and where its camera is mounted."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from se_slam_ros.errors import InputError
from se_slam_ros.files.pose_file import format_stamp, read_trajectory
from se_slam_ros.inputs.calibration.reader import read_mounting
from se_slam_ros.inputs.recording import Recording
from se_slam_ros.inputs.source import Transform
from se_slam_ros.result import Trajectory

BASE_FRAME = "base_link"  # of a file, which names none
MAX_DELAY_NS = 3600 * 10**9  # odometry that starts this long after the images is on another clock


class OtherClock(InputError):
    """The odometry can be read, but says nothing of these images."""


class OdometryFeed:
    """The poses `T_odom_base` of a TUM file or of a bag's topic, handed out in step with the images."""

    def __init__(self, recording: Recording, file_or_topic: str) -> None:
        if Path(file_or_topic).is_file() or not recording.source.odometry_topics:
            self._poses, self.base_frame = read_trajectory(file_or_topic), BASE_FRAME
        else:
            self._poses, self.base_frame = _of_topic(recording, file_or_topic)
        self._given = 0
        stamps, start = self._poses.stamps_ns, recording.start_ns
        if len(stamps) < 2:
            raise InputError(f"{file_or_topic} has {len(stamps)} valid poses: give the odometry of the whole recording")
        if not int(stamps[0]) - MAX_DELAY_NS < start < int(stamps[-1]):
            raise OtherClock(
                f"{file_or_topic} runs from {format_stamp(int(stamps[0]))} to {format_stamp(int(stamps[-1]))} s, and "
                f"the images start at {format_stamp(start)} s: give odometry on the images' clock"
            )

    def until(self, stamp_ns: int) -> Iterator[tuple[int, np.ndarray]]:
        """The poses not given yet, up to the first one after `stamp_ns`, so that it lies between two."""
        stamps, poses = self._poses
        start, self._given = self._given, max(self._given, int(np.searchsorted(stamps, stamp_ns, "right")) + 1)
        return zip(stamps[start : self._given].tolist(), poses[start : self._given], strict=True)


def find_mounting(recording: Recording, base_frame: str = BASE_FRAME) -> np.ndarray | None:
    """`T_base_camera` from a bag's `/tf_static`, or else `T_BS` of an EuRoC `sensor.yaml`.

    Use it only with odometry: in the real EuRoC files, `T_BS` leads to the IMU.
    """
    links = {transform.child: transform for transform in recording.static_transforms}
    base_root, T_root_base = _climb(links, base_frame)
    camera_root, T_root_camera = _climb(links, recording.frame_id)
    if base_root == camera_root and recording.frame_id != base_frame:
        return np.linalg.solve(T_root_base, T_root_camera)
    mountings = (read_mounting(file) for file in (recording.calibration, recording.source.calibration) if file)
    return next((mounting for mounting in mountings if mounting is not None), None)


def _climb(links: dict[str, Transform], frame: str) -> tuple[str, np.ndarray]:
    """The root of a frame's tree, and `T_root_frame`."""
    T, remaining = np.eye(4), dict(links)
    while link := remaining.pop(frame, None):
        frame, T = link.parent, link.T_parent_child @ T
    return frame, T


def _of_topic(recording: Recording, topic: str) -> tuple[Trajectory, str]:
    by_stamp, base_frame = {}, ""
    for message in recording.source.odometry(topic):
        by_stamp[message.stamp_ns], base_frame = message.T_odom_base, message.child_frame_id
    stamps = sorted(by_stamp)
    return Trajectory(np.array(stamps, np.int64), np.array([by_stamp[s] for s in stamps])), base_frame or BASE_FRAME
