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


class Framing(NamedTuple):
    """A map turned level, and brought near the origin if 32 bits could not hold it."""

    R_scene_map: np.ndarray
    origin: np.ndarray  # (3,) in the map
    note: str

    @property
    def T_scene_map(self) -> np.ndarray:
        return np.block([[self.R_scene_map, -self.R_scene_map @ self.origin[:, None]], [np.eye(4)[3]]])

    def applied(self, points: np.ndarray) -> np.ndarray:
        return (points - self.origin) @ self.R_scene_map.T


def framing_of(points: np.ndarray, poses: np.ndarray, is_level: bool) -> Framing:
    R, cue = (np.eye(3), "") if is_level else levelling(_some(points), poses)
    origin, note = np.zeros(3, np.float32), f", shown level by its {cue}" if cue else ""
    if is_far(poses[:1, :3, 3]):  # a browser draws in 32 bits, and an axis has no room for such numbers
        origin = np.append(poses[0, :2, 3].round(), 0.0)
        note += f", from x = {origin[0]:.0f} and y = {origin[1]:.0f}"
    return Framing(R, origin, note)


def scene_of(points: np.ndarray, poses: np.ndarray, is_level: bool) -> Scene:
    framing = framing_of(points, poses, is_level)
    points, path = framing.applied(_some(points)), framing.applied(poses[:, :3, 3])
    return Scene(points[are_near(points, path)], path, *framing)


def are_near(points: np.ndarray, path: np.ndarray) -> np.ndarray:
    """(N,) false for the few far ones that would shrink the rest of a picture."""
    if not len(points):
        return np.zeros(0, bool)
    held = np.concatenate([path, np.percentile(_some(points), (2, 98), axis=0)])
    margin = 0.1 * np.ptp(held, axis=0).max()
    return np.asarray(((points >= held.min(axis=0) - margin) & (points <= held.max(axis=0) + margin)).all(axis=1))


def _some(points: np.ndarray) -> np.ndarray:
    points = points[:: len(points) // MAX_POINTS + 1]
    return points[np.isfinite(points).all(axis=1)]
