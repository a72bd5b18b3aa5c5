"""A robot's odometry, and where its camera is mounted."""

from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

import numpy as np

from se_slam_ros.errors import InputError
from se_slam_ros.files.pose_file import format_stamp, in_order, read_poses
from se_slam_ros.inputs.calibration.reader import read_mounting
from se_slam_ros.inputs.recording import Recording
from se_slam_ros.inputs.source import Transform
from se_slam_ros.result import Trajectory

BASE_FRAME = "base_link"  # of a file, which names none
MAX_STEPS = 100  # backwards; with more, the poses are merely out of order
MAX_DELAY_NS = 3600 * 10**9  # odometry that starts this long after the images is on another clock


class OtherClock(InputError):
    """The odometry or the IMU can be read, but says nothing of these images."""


class OdometryFeed:
    """The poses `T_odom_base` of a TUM file or of a bag's topic, handed out in step with the images."""

    def __init__(self, recording: Recording, file_or_topic: str) -> None:
        source = recording.source
        if Path(file_or_topic).is_file() or not source.odometry_topics:
            poses = read_poses(Path(file_or_topic), source.warnings.append, source.stamps).trajectory
            self.base_frame = BASE_FRAME
        else:
            poses, self.base_frame = _of_topic(recording, file_or_topic)
        self._timeline, self._stretches = recording.timeline, _stretches(poses, recording.start_ns)
        self._latest_ns = -(2**62)
        stamps, start = np.unique(poses.stamps_ns), recording.start_ns
        if len(stamps) < 2:
            raise InputError(f"{file_or_topic} has {len(stamps)} valid poses: give the odometry of the whole recording")
        if not int(stamps[0]) - MAX_DELAY_NS < start < int(stamps[-1]):
            raise OtherClock(
                f"{file_or_topic} runs from {format_stamp(int(stamps[0]))} to {format_stamp(int(stamps[-1]))} s, and "
                f"the images start at {format_stamp(start)} s: give odometry on the images' clock"
            )

    def until(self, stamp_ns: int) -> Iterator[tuple[int, np.ndarray]]:
        """The poses not given yet, up to the first one after `stamp_ns`, so that it lies between two."""
        steps, shift_ns = self._timeline.shift_at(stamp_ns)
        stamps, poses = self._stretches[min(steps, len(self._stretches) - 1)]
        start, end = np.searchsorted(stamps, [self._latest_ns - shift_ns, stamp_ns - shift_ns], "right")
        shifted = (stamps[start : end + 1] + shift_ns).tolist()
        self._latest_ns = shifted[-1] if shifted else self._latest_ns
        return zip(shifted, poses[start : end + 1], strict=True)


def _stretches(poses: Trajectory, start_ns: int) -> list[Trajectory]:
    """Apart where the clock stepped back, since the stamps before and after it would mingle if sorted."""
    backwards = (np.flatnonzero(np.diff(poses.stamps_ns) < 0) + 1).tolist()
    runs = pairwise([*backwards, len(poses.poses)]) if len(backwards) <= MAX_STEPS else ()
    cuts = [at for at, end in runs if _is_step(poses, at, end, start_ns)]
    parts = zip(np.split(poses.stamps_ns, cuts), np.split(poses.poses, cuts), strict=True)
    return [in_order(Trajectory(*part)) for part in parts]


def _is_step(poses: Trajectory, at: int, end: int, start_ns: int) -> bool:
    """Whether the stamps go over the same time again. Poses that are late, repeated or in swapped parts do not."""
    before, after = poses.stamps_ns[:at], poses.stamps_ns[at:end]
    passed = np.flatnonzero(after > before[-1])
    intervals = np.diff(after[: passed[0] + 1 if len(passed) else None])
    swapped = after[-1] < before[0] and abs(after[0] - start_ns) < abs(before[0] - start_ns)
    if len(intervals) < 3 or swapped:
        return False
    repeated = (poses.poses[:at][before == after[0]] == poses.poses[at]).all(axis=(1, 2)).any()
    return bool(not repeated and intervals.max() < (before[-1] - after[0]) / 2)


def find_mounting(recording: Recording, base_frame: str = BASE_FRAME) -> np.ndarray | None:
    """`T_base_camera` from a bag's `/tf_static`, or else `T_BS` of an EuRoC `sensor.yaml`.

    Use it only with odometry: in the real EuRoC files, `T_BS` leads to the IMU.
    """
    if (T_base_camera := static_pose(recording, base_frame)) is not None:
        return T_base_camera
    mountings = (read_mounting(file) for file in (recording.calibration, recording.source.calibration) if file)
    return next((mounting for mounting in mountings if mounting is not None), None)


def static_pose(recording: Recording, frame: str) -> np.ndarray | None:
    """`T_frame_camera` from a bag's `/tf_static`."""
    links = {transform.child: transform for transform in recording.static_transforms}
    base_root, T_root_base = _climb(links, frame)
    camera_root, T_root_camera = _climb(links, recording.frame_id)
    if base_root == camera_root and recording.frame_id != frame:
        return np.linalg.solve(T_root_base, T_root_camera)
    return None


def _climb(links: dict[str, Transform], frame: str) -> tuple[str, np.ndarray]:
    """The root of a frame's tree, and `T_root_frame`."""
    T, remaining = np.eye(4), dict(links)
    while link := remaining.pop(frame, None):
        frame, T = link.parent, link.T_parent_child @ T
    return frame, T


def _of_topic(recording: Recording, topic: str) -> tuple[Trajectory, str]:
    stamps, poses, base_frame = [], [], ""
    for message in recording.source.odometry(topic):
        stamps.append(message.stamp_ns)
        poses.append(message.T_odom_base)
        base_frame = message.child_frame_id
    return Trajectory(np.array(stamps, np.int64), np.array(poses)), base_frame or BASE_FRAME
