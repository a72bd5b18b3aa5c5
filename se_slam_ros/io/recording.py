"""Any input as one thing: a camera, and frames that are readable and in order."""

import math
from collections import Counter
from collections.abc import Iterator
from functools import cached_property
from itertools import islice
from pathlib import Path

import numpy as np

from se_slam_ros.errors import InputError
from se_slam_ros.geometry.camera import Camera
from se_slam_ros.io.calibration import checked, read_calibration
from se_slam_ros.io.folders import open_folder
from se_slam_ros.io.images import BitDepth
from se_slam_ros.io.intrinsics import Size
from se_slam_ros.io.source import Frame, Odometry, Shot, Source, Transform
from se_slam_ros.io.text import about

FIRST_IMAGES = 100  # one of these must be readable


def open_recording(
    path: str | Path, calibration: str | Path | None = None, topic: str | None = None, fps: float | None = None
) -> "Recording":
    """A data set's folder, a folder of images, a video or a bag. What it is, is found from its content."""
    source = open_source(Path(path), topic, fps)
    return Recording(source, find_camera(source, image_size(source), calibration))


class Recording:
    """Iterating gives `Frame`s with rising stamps. The others are counted in `skipped`, by reason."""

    def __init__(self, source: Source, camera: Camera) -> None:
        self.source, self.camera = source, camera
        self.frame_id = source.frame_id  # of a bag's images, or empty
        self.skipped: Counter[str] = Counter()
        self.first_fault = ""  # why the first unreadable frame was

    def __len__(self) -> int:
        return len(self.source)

    def __iter__(self) -> Iterator[Frame]:
        return (frame for frame in self._screened(self.source.shots()) if isinstance(frame, Frame))

    def messages(self, odometry_topic: str | None = None) -> Iterator[Frame | Odometry | Transform]:
        """The frames with a bag's odometry and `/tf` between them, in recorded order."""
        return self._screened(self.source.messages(odometry_topic))

    @cached_property
    def static_transforms(self) -> list[Transform]:
        """A bag's `/tf_static`: the last transform of each child frame."""
        return self.source.static_transforms()

    def _screened(self, items: Iterator[Shot | Odometry | Transform]) -> Iterator[Frame | Odometry | Transform]:
        self.skipped.clear()
        self.first_fault = ""
        depth, latest = BitDepth(), -math.inf
        for item in items:
            if not isinstance(item, Shot):
                yield item
            elif item.stamp_ns <= latest:
                self.skipped["repeated_stamp" if item.stamp_ns == latest else "backward_stamp"] += 1
            elif (image := self._decoded(item, depth)) is not None:
                latest = item.stamp_ns
                yield Frame(item.stamp_ns, image)

    def _decoded(self, shot: Shot, depth: BitDepth) -> np.ndarray | None:
        try:
            image = shot.decode(depth)
            checked(self.camera, (image.shape[1], image.shape[0]))
        except InputError as error:
            self.skipped["unreadable"] += 1
            self.first_fault = self.first_fault or str(error)
            return None
        return image


def open_source(path: Path, topic: str | None, fps: float | None) -> Source:
    if fps is not None and not 0.001 <= fps <= 10_000:
        raise InputError(f"--fps is {fps:g}: give the frames a second, from 0.001 to 10000")
    if not path.exists():
        raise InputError(f"{path} does not exist: give a folder of images, a data set, a video or a bag")
    return open_folder(path, topic, fps)


def image_size(source: Source) -> Size:
    """That of the first readable image."""
    faults = []
    for shot in islice(source.shots(), FIRST_IMAGES):
        try:
            height, width = shot.decode(BitDepth()).shape
            return width, height
        except InputError as error:
            faults.append(error)
    raise InputError(f"no image can be read: {faults[0]}" if faults else "it holds no image: record it again")


def find_camera(source: Source, size: Size, calibration: str | Path | None) -> Camera:
    if file := calibration or source.calibration:
        return read_calibration(file, size, source.stream)
    if camera := source.camera(size):
        with about(source.stream):
            return checked(camera, size)
    raise InputError(f"this {source.layout} comes with no calibration: give one with --calibration FILE")
