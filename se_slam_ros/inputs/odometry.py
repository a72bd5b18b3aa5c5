"""A robot's odometry, and where its camera is mounted."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from se_slam_ros.errors import InputError
from se_slam_ros.files.pose_file import format_stamp, read_poses
from se_slam_ros.inputs.calibration.reader import read_mounting
from se_slam_ros.inputs.recording import Recording
from se_slam_ros.inputs.stretches import stretches
from se_slam_ros.inputs.tf_tree import base_on_tf, mounting_on, poses_on_tf
from se_slam_ros.result import Trajectory
from se_slam_ros.tuning import WHEELS

BASE_FRAME = "base_link"  # of a file, which names none
MAX_DELAY_NS = 3600 * 10**9  # odometry that starts this long after the images is on another clock


class OtherClock(InputError):
    """The odometry or the IMU can be read, but says nothing of these images."""


class OdometryFeed:
    """The poses `T_odom_base` of a pose file, of a bag's topic or of its `/tf`, handed out in step with the images."""

    def __init__(self, recording: Recording, file_or_topic: str) -> None:
        source = recording.source
        if Path(file_or_topic).is_file() or not source.has_topics:
            poses = read_poses(Path(file_or_topic), source.warnings.append, source.stamps).trajectory
            self.base_frame = BASE_FRAME
        elif file_or_topic.split("/")[-1] == "tf":
            self.base_frame = base_on_tf(recording)
            poses = poses_on_tf(recording, [self.base_frame])[self.base_frame]
        else:
            poses, self.base_frame = _of_topic(recording, file_or_topic)
        self._timeline, self._stretches = recording.timeline, stretches(poses, recording.start_ns)
        self._latest_ns = -(2**62)
        stamps, start = np.unique(poses.stamps_ns), recording.start_ns
        if len(stamps) < 2:
            cause = "poses that all have one stamp" if len(poses.poses) > 1 else f"{len(stamps)} valid poses"
            raise InputError(f"{file_or_topic} has {cause}: give the stamped odometry of the whole recording")
        # Only the poses that follow show which are wild or stale, and a recording need not wait for them.
        self._ahead_ns = 0 if _is_smooth(poses.poses) else WHEELS.max_gap_ns
        if not int(stamps[0]) - MAX_DELAY_NS < start < int(stamps[-1]):
            raise OtherClock(
                f"{file_or_topic} runs from {format_stamp(int(stamps[0]))} to {format_stamp(int(stamps[-1]))} s, and "
                f"the images start at {format_stamp(start)} s: give odometry on the images' clock"
            )

    def until(self, stamp_ns: int) -> Iterator[tuple[int, np.ndarray]]:
        """The poses not given yet, at least up to the first one after `stamp_ns`, so that it lies between two."""
        steps, shift_ns = self._timeline.shift_at(stamp_ns)
        stamps, poses = self._stretches[min(steps, len(self._stretches) - 1)]
        span_ns = np.array([self._latest_ns, stamp_ns + self._ahead_ns]) - shift_ns
        start, end = np.searchsorted(stamps, span_ns, "right")
        shifted = (stamps[start : end + 1] + shift_ns).tolist()
        self._latest_ns = shifted[-1] if shifted else self._latest_ns
        return zip(shifted, poses[start : end + 1], strict=True)


def find_mounting(recording: Recording, base_frame: str = BASE_FRAME) -> np.ndarray | None:
    """`T_base_camera` at the first image, from a bag's TF or else from the calibration."""
    mounting = mounting_on(recording, base_frame)
    return mounting.first if mounting else mounting_by_files(recording)


def mounting_by_files(recording: Recording) -> np.ndarray | None:
    """`T_BS` of an EuRoC `sensor.yaml`. Use it only on a robot: in the real EuRoC files, it leads to the IMU."""
    mountings = (read_mounting(file) for file in (recording.calibration, recording.source.calibration) if file)
    return next((mounting for mounting in mountings if mounting is not None), None)


def static_pose(recording: Recording, frame: str) -> np.ndarray | None:
    """`T_frame_camera` from a bag's TF, if it stays the same."""
    mounting = mounting_on(recording, frame)
    return mounting.first if mounting and not mounting.moves else None


def _is_smooth(poses: np.ndarray) -> bool:
    """Whether none of them repeats the one before, or jumps."""
    steps = np.diff(poses.clip(-WHEELS.max_coordinate, WHEELS.max_coordinate), axis=0)
    return bool(steps.any(axis=(1, 2)).all() and (np.abs(np.diff(steps, axis=0)) < WHEELS.max_jump).all())


def _of_topic(recording: Recording, topic: str) -> tuple[Trajectory, str]:
    from se_slam_ros.sensors.wheels.twist import TwistIntegrator  # it needs kernels, which `se-slam info` does not

    stamps, poses, base_frame, twists, invalid = [], [], "", TwistIntegrator(), 0
    for message in recording.source.odometry(topic):
        if (T_odom_base := twists.pose(message.stamp_ns, message.T_odom_base, message.twist)) is not None:
            stamps.append(message.stamp_ns)
            poses.append(T_odom_base)
        invalid += message.T_odom_base is None
        base_frame = message.child_frame_id or base_frame
    recording.source.warnings += twists.warnings()
    if invalid and not twists.in_use:
        recording.source.warnings.append(
            f"the odometry has {invalid} pose(s) that are not finite or have no unit quaternion, which are left out"
        )
    return Trajectory(np.array(stamps, np.int64), np.array(poses)), base_frame or BASE_FRAME
