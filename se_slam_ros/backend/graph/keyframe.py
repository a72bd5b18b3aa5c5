"""A keyframe: a pose with the edgemap that was measured there."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from se_slam_ros.edges.edgemap import Edgemap
from se_slam_ros.geometry.camera import Camera
from se_slam_ros.messages import WheelReading

Moment = tuple[int, int]  # a run of the tracker, and an image's stamp in nanoseconds


@dataclass(eq=False)
class Keyframe:
    id: int
    moment: Moment
    camera: Camera
    edges: np.ndarray  # EDGEPOINT
    T_map_camera: np.ndarray
    wheels: WheelReading | None = None  # not kept in a map file
    users: int = 0  # the stored factors that measure it; with none, it is dropped when it leaves the window

    @property
    def edgemap(self) -> Edgemap:
        return _unpacked(self, self.camera)


@lru_cache(maxsize=48)
def _unpacked(keyframe: Keyframe, camera: Camera) -> Edgemap:
    """Unpacked, with its look-up image, an edgemap is thirty times as large; so only recent ones are."""
    return Edgemap(keyframe.edges, camera)
