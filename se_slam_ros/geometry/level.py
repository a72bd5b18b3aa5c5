"""Which way is up in a map, and the similarity that makes it z."""

import numpy as np

from se_slam_ros.geometry import se3

MOUNTING_WEIGHT = 0.1  # metres that a path must spread along an axis to say as much of the tilt as the mounting does


def up_of_path(positions: np.ndarray, up_by_mounting: np.ndarray, metres: float) -> np.ndarray:
    """The normal of the plane that the camera moved in. What the path leaves open, the mounting decides."""
    up = up_by_mounting / np.linalg.norm(up_by_mounting)
    spread = np.cov(metres * positions.T, bias=True) + MOUNTING_WEIGHT**2 * (np.eye(3) - np.outer(up, up))
    normal = np.linalg.eigh(spread)[1][:, 0]
    return normal if normal @ up > 0 else -normal


def stood_on_floor(T_map_camera: np.ndarray, up: np.ndarray, metres: float, T_world_camera: np.ndarray) -> np.ndarray:
    """S_world_map that turns `up` into z, and gives one camera the position and heading of `T_world_camera`."""
    S = np.eye(4)
    x = np.cross(np.eye(3)[np.abs(up).argmin()], up)
    S[:3, :3] = np.array([x, np.cross(up, x), up * np.linalg.norm(x)]) / np.linalg.norm(x)
    left = T_world_camera[:3, :3] @ (S[:3, :3] @ T_map_camera[:3, :3]).T  # nearly a turn about z
    S = se3.exp(np.array([0, 0, 0, 0, 0, np.arctan2(left[1, 0] - left[0, 1], left[0, 0] + left[1, 1])])) @ S
    S[:3, :3] *= metres
    S[:3, 3] = T_world_camera[:3, 3] - S[:3, :3] @ T_map_camera[:3, 3]
    return S
