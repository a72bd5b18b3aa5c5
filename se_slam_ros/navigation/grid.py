"""The occupancy grid. A cell is free only if the robot looked or drove through it; without evidence it is unknown."""

from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np
from scipy.spatial import KDTree

from se_slam_ros.geometry import se3
from se_slam_ros.jit import kernel
from se_slam_ros.navigation.changes import MIN_CHANGE, standing_obstacles
from se_slam_ros.navigation.obstacles import MAX_RANGE
from se_slam_ros.navigation.scan import PosedScan
from se_slam_ros.result import Grid

UNKNOWN, FREE, OCCUPIED = -1, 0, 100  # Nav2 takes 1 to 99 for free
RESOLUTION = 0.05
BLOCK = 64  # cells; the grid grows by these, since each change of size makes Nav2 resize its costmap
MAX_CELLS = 4096**2  # beyond it, cells get coarser
WITNESSES = 2  # keyframes that it takes to free a cell
FOOT_WITNESSES = 3  # one image gives a foot, so it takes more of them to tell a wall from a passer-by
MAX_VOTES = 4  # for a cell or against it, so that later scans can change its state
THING = 0.6  # metres that the foot of a new thing may be from its edges
LOW = 0.25  # metres; a higher line of sight may pass over furniture
HEADROOM = 0.1  # metres above the camera, where a line of sight says nothing more


class Lines(NamedTuple):
    """By cell, the lines of sight that cross it."""

    last_witness: np.ndarray  # the index of a scan
    witnesses: np.ndarray  # how many scans, up to WITNESSES
    low: np.ndarray  # 1 if a low one does, or the robot passed right beside it


class Votes(NamedTuple):
    """By cell, on whether an obstacle has its foot there."""

    here: np.ndarray  # the last scan that saw one in this very cell
    near: np.ndarray  # scans that saw one in it or beside it, less those that saw low across it
    last_voter: np.ndarray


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


def build_grid(scans: Sequence[PosedScan], robot_radius: float) -> Grid:
    """`scans` are in the order of time."""
    grid = unknown_grid(np.concatenate([np.vstack([view.T_world_camera[:2, 3], view.path]) for view in scans]))
    to_cells = np.diag([1 / grid.resolution, 1 / grid.resolution, 1, 1])
    to_cells[:2, 3] = -np.array(grid.origin) / grid.resolution

    last_driven = np.full(grid.cells.shape, -1, np.int32)
    radius = robot_radius / grid.resolution + 0.5**0.5  # every cell that it touched, so that it fits its own track
    for index, view in enumerate(scans):
        _drive(last_driven, index, (view.path - grid.origin) / grid.resolution, radius)

    points, last_seen, gone, gone_at, come, come_at = standing_obstacles(scans)
    columns, rows = se3.transform(to_cells, points)[:, :2].astype(int).T
    standing = last_seen > last_driven[rows, columns]
    grid.cells[rows[standing], columns[standing]] = OCCUPIED

    last_cleared = np.full(grid.cells.shape, -1, np.float32)  # a foot goes with what stood on it
    np.maximum.at(last_cleared, tuple(se3.transform(to_cells, gone)[:, 1::-1].astype(int).T), gone_at)
    grid.cells[(_feet(scans, grid, to_cells) > cv2.dilate(last_cleared, _disc(4))) & (last_driven < 0)] = OCCUPIED

    for index in np.flatnonzero(np.bincount(come_at) >= MIN_CHANGE).tolist():
        columns, rows = se3.transform(to_cells, _feet_of(come[come_at == index], scans[index]))[:, :2].astype(int).T
        standing = index > last_driven[rows, columns]
        grid.cells[rows[standing], columns[standing]] = OCCUPIED

    free = _seen_free(scans, grid, to_cells, last_driven >= 0) | (last_driven >= 0)
    grid.cells[free & (grid.cells != OCCUPIED)] = FREE
    return grid


