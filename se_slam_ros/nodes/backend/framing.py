"""Where RViz must look from to show a whole map, and which way is up in it. This needs no ROS.

No topic sets RViz's distance, but its view follows a frame. So that frame moves along the line of sight.
"""

from typing import NamedTuple

import numpy as np

from se_slam_ros.geometry.upright import levelling
from se_slam_ros.states import World

DISTANCE, PITCH = 12.0, 0.9  # of the view in our RViz files, which looks along x
_HALF_VIEW = np.tan(np.radians(22.5)) * np.array([1.1, 1.0])  # Ogre's, in a panel that is hardly wider than high
_R_VIEW_LEVEL = np.array([[0, -1, 0], [np.sin(PITCH), 0, np.cos(PITCH)], [-np.cos(PITCH), 0, np.sin(PITCH)]])
_SHOWN = 0.92  # of the points
_MARGIN = 1.15  # by which a new view is farther away than it must be
_GROWTH = 0.1  # of the cloud, after which up is estimated again
_SAMPLES = 5000


class Framing(NamedTuple):
    R_level_map: np.ndarray
    focus: np.ndarray  # (3,) in the level frame


class Framer:
    """It holds still for as long as it can, since the picture moves under the user's mouse."""

    def __init__(self) -> None:
        self.framing = Framing(np.eye(3), np.zeros(3))
        self._levelled = 0  # points, when up was last estimated
        self._distance = np.inf  # of the eye from the middle of the map

    def forget(self) -> None:
        """The map has changed by more than its growth shows."""
        self._levelled = 0

    def frame(self, points: np.ndarray, poses: np.ndarray, world: World) -> None:
        R_level_map, focus = self.framing
        if world.level:
            R_level_map, self._levelled = np.eye(3), 0
        elif abs(len(points) - self._levelled) >= _GROWTH * self._levelled:
            R_level_map, self._levelled = levelling(points, poses)[0], len(points)
        path = poses[:, :3, 3] @ R_level_map.T
        cloud = points[:: len(points) // _SAMPLES + 1] @ R_level_map.T
        if len(cloud):
            bulk = np.vstack([np.percentile(cloud @ _R_VIEW_LEVEL.T, (5, 95), axis=0), path @ _R_VIEW_LEVEL.T])
            middle = (bulk.min(axis=0) + bulk.max(axis=0)) / 2 @ _R_VIEW_LEVEL
            distance = _MARGIN * _least_distance(cloud - middle, path - middle)
            distance = max(
                distance, DISTANCE / 2 if world.level else 0.0
            )  # a robot's goals lie beyond what it has seen
            if _least_distance(cloud - focus, path - focus) > DISTANCE or distance < self._distance / _MARGIN**2:
                focus, self._distance = middle + (distance - DISTANCE) * _R_VIEW_LEVEL[2], distance
        self.framing = Framing(R_level_map, focus)


def _least_distance(cloud: np.ndarray, path: np.ndarray) -> float:
    """From which a view of the origin holds the path, and the cloud but for its far strays."""
    seen = np.vstack([cloud, path]) @ _R_VIEW_LEVEL.T  # right, up, and towards the eye
    least = seen[:, 2] + (np.abs(seen[:, :2]) / _HALF_VIEW).max(axis=1)
    return float(least[len(cloud) :].max(initial=np.quantile(least[: len(cloud)], _SHOWN)))
