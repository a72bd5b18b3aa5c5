"""Which edgepoints of one image are in a robot's way."""

from typing import TYPE_CHECKING

import numpy as np

from se_slam_ros.edges.edgemap import Edgemap
from se_slam_ros.geometry.camera import Camera

if TYPE_CHECKING:
    from se_slam_ros.frontend.tracker import Step

MAX_SIGMA = 0.035  # of the depth
MAX_LIVE_SIGMA = 0.06  # the tracker's filter doubts a depth more with every frame since the back end's last answer
MAX_STEP = 0.03  # of the depth, between neighbours along an edge
MIN_RUN = 7  # edgepoints
MAX_RANGE = 4.0  # metres
MIN_HEIGHT = 0.06  # metres: what is lower cannot be told from the floor...
MIN_SLOPE = 0.02  # ...nor what rises by less than this over its distance


def obstacles_of(step: "Step", camera_height: float | None, robot_height: float) -> np.ndarray:
    """Points (n, 3) in metres, in the camera's frame. Without `camera_height`, the floor is that of the map."""
    frame = next((frame for frame in step.frames if frame.live), None)
    if not step.metric or frame is None or step.T_world_camera is None:
        return np.empty((0, 3))
    T_world_camera = step.T_world_camera.copy()
    T_world_camera[2, 3] = camera_height or T_world_camera[2, 3]
    points = step.unit * confident_points(frame.edges, frame.camera, frame.depth, MAX_LIVE_SIGMA)
    return points[in_the_way(points, T_world_camera, robot_height)]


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
    return Edgemap(edges[chosen], camera).bearings / depth[0, chosen, None]


def above_floor(heights: np.ndarray, ranges: np.ndarray) -> np.ndarray:
    return heights > MIN_HEIGHT + MIN_SLOPE * ranges


def in_the_way(points: np.ndarray, T_world_camera: np.ndarray, robot_height: float) -> np.ndarray:
    """Which points (N, 3), in metres in the camera's frame, are near, and neither floor nor above the robot."""
    heights, ranges = points @ T_world_camera[2, :3] + T_world_camera[2, 3], np.linalg.norm(points, axis=1)
    return above_floor(heights, ranges) & (heights < robot_height) & (ranges < MAX_RANGE)
