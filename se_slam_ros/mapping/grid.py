"""The occupancy grid. A cell is free only if the robot looked or drove through it; without evidence it is unknown."""

from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np

from se_slam_ros.geometry import se3
from se_slam_ros.jit import kernel
from se_slam_ros.mapping.obstacles import MAX_RANGE
from se_slam_ros.mapping.sight import SEEN_AGAIN, SEEN_THROUGH, Sight
from se_slam_ros.result import Grid

UNKNOWN, FREE, OCCUPIED = -1, 0, 100  # Nav2 takes 1 to 99 for free
RESOLUTION = 0.05
BLOCK = 64  # cells; the grid grows by these, since each change of size makes Nav2 resize its costmap
MAX_CELLS = 4096**2  # beyond it, cells get coarser
WITNESSES = 2  # keyframes that it takes to free a cell
COLUMN = 0.2  # metres a side
MIN_CHANGE = 10  # points that came or went
LOW = 0.25  # metres; a higher line of sight may pass over furniture
HEADROOM = 0.1  # metres above the camera, where a line of sight says nothing more
RECORD = np.dtype([("owner", "i4"), ("last_seen", "i4"), ("confirmed", "?"), ("gone", "?")], align=True)


class Viewpoint(NamedTuple):
    sight: Sight
    T_world_camera: np.ndarray
    path: np.ndarray  # (N, 2) where the robot's centre was around that time

    @property
    def obstacles(self) -> np.ndarray:
        return se3.transform(self.T_world_camera, self.sight.obstacles)

    def verdicts(self, points: np.ndarray) -> np.ndarray:
        return self.sight.verdicts(self.T_world_camera, points)


class Lines(NamedTuple):
    """By cell, the lines of sight that cross it."""

    last_witness: np.ndarray  # the index of a viewpoint
    witnesses: np.ndarray  # how many viewpoints, up to WITNESSES
    low: np.ndarray  # 1 if a low one does, or the robot passed right beside it


def unknown_grid(positions: np.ndarray) -> Grid:
    """Whole blocks that hold all that can be seen from the positions (N, 2)."""
    resolution = RESOLUTION
    while True:
        side = BLOCK * resolution
        low = np.floor((positions.min(axis=0) - MAX_RANGE) / side)
        columns, rows = BLOCK * (np.floor((positions.max(axis=0) + MAX_RANGE) / side) + 1 - low)
        if rows * columns <= MAX_CELLS:
            x, y = np.round(low * side, 6).tolist()
            return Grid(np.full((int(rows), int(columns)), UNKNOWN, np.int8), resolution, (x, y))
        resolution *= 2


def build_grid(viewpoints: Sequence[Viewpoint], robot_radius: float) -> Grid:
    """`viewpoints` are in the order of time."""
    grid = unknown_grid(np.concatenate([np.vstack([view.T_world_camera[:2, 3], view.path]) for view in viewpoints]))
    to_cells = np.diag([1 / grid.resolution, 1 / grid.resolution, 1, 1])
    to_cells[:2, 3] = -np.array(grid.origin) / grid.resolution

    last_driven = np.full(grid.cells.shape, -1, np.int32)
    for index, view in enumerate(viewpoints):
        _drive(last_driven, index, (view.path - grid.origin) / grid.resolution, robot_radius / grid.resolution)

    points, last_seen = standing_obstacles(viewpoints)
    columns, rows = se3.transform(to_cells, points)[:, :2].astype(int).T
    standing = last_seen > last_driven[rows, columns]
    grid.cells[rows[standing], columns[standing]] = OCCUPIED

    driven = (last_driven >= 0).astype(np.uint8)
    lines = Lines(np.full_like(last_driven, -1), np.zeros_like(driven), cv2.dilate(driven, _disc(2)))
    for index, (sight, T_world_camera, _) in enumerate(viewpoints):
        T, reach = to_cells @ T_world_camera, MAX_RANGE / grid.resolution
        _carve(lines, grid.cells, index, T[:3, 3].copy(), se3.transform(T, sight.ends), reach)
    # Low lines are few and leave gaps, which higher ones may fill. A lone streak, though, ends in a mismatch.
    seen = cv2.morphologyEx(lines.low, cv2.MORPH_CLOSE, _disc(3)) & (lines.witnesses >= WITNESSES)
    free = cv2.morphologyEx(seen | driven, cv2.MORPH_OPEN, _disc(1)) | driven
    grid.cells[(free > 0) & (grid.cells != OCCUPIED)] = FREE
    return grid


def _disc(radius: int) -> np.ndarray:
    return cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (2 * radius + 1, 2 * radius + 1))


