"""What the picture and the page show of a map: most of its points, and level if it can be."""

from typing import NamedTuple

import numpy as np

from se_slam_ros.geometry.precision import is_far
from se_slam_ros.geometry.upright import levelling

MAX_POINTS = 300_000
PATH_COLOUR = 232, 40, 30  # red, green, blue


class Scene(NamedTuple):
    points: np.ndarray  # (N, 3)
    path: np.ndarray  # (N, 3)
    R_scene_map: np.ndarray
    origin: np.ndarray  # (3,) in the map
    note: str  # for the caption, since the axes are then not those of the files


def scene_of(points: np.ndarray, poses: np.ndarray, is_level: bool) -> Scene:
    points = points[:: len(points) // MAX_POINTS + 1]
    points = points[np.isfinite(points).all(axis=1)]
    R, cue = (np.eye(3), "") if is_level else levelling(points, poses)
    origin, note = np.zeros(3, np.float32), f", shown level by its {cue}" if cue else ""
    if is_far(poses[:1, :3, 3]):  # a browser draws in 32 bits, and an axis has no room for such numbers
        origin = np.append(poses[0, :2, 3].round(), 0.0)
        note += f", from x = {origin[0]:.0f} and y = {origin[1]:.0f}"
    path = (poses[:, :3, 3] - origin) @ R.T
    return Scene(_inliers((points - origin) @ R.T, path), path, R, origin, note)


def _inliers(points: np.ndarray, path: np.ndarray) -> np.ndarray:
    """Without the few far ones that would shrink the rest of a picture."""
    if not len(points):
        return points
    held = np.concatenate([path, np.percentile(points, (2, 98), axis=0)])
    margin = 0.1 * np.ptp(held, axis=0).max()
    return points[((points >= held.min(axis=0) - margin) & (points <= held.max(axis=0) + margin)).all(axis=1)]
