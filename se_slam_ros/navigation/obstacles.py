"""Which edgepoints of one image are in a robot's way."""

import numpy as np

from se_slam_ros.edges.edgemap import Edgemap
from se_slam_ros.geometry.camera import Camera
from se_slam_ros.messages import RHO

MAX_SIGMA = 0.035  # of the depth
MAX_STEP = 0.03  # of the depth, between neighbours along an edge
MIN_RUN = 7  # edgepoints
MAX_RANGE = 4.0  # metres
VOXEL = 0.04  # metres; one point stands for all in it
MIN_HEIGHT = 0.06  # metres: what is lower cannot be told from the floor...
MIN_SLOPE = 0.02  # ...nor what rises by less than this over its distance


def confident(edges: np.ndarray, depth: np.ndarray, max_sigma: float = MAX_SIGMA) -> np.ndarray:
    """Which edgepoints have a certain depth that runs smoothly along their edge. Mismatches come in short runs."""
    rho, sigma = depth
    certain = sigma < max_sigma * rho
    continues = (edges["linked"][:-1] > 0) & certain[:-1] & certain[1:] & (np.abs(np.diff(rho)) < MAX_STEP * rho[1:])
    runs = np.cumsum(np.append(True, ~continues))[: len(edges)]
    return np.bincount(runs)[runs] >= MIN_RUN


def confident_points(edges: np.ndarray, camera: Camera, depth: np.ndarray, max_sigma: float = MAX_SIGMA) -> np.ndarray:
    """Points (n, 3) in the camera's frame, and in the unit of `depth`."""
    chosen = confident(edges, depth, max_sigma)
    return Edgemap(edges[chosen], camera).bearings / depth[RHO, chosen, None]


def above_floor(heights: np.ndarray, ranges: np.ndarray) -> np.ndarray:
    return heights > MIN_HEIGHT + MIN_SLOPE * ranges


def in_the_way(points: np.ndarray, T_world_camera: np.ndarray, robot_height: float) -> np.ndarray:
    """Which points (N, 3), in metres in the camera's frame, are near, and neither floor nor above the robot."""
    heights = points @ T_world_camera[2, :3] + T_world_camera[2, 3]
    ranges = np.linalg.norm(points, axis=1)
    return above_floor(heights, ranges) & (heights < robot_height) & (ranges < MAX_RANGE)


def thinned(points: np.ndarray, voxel: float | tuple[float, float, float] = VOXEL) -> np.ndarray:
    voxels = np.floor(points / voxel).astype(np.int64) & 0xFFFFF
    return points[np.unique(voxels @ (1 << 40, 1 << 20, 1), return_index=True)[1]]
