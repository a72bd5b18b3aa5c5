"""Trajectories as text: written as `t x y z qx qy qz qw`, and read in the forms of other tools too."""

from array import array
from collections.abc import Callable, Sequence
from decimal import Decimal
from functools import partial
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np

from se_slam_ros.errors import InputError, Warn, log_warning
from se_slam_ros.files.pose_columns import Columns, find_columns
from se_slam_ros.files.stamps import SECONDS, in_nanoseconds, parsed_rows, without_faults
from se_slam_ros.files.table import read_table
from se_slam_ros.files.text import about, check_width, number
from se_slam_ros.result import Trajectory

ImageStamps = Callable[[], Sequence[int]]  # asked only for a file that has none of its own


class PoseFile(NamedTuple):
    trajectory: Trajectory  # in the file's order
    of_euroc: bool = False  # so its poses are a body's, and not a camera's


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
    """Sorted, with each stamp once."""
    return in_order(read_poses(Path(path)).trajectory)


def in_order(trajectory: Trajectory) -> Trajectory:
    stamps_ns, first = np.unique(trajectory.stamps_ns, return_index=True)
    return Trajectory(stamps_ns, trajectory.poses[first])


def read_poses(path: Path, warn: Warn = log_warning, image_stamps: ImageStamps | None = None) -> PoseFile:
    """Columns as the heading names them; or else TUM's 8, EuRoC's 17, or KITTI's 12 for each image."""
    text = read_table(path)
    headings, count, rows = text.headings, text.width, text.rows
    if not count:
        return PoseFile(Trajectory(np.zeros(0, np.int64), np.zeros((0, 4, 4))))
    with about(path):
        columns = find_columns(headings, count)
    if count in (12, 16) and columns.cells < count:
        return PoseFile(_one_for_each_image(parsed_rows(rows, _matrix, path), image_stamps, path, warn))
    good = without_faults(parsed_rows(rows, partial(_pose, columns), path), "poses", warn)
    stamps = in_nanoseconds([stamp for stamp, _ in good], SECONDS, path, warn, columns.time.unit)
    table = np.array([values for _, values in good])
    with about(path):
        poses = pose_matrices(table[:, :3] * columns.metres, _quaternions(table[:, 3:], columns.degrees))
    of_euroc = any("p_RS_R_x" in name for name in chain(*headings)) or (count == 17 and not headings)
    return PoseFile(Trajectory(np.array(stamps, np.int64), poses), of_euroc)


def _pose(columns: Columns, cells: list[str]) -> tuple[Decimal, Sequence[float]]:
    cure = "name the columns in a heading, or give the 8 of 't x y z qx qy qz qw'"
    check_width(cells, (*columns.time[:2], *columns.position, *columns.turn), columns.cells, cure)
    stamp = columns.time.of(cells)
    values = array("d", (0.0 if at is None else number(cells[at]) for at in (*columns.position, *columns.turn)))
    if len(columns.turn) == 4 and not 0.98 < sum(value * value for value in values[3:]) < 1.02:
        raise InputError("it has no unit quaternion: name the columns in a heading, or give 't x y z qx qy qz qw'")
    return stamp, values


def _quaternions(turns: np.ndarray, degrees: bool | None) -> np.ndarray:
    """Angles are roll, pitch and yaw about fixed axes, as in ROS. A few wild ones say nothing of their unit."""
    from scipy.spatial.transform import Rotation

    if turns.shape[1] == 4:
        return turns
    if degrees is None and np.count_nonzero(np.abs(turns).max(axis=1) > 2 * np.pi + 0.01) > min(len(turns) // 20, 10):
        raise InputError("its angles go past 2π, and have no unit: write yaw[deg] or yaw[rad] in the heading")
    return Rotation.from_euler("xyz", turns.clip(-1e9, 1e9), degrees=bool(degrees)).as_quat()


def _matrix(cells: list[str]) -> np.ndarray:
    if len(cells) in (12, 16):
        T = np.r_[[number(cell) for cell in cells[:12]], 0, 0, 0, 1].reshape(4, 4)
        R = T[:3, :3]
        if np.abs(R).max() < 2 and np.abs(R @ R.T - np.eye(3)).max() < 0.01 and np.linalg.det(R) > 0:
            return T
    raise InputError(f"its {len(cells)} values are no pose matrix, row by row: name the columns in a heading")


def _one_for_each_image(
    matrices: list[np.ndarray | InputError], image_stamps: ImageStamps | None, path: Path, warn: Warn
) -> Trajectory:
    stamps = image_stamps() if image_stamps else []
    counts = f"{path} has {len(matrices)} poses without stamps, for {len(stamps)} images"
    if not 0 < len(stamps) <= len(matrices):
        raise InputError(f"{counts}: give one for each image, or lines of 't x y z qx qy qz qw'")
    if len(stamps) < len(matrices):
        warn(f"{counts}: the first pose is taken to be the first image's")
    pairs = [T if isinstance(T, InputError) else (stamp, T) for stamp, T in zip(stamps, matrices, strict=False)]
    good = without_faults(pairs, "poses", warn)
    return Trajectory(np.array([stamp for stamp, _ in good], np.int64), np.array([T for _, T in good]))


def pose_matrices(positions: np.ndarray, quaternions: np.ndarray) -> np.ndarray:
    """Poses (N, 4, 4) from positions (N, 3) and quaternions (N, 4) with w last."""
    from scipy.spatial.transform import Rotation

    poses = np.tile(np.eye(4), (len(positions), 1, 1))
    if len(poses):
        poses[:, :3, :3], poses[:, :3, 3] = Rotation.from_quat(quaternions).as_matrix(), positions
    return poses
