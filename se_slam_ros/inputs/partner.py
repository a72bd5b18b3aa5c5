"""The other images of a stereo pair, or depth images, beside those of a recording."""

import os
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from se_slam_ros.config import Config
from se_slam_ros.errors import InputError
from se_slam_ros.inputs.bags.bag import Bag
from se_slam_ros.inputs.calibration.rig import depth_camera, read_depth_unit, read_second_camera, stereo_pose
from se_slam_ros.inputs.folders import ImageFolder, open_partner_folder
from se_slam_ros.inputs.footage.form import Footage
from se_slam_ros.inputs.footage.video import OTHER_STREAM, Video, is_video
from se_slam_ros.inputs.footage.views import OTHER_HALF, one_view
from se_slam_ros.inputs.odometry import static_pose
from se_slam_ros.inputs.pairing import DEPTH, STEREO, Pairing
from se_slam_ros.inputs.recording import Recording, open_source, preview
from se_slam_ros.inputs.source import Shot, Source
from se_slam_ros.sensors.depth.measurement import SecondCamera, check_baseline


class PartnerFeed:
    """Its images are handed out in step with the recording's."""

    def __init__(
        self, recording: Recording, kind: str, name: str, calibration: Path | None = None, fps: float | None = None
    ) -> None:
        """`name` is a folder, a file, a topic or a view of a video. `calibration` is the second camera's own."""
        self.kind = kind
        self._first = recording
        source = _open(recording.source, name, kind, fps)
        self._calibration = calibration or source.calibration
        self._own = Recording(source, preview(source), calibrated=False)
        self.second = self._stereo_camera() if kind == STEREO else self._depth_camera()
        self._pairing: Pairing[Shot] = Pairing(kind)
        self._shots: Iterator[Shot] = iter(())
        self._paired = 0
        self._trouble = ""

    @property
    def depth_unit(self) -> float:
        """As the calibration file or else the layout says, or 0."""
        stated = self.kind == DEPTH and self._first.calibration and read_depth_unit(self._first.calibration)
        return stated or self._own.source.depth_unit or 0.0

    def settings(self, config: Config) -> Config:
        """With its own unit, unless the user has set one."""
        return replace(config, depth_unit=config.depth_unit or self.depth_unit)

    def begin(self, tolerance_s: float) -> None:
        self._pairing = Pairing(self.kind, tolerance_s)
        self._shots = self._own.shots()

    def at(self, stamp_ns: int) -> np.ndarray | None:
        """The partner of the recording's next frame."""
        read = self.reader_at(stamp_ns)
        return read() if read else None

    def reader_at(self, stamp_ns: int) -> Callable[[], np.ndarray | None] | None:
        """The same, for one who may not need it."""
        moment = _moment(self._first, stamp_ns)
        while not self._pairing.has_passed(moment) and (shot := next(self._shots, None)):
            self._pairing.add(_moment(self._own, shot.stamp_ns), shot)
        shot = self._pairing.take(moment)
        self._paired += shot is not None
        if 2 * self._paired < min(len(self._first), len(self._own)):
            self._trouble = self._pairing.trouble()
        return partial(self._own.image_of, shot) if shot else None

    def warnings(self) -> list[str]:
        own = self._own
        lines = [line for line in own.source.warnings if line not in self._first.source.warnings]
        if own.first_fault:
            lines.append(f"{own.skipped['unreadable']} {self.kind} images are unreadable. The first: {own.first_fault}")
        return [*lines, self._trouble] if self._trouble else lines

    def _stereo_camera(self) -> SecondCamera:
        first, own = self._first, self._own.source
        if first.given_camera is None:
            raise InputError("a stereo pair needs a calibration of both cameras: give it with --calibration")
        if first.calibration:
            second = self._by_files(first.calibration)
        elif self._calibration:
            raise InputError("the second camera has a calibration file and the first has none: give --calibration too")
        elif (camera := self._own.own_camera()) is None:
            raise InputError(f"{own.stream or 'the second camera'} has no calibration: give --calibration for the pair")
        else:
            by_infos = np.linalg.solve(first.source.rig_pose(), own.rig_pose())
            second = SecondCamera(camera, stereo_pose(by_infos, self._by_tf(), (first.source.stream, own.stream)))
        check_baseline(second.T_camera_second)
        return second

    def _depth_camera(self) -> SecondCamera | None:
        first, own = self._first, self._own
        if (image := next(iter(own)).image).dtype.kind != "f" and image.dtype != np.uint16:
            raise InputError(f"the depth images hold {image.dtype}: give those with 16 bits or floats, and no preview")
        if self._calibration and first.calibration:
            second = self._by_files(first.calibration)
            return depth_camera(first.given_camera, *second, ("first", "second"))
        if self._calibration:
            raise InputError("the depth camera has a calibration file and the first has none: give --calibration too")
        return depth_camera(first.given_camera, own.own_camera(), self._by_tf(), (first.frame_id, own.frame_id))

    def _by_files(self, path: Path) -> SecondCamera:
        first, own = self._first.source, self._own.source
        images = self._own.images._replace(topic=own.stream or "right")
        return read_second_camera(path, self._calibration, first.stream, images, first.warnings.append)

    def _by_tf(self) -> np.ndarray | None:
        T_second_camera = static_pose(self._first, self._own.frame_id)
        return None if T_second_camera is None else np.linalg.inv(T_second_camera)


