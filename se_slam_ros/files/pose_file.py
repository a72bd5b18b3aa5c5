"""Trajectories as text: `t x y z qx qy qz qw`."""

import re
from array import array
from pathlib import Path

import numpy as np

from se_slam_ros.errors import InputError
from se_slam_ros.files.text import MAX_TABLE_BYTES, about, nanoseconds, number, read_text, rows_of
from se_slam_ros.result import Trajectory


def format_trajectory(trajectory: Trajectory) -> str:
    from scipy.spatial.transform import Rotation

    if not len(trajectory.poses):
        return ""
    values = np.c_[trajectory.poses[:, :3, 3], Rotation.from_matrix(trajectory.poses[:, :3, :3]).as_quat()]
    return "".join(
        f"{format_stamp(int(stamp))} {' '.join(f'{value:.9f}' for value in row)}\n"
        for stamp, row in zip(trajectory.stamps_ns, values.tolist(), strict=True)
    )


def format_stamp(stamp_ns: int) -> str:
    seconds, rest = divmod(abs(stamp_ns), 10**9)
    return f"{'-' * (stamp_ns < 0)}{seconds}.{rest:09d}"


def read_trajectory(path: str | Path) -> Trajectory:
    """A TUM file, or EuRoC's ground truth. Sorted, with each stamp once.

    Stamps too large for seconds are nanoseconds. The quaternion starts with w if the heading says so, or if the rows
    have EuRoC's 17 columns.
    """
    text = read_text(Path(path), MAX_TABLE_BYTES)
    heading_has_w_first = bool(re.search(r"(?i)q\w*w\b[^a-z\n]+q\w*x\b", text[:2000]))
    stamps, values = array("q"), array("d")
    for place, cells in rows_of(text, Path(path)):
        if len(cells) not in (8, 17):
            raise InputError(f"{place} has {len(cells)} values: give the 8 of 't x y z qx qy qz qw'")
        with about(place):
            stamp, *row = (number(cell) for cell in cells[:8])
            stamps.append(nanoseconds(cells[0], 1 if stamp > 1e17 or len(cells) == 17 else 10**9))
        if not 0.98 < sum(value * value for value in row[3:]) < 1.02:
            raise InputError(f"{place} does not end in a unit quaternion: give 't x y z qx qy qz qw'")
        values.extend([*row[:3], *row[4:], row[3]] if heading_has_w_first or len(cells) == 17 else row)
    stamps_ns, first = np.unique(np.array(stamps, np.int64), return_index=True)
    table = np.array(values).reshape(-1, 7)[first]
    return Trajectory(stamps_ns, pose_matrices(table[:, :3], table[:, 3:]))


def pose_matrices(positions: np.ndarray, quaternions: np.ndarray) -> np.ndarray:
    """Poses (N, 4, 4) from positions (N, 3) and quaternions (N, 4) with w last."""
    from scipy.spatial.transform import Rotation

    poses = np.tile(np.eye(4), (len(positions), 1, 1))
    if len(poses):
        poses[:, :3, :3], poses[:, :3, 3] = Rotation.from_quat(quaternions).as_matrix(), positions
    return poses
