"""Recorded poses, apart where their clock stepped back: the stamps before and after a step would mingle if sorted."""

from itertools import pairwise

import numpy as np

from se_slam_ros.files.pose_file import in_order
from se_slam_ros.result import Trajectory

MAX_STEPS = 100  # backwards; with more, the poses are merely out of order


def stretches(poses: Trajectory, start_ns: int) -> list[Trajectory]:
    """Each in order. `start_ns` is the first image's stamp."""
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
