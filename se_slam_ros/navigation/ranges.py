"""What a depth image shows around a robot. Unlike edges, it has blank walls, and the tops of tables."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from se_slam_ros.geometry.camera import Camera
from se_slam_ros.navigation.obstacles import MIN_HEIGHT, VOXEL, above_floor, thinned

MAX_RANGE = 3.0  # metres; beyond it, a depth is off by more than a cell of the grid
TALL_VOXEL = (VOXEL, VOXEL, 0.15)  # metres; a wall needs few points above each other
FLOOR_SLOPES = (0.05, 0.02, 0.01)  # within which the floor is looked for, round by round
LANE = 0.35  # radians to each side of the way ahead
MIN_SEEN = 0.3  # share of the rays into that lane that must have a range


class Surfaces(NamedTuple):
    """One row for each ray that has a range. Points are in metres, in the camera's frame."""

    pixels: np.ndarray
    points: np.ndarray
    distances: np.ndarray
    on_floor: np.ndarray
    in_the_way: np.ndarray


def surfaces_of(ranges: np.ndarray, camera: Camera, T_world_camera: np.ndarray, robot_height: float) -> Surfaces:
    pixels, bearings = _rays(camera, ranges.shape)
    known = np.flatnonzero(ranges.ravel() * np.isfinite(bearings[:, 0]))
    distances = ranges.ravel()[known] / 1000
    points = bearings[known] * distances[:, None]
    heights = _above_seen_floor(points, distances, T_world_camera)
    raised = above_floor(heights, distances)
    in_the_way = raised & (heights < robot_height) & (distances < MAX_RANGE)
    return Surfaces(pixels[known], points, distances, ~raised, in_the_way)


def obstacles_of(surfaces: Surfaces, T_world_camera: np.ndarray) -> np.ndarray:
    R = T_world_camera[:3, :3]
    return thinned(surfaces.points[surfaces.in_the_way] @ R.T, TALL_VOXEL) @ R


def ranges_ahead(ranges: np.ndarray, camera: Camera, up: np.ndarray, ahead: np.ndarray) -> bool:
    """A wall that is too near for the sensor has no ranges, and must not pass for a clear way."""
    bearings = _rays(camera, ranges.shape)[1]
    lane = (bearings @ up < 0) & (np.abs(bearings @ np.cross(up, ahead)) < LANE * (bearings @ ahead))
    return bool(np.count_nonzero(ranges.ravel()[lane]) > MIN_SEEN * np.count_nonzero(lane))


@lru_cache(maxsize=4)
def _rays(camera: Camera, shape: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
    """The pixels and the bearings of a coarse image."""
    cells = np.indices(shape).reshape(2, -1)[::-1].T
    pixels = np.maximum((cells + 0.5) * (camera.width / shape[1], camera.height / shape[0]) - 0.5, 0)
    return pixels.astype(np.float32), camera.unproject(pixels)


def _above_seen_floor(points: np.ndarray, distances: np.ndarray, T_world_camera: np.ndarray) -> np.ndarray:
    """Heights. A pose that is tilted by two degrees would raise the floor, so its tilt is fitted to what is seen."""
    level = points @ T_world_camera[:3, :3].T
    heights = level[:, 2] + T_world_camera[2, 3]
    tilt = np.zeros(2)
    for slope in FLOOR_SLOPES:
        near = np.abs(heights - level[:, :2] @ tilt) < MIN_HEIGHT / 4 + slope * distances
        near &= distances < MAX_RANGE
        spread = level[near, :2]
        # Damped, so that the foot of a wall alone tilts little.
        tilt = np.linalg.solve(spread.T @ spread + 0.02 * (len(points) + 1) * np.eye(2), spread.T @ heights[near])
    return heights - level[:, :2] @ tilt