def _feet(scans: Sequence[PosedScan], grid: Grid, to_cells: np.ndarray) -> np.ndarray:
    """By cell, the last scan that saw the foot of an obstacle there; -1 if too few did, or others saw floor go on."""
    shape = grid.cells.shape
    votes = Votes(np.full(shape, -1, np.int32), np.zeros(shape, np.int8), np.full(shape, -1, np.int32))
    for index, (scan, T_world_camera, _) in enumerate(scans):
        T = to_cells @ T_world_camera
        reach = MAX_RANGE / grid.resolution
        _vote(votes, index, T[:3, 3].copy(), se3.transform(T, scan.feet), se3.transform(T, scan.ends), reach)
    return np.where(votes.near >= FOOT_WITNESSES, votes.here, -1)


def _feet_of(thing: np.ndarray, view: PosedScan) -> np.ndarray:
    """Of points (N, 3) that have come. The floor there has all the old votes, and a blank side has only its foot."""
    feet = se3.transform(view.T_world_camera, view.scan.feet[np.linalg.norm(view.scan.feet, axis=1) < MAX_RANGE])
    return feet[KDTree(thing[:, :2]).query(feet[:, :2])[0] < THING]


@kernel
def _vote(votes: Votes, index: int, eye: np.ndarray, feet: np.ndarray, ends: np.ndarray, reach: float) -> None:
    """Enter one scan, with one vote a cell. x and y are in cells, z in metres."""
    for i in range(len(feet)):
        if np.hypot(feet[i, 0] - eye[0], feet[i, 1] - eye[1]) < reach - 2:
            votes.here[int(feet[i, 1]), int(feet[i, 0])] = index
            for row in range(int(feet[i, 1]) - 1, int(feet[i, 1]) + 2):
                for column in range(int(feet[i, 0]) - 1, int(feet[i, 0]) + 2):
                    if votes.last_voter[row, column] != index:
                        votes.near[row, column] = min(votes.near[row, column] + 1, MAX_VOTES)
                        votes.last_voter[row, column] = index
    for i in range(len(ends)):
        dx = ends[i, 0] - eye[0]
        dy = ends[i, 1] - eye[1]
        rise = ends[i, 2] - eye[2]
        length = np.sqrt(dx * dx + dy * dy)
        for step in range(int(min(length - 3, reach))):
            row, column = int(eye[1] + dy * step / length), int(eye[0] + dx * step / length)
            if eye[2] + rise * step / length < LOW and votes.last_voter[row, column] != index:
                votes.near[row, column] = max(votes.near[row, column] - 1, -MAX_VOTES)
                votes.last_voter[row, column] = index


def _seen_free(scans: Sequence[PosedScan], grid: Grid, to_cells: np.ndarray, driven: np.ndarray) -> np.ndarray:
    low = cv2.dilate(driven.view(np.uint8), _disc(2))
    lines = Lines(np.full(low.shape, -1, np.int32), np.zeros(low.shape, np.uint8), low)
    for index, (scan, T_world_camera, _) in enumerate(scans):
        T = to_cells @ T_world_camera
        reach = MAX_RANGE / grid.resolution
        _carve(lines, grid.cells, index, T[:3, 3].copy(), se3.transform(T, scan.ends), reach)
    # Low lines are few and leave gaps, which higher ones may fill.
    seen = (cv2.morphologyEx(low, cv2.MORPH_CLOSE, _disc(3)) > 0) & (lines.witnesses >= WITNESSES)
    # A cell on the rim is only partly free, and a lone streak ends in a mismatch.
    return cv2.erode((seen | driven).view(np.uint8), _disc(1)) > 0


def _disc(radius: int) -> np.ndarray:
    return cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (2 * radius + 1, 2 * radius + 1))


@kernel
def _carve(lines: Lines, cells: np.ndarray, index: int, eye: np.ndarray, ends: np.ndarray, reach: float) -> None:
    """Trace one scan's lines of sight. x and y are in cells, z in metres."""
    for i in range(len(ends)):
        dx = ends[i, 0] - eye[0]
        dy = ends[i, 1] - eye[1]
        rise = ends[i, 2] - eye[2]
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