def standing_obstacles(viewpoints: Sequence[Viewpoint]) -> tuple[np.ndarray, np.ndarray]:
    """The points (N, 3) that a second viewpoint confirms and later ones do not see through, and who saw each last."""
    each = [view.obstacles for view in viewpoints]
    points, starts = np.concatenate(each), np.cumsum([0, *map(len, each)])
    record = np.zeros(len(points), RECORD)
    record["owner"] = record["last_seen"] = np.repeat(np.arange(len(each)), np.diff(starts))
    positions = np.array([view.T_world_camera[:3, 3] for view in viewpoints])
    for index, view in enumerate(viewpoints):
        near = np.flatnonzero(np.linalg.norm(positions - positions[index], axis=1) < 2 * MAX_RANGE)
        for run in np.split(near, np.flatnonzero(np.diff(near) > 1) + 1):
            at = slice(starts[run[0]], starts[run[-1] + 1])
            _tally(record[at], view.verdicts(points[at]), index)
    points, record = points[record["confirmed"]], record[record["confirmed"]]
    standing = ~_gone(points, record)
    return points[standing], record["last_seen"][standing]


def _gone(points: np.ndarray, record: np.ndarray) -> np.ndarray:
    """Where most of a column has gone, so has the rest of it that was not seen since."""
    gone = record["gone"]
    column = np.unique(np.floor(points[:, :2] / COLUMN).astype(np.int64) @ (1 << 32, 1), return_inverse=True)[1]
    stood_until = np.full(len(points), -1)
    np.maximum.at(stood_until, column[gone], record["last_seen"][gone])
    mostly_gone = 2 * np.bincount(column, gone) > np.bincount(column)
    return gone | (mostly_gone[column] & (record["last_seen"] <= stood_until[column]))


def shows_change(view: Viewpoint, earlier: Sequence[Viewpoint]) -> bool:
    """Whether a viewpoint sees through an obstacle of the earlier ones, or sees one where they saw through."""
    gone = view.verdicts(standing_obstacles(earlier)[0]) == SEEN_THROUGH
    verdicts = np.array([other.verdicts(view.obstacles) for other in earlier])
    come = ((verdicts == SEEN_THROUGH).sum(axis=0) >= WITNESSES) & ((verdicts == SEEN_AGAIN).sum(axis=0) < WITNESSES)
    return bool(gone.sum() + come.sum() >= MIN_CHANGE)


@kernel
def _tally(record: np.ndarray, verdicts: np.ndarray, index: int) -> None:
    """Enter one viewpoint's verdicts. It cannot clear what was seen after its time."""
    for i in range(len(verdicts)):
        point = record[i]
        if verdicts[i] == SEEN_AGAIN and index != point.owner:
            point.confirmed, point.gone, point.last_seen = True, False, max(point.last_seen, index)
        elif verdicts[i] == SEEN_THROUGH and index > point.owner:
            point.gone = True


@kernel
def _carve(lines: Lines, cells: np.ndarray, index: int, eye: np.ndarray, ends: np.ndarray, reach: float) -> None:
    """Trace one viewpoint's lines of sight. x and y are in cells, z in metres."""
    for i in range(len(ends)):
        dx, dy, rise = ends[i, 0] - eye[0], ends[i, 1] - eye[1], ends[i, 2] - eye[2]
        length = np.sqrt(dx * dx + dy * dy)
        for step in range(int(min(length, reach))):
            row, column = int(eye[1] + dy * step / length), int(eye[0] + dx * step / length)
            if cells[row, column] == OCCUPIED or rise * step / length > HEADROOM:
                break  # it passes over an obstacle, or may do so
            if eye[2] + rise * step / length < LOW:
                lines.low[row, column] = 1
            if lines.last_witness[row, column] != index:
                lines.last_witness[row, column] = index
                lines.witnesses[row, column] = min(lines.witnesses[row, column] + 1, WITNESSES)


@kernel
def _drive(last_driven: np.ndarray, index: int, path: np.ndarray, radius: float) -> None:
    """Write `index` into the cells under the robot. Lengths are in cells."""
    rows, columns = last_driven.shape
    for i in range(len(path)):
        x, y = path[i, 0], path[i, 1]
        for row in range(max(int(y - radius), 0), min(int(y + radius) + 1, rows)):
            for column in range(max(int(x - radius), 0), min(int(x + radius) + 1, columns)):
                if (column + 0.5 - x) ** 2 + (row + 0.5 - y) ** 2 <= radius**2:
                    last_driven[row, column] = index
