"""What the picture and the page show of a map: most of its points, and level if it can be."""

from typing import NamedTuple

import numpy as np

from se_slam_ros.geometry.upright import levelling

MAX_POINTS = 300_000
PATH_COLOUR = 232, 40, 30  # red, green, blue


class Scene(NamedTuple):
    points: np.ndarray  # (N, 3)
    path: np.ndarray  # (N, 3)
    R_scene_map: np.ndarray
    note: str  # for the caption, since the axes are then not those of the files


def scene_of(points: np.ndarray, poses: np.ndarray, is_level: bool) -> Scene:
    points = points[:: len(points) // MAX_POINTS + 1]
    points = points[np.isfinite(points).all(axis=1)]
    R, cue = (np.eye(3), "") if is_level else levelling(points, poses)
    path = poses[:, :3, 3] @ R.T
    return Scene(_inliers(points @ R.T, path), path, R, f", shown level by its {cue}" if cue else "")


def _inliers(points: np.ndarray, path: np.ndarray) -> np.ndarray:
    """Without the few far ones that would shrink the rest of a picture."""
    if not len(points):
        return points
    held = np.concatenate([path, np.percentile(points, (2, 98), axis=0)])
    margin = 0.1 * np.ptp(held, axis=0).max()
    return points[((points >= held.min(axis=0) - margin) & (points <= held.max(axis=0) + margin)).all(axis=1)]
