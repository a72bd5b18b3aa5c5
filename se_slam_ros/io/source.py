"""What every kind of recording provides."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from se_slam_ros.geometry.camera import Camera
from se_slam_ros.io.images import BitDepth
from se_slam_ros.io.intrinsics import Size


class Frame(NamedTuple):
    stamp_ns: int
    image: np.ndarray  # (height, width) uint8


class Shot(NamedTuple):
    """A frame before it is decoded, which may raise `InputError`."""

    stamp_ns: int
    decode: Callable[[BitDepth], np.ndarray]


class Transform(NamedTuple):
    """One of `/tf` or `/tf_static`."""

    stamp_ns: int
    parent: str
    child: str
    T_parent_child: np.ndarray


class Odometry(NamedTuple):
    """A `nav_msgs/Odometry`."""

    stamp_ns: int
    frame_id: str
    child_frame_id: str
    T_odom_base: np.ndarray
    twist: np.ndarray  # (6,) linear, then angular
    pose_covariance: np.ndarray  # (36,)
    twist_covariance: np.ndarray  # (36,)


class Source(ABC):
    """A folder, a video or a bag. Only bags have more than images."""

    layout: str  # its name for people
    stream = ""  # the image topic, or the name of the images' folder
    frame_id = ""  # of the images
    calibration: Path | None = None  # the file that came with it
    odometry_topics: tuple[str, ...] = ()

    def __init__(self) -> None:
        self.warnings: list[str] = []

    @abstractmethod
    def __len__(self) -> int:
        """The number of images, readable or not."""

    @abstractmethod
    def shots(self) -> Iterator[Shot]:
        """The images in recorded order."""

    def camera(self, size: Size) -> Camera | None:
        """The camera that it knows without a calibration file."""
        return None

    def messages(self, odometry_topic: str | None = None) -> Iterator[Shot | Odometry | Transform]:
        """Images, odometry and `/tf` in recorded order."""
        return self.shots()

    def odometry(self, topic: str) -> Iterator[Odometry]:
        return iter(())

    def static_transforms(self) -> list[Transform]:
        return []
