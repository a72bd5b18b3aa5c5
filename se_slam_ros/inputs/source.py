"""What every kind of recording provides."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple, Protocol

import numpy as np

from se_slam_ros.errors import InputError
from se_slam_ros.geometry.camera import Camera
from se_slam_ros.inputs.calibration.intrinsics import Size
from se_slam_ros.result import Trajectory


class Frame(NamedTuple):
    stamp_ns: int
    image: np.ndarray  # (height, width) uint8, or depths as they were recorded
    in_colour: Callable[[int], np.ndarray | None] | None = None  # decodes it again, as BGR, with a reduction


class Decode(Protocol):
    def __call__(self, reduction: int, /, colour: bool = False) -> np.ndarray:
        """Grey, or BGR if it has `colour`, of any depth. It is `reduction` times smaller where that is quicker."""


class Shot(NamedTuple):
    """A frame before it is decoded, which any thread may do and which may raise `InputError`."""

    stamp_ns: int
    decode: Decode

    @staticmethod
    def unreadable(error: InputError) -> "Shot":
        def decode(_: int, colour: bool = False) -> np.ndarray:
            raise error

        return Shot(0, decode)


class Transform(NamedTuple):
    """One of `/tf` or `/tf_static`."""

    stamp_ns: int
    parent: str
    child: str
    T_parent_child: np.ndarray


class Odometry(NamedTuple):
    """A `nav_msgs/Odometry`, or a stamped twist."""

    stamp_ns: int
    frame_id: str
    child_frame_id: str
    T_odom_base: np.ndarray | None  # None if it has no valid pose
    twist: np.ndarray  # (6,) linear, then angular
    pose_covariance: np.ndarray  # (36,)
    twist_covariance: np.ndarray  # (36,)


class ImuSample(NamedTuple):
    """A `sensor_msgs/Imu`."""

    stamp_ns: int
    frame_id: str
    values: tuple[float, ...]  # turn rates, then accelerations; NaN for a sensor that the message lacks


class Source(ABC):
    """A folder, a video or a bag. Only bags have more than images."""

    layout: str  # its name for people
    stream = ""  # the image topic, or the name of the images' folder
    frame_id = ""  # of the images
    calibration: Path | None = None  # the file that came with it
    camera_origin = ""  # where `camera` comes from, for people
    has_stamps = True  # of its own, which a frame rate does not replace
    turns = 0  # quarter turns to the left, by which its images have been put upright
    is_depth = False  # its images are distances
    depth_unit: float | None = None  # metres, if its layout has another than the usual
    has_topics = False  # as a bag
    odometry_topics: tuple[str, ...] = ()
    imu_topics: tuple[str, ...] = ()

    def __init__(self) -> None:
        self.warnings: list[str] = []

    @abstractmethod
    def __len__(self) -> int:
        """The number of images, readable or not."""

    @abstractmethod
    def shots(self) -> Iterator[Shot]:
        """The images in recorded order."""

    def stamps(self) -> Sequence[int]:
        """Of each image, for a pose file that has a line for each and no stamps."""
        return [shot.stamp_ns for shot in self.shots()]

    def camera(self, size: Size) -> Camera | None:
        """The camera that it knows without a calibration file."""
        return None

    def rig_pose(self) -> np.ndarray:
        """`T_rig_camera`, as far as it knows that without a calibration file."""
        return np.eye(4)

    def partners(self) -> dict[str, list[str]]:
        """For "stereo" and for "depth": the names of the streams that may go with this one."""
        return {}

    def messages(self, odometry_topic: str | None = None) -> Iterator[Shot | Odometry | Transform]:
        """Images, odometry and `/tf` in recorded order."""
        return self.shots()

    def odometry(self, topic: str) -> Iterator[Odometry]:
        return iter(())

    def imu(self, topic: str) -> Iterator[ImuSample]:
        return iter(())

    def transforms(self) -> Iterator[Transform]:
        """Of `/tf`, in recorded order."""
        return iter(())

    def static_transforms(self) -> list[Transform]:
        return []

    def ground_truth(self, published: Trajectory) -> Trajectory:
        """A ground truth as its data set publishes it, with the frames' stamps and in right-handed axes."""
        return published


def stamp_at(index: float, fps: float) -> int:
    return round(index * 1e9 / fps)
