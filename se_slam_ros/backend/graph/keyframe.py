"""A keyframe: a pose with the edgemap that was measured there."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from se_slam_ros.edges.edgemap import Edgemap
from se_slam_ros.geometry.camera import Camera
from se_slam_ros.messages import SensorMessage


class Moment(NamedTuple):
    run: int  # of the tracker
    stamp_ns: int


@dataclass(eq=False)
class Keyframe:
    id: int
    moment: Moment
    camera: Camera
    edges: np.ndarray  # EDGEPOINT
    T_map_camera: np.ndarray
    readings: tuple[SensorMessage, ...] = ()  # of other sensors; not kept in a map file
    users: int = 0  # the stored factors that measure it; with none, it is dropped when it leaves the window

    @property
    def edgemap(self) -> Edgemap:
        return _unpacked(self, self.camera)


def count_users(keyframes: Iterable[Keyframe], change: int) -> None:
    """Call with +1 for those of a factor that is stored in a map, and with -1 when it is removed."""
    for keyframe in keyframes:
        keyframe.users += change


@lru_cache(maxsize=48)
def _unpacked(keyframe: Keyframe, camera: Camera) -> Edgemap:
    """Unpacked, with its look-up image, an edgemap is thirty times as large; so only recent ones are."""
    return Edgemap(keyframe.edges, camera)