def open_partner(
    recording: Recording, stereo: str | None, depth: str | None, calibration: Path | None, fps: float | None
) -> PartnerFeed | None:
    if stereo and depth:
        raise InputError("both a second camera and depth images are given: leave one out, since both measure the same")
    name = stereo or depth
    if calibration and not name:
        raise InputError("a second camera's calibration is given, but none of its images: add --stereo or --depth")
    return PartnerFeed(recording, STEREO if stereo else DEPTH, name, calibration, fps) if name else None


def stereo_views(path: Path, topic: str | None, stereo: str | None) -> tuple[str | None, str | None]:
    """`topic` and `stereo` as they are meant, if both cameras are in one video."""
    if not (stereo and path.is_file() and is_video(path)):
        return topic, stereo
    if os.path.exists(stereo) and path.samefile(stereo):
        stereo = _second_view(path)
    return topic or (OTHER_HALF | OTHER_STREAM).get(stereo), stereo


def _second_view(path: Path) -> str:
    """Of a file that a user says holds a pair."""
    video = Video(path, None)
    if not (views := ["cam1"] if video.has_several_streams else one_view(video, None).partners().get(STEREO)):
        raise InputError(f"{path} has one stream, and its halves differ: give --stereo right or bottom")
    return views[0]


def unused_partners(source: Source) -> Iterator[tuple[str, str]]:
    """Each kind that the recording has, with how to use it."""
    for kind, names in source.partners().items():
        if names:
            yield kind, f"{', '.join(names)}; --{kind} {names[0]} puts the map in metres"


def _open(first: Source, name: str, kind: str, fps: float | None) -> Source:
    if kind == STEREO and isinstance(first, Footage) and (other := first.beside(name)) is not None:
        return other
    if isinstance(first, Bag) and not os.path.exists(name):
        return first.beside(name, is_depth=kind == DEPTH)
    path = first.neighbours().get(name, Path(name)) if isinstance(first, ImageFolder) else Path(name)
    if not os.path.exists(path):
        known = ", ".join(first.partners().get(kind, ()))
        raise InputError(f"--{kind} {name} does not exist: give {known or 'a folder, a video or a topic of the bag'}")
    if path.is_dir() or path.suffix == ".txt":
        source: Source = open_partner_folder(path, first, fps)
    else:
        source = open_source(path, None, fps)
    source.is_depth = kind == DEPTH
    return source


def _moment(recording: Recording, stamp_ns: int) -> int:
    """The image's own stamp, and yet later than all before its clock stepped back."""
    steps, shift_ns = recording.timeline.shift_at(stamp_ns)
    return (steps << 64) + stamp_ns - shift_ns
