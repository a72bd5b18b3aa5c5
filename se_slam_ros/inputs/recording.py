"""Any input as one thing: a camera, and frames that are readable and in order."""

import os
from collections import Counter
from collections.abc import Iterator
from contextlib import nullcontext
from copy import copy
from functools import cached_property, partial
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np

from se_slam_ros.crew import Stage
from se_slam_ros.errors import InputError
from se_slam_ros.files import image_file
from se_slam_ros.files.text import about
from se_slam_ros.geometry.camera import Camera
from se_slam_ros.inputs.bags.bag import Bag, one_recording
from se_slam_ros.inputs.bags.storage import is_bag
from se_slam_ros.inputs.calibration.entries import TO_USE_ANOTHER
from se_slam_ros.inputs.calibration.fitting import Images, scaled
from se_slam_ros.inputs.calibration.intrinsics import Size
from se_slam_ros.inputs.calibration.reader import read_camera
from se_slam_ros.inputs.folders import PLAIN, open_folder
from se_slam_ros.inputs.footage.chapters import open_video, open_videos
from se_slam_ros.inputs.footage.form import Footage, Form
from se_slam_ros.inputs.footage.packing import packing_of
from se_slam_ros.inputs.footage.video import is_video
from se_slam_ros.inputs.footage.views import Perspective, View, one_view
from se_slam_ros.inputs.images import colours_of
from se_slam_ros.inputs.listing import names_in
from se_slam_ros.inputs.pixels.levels import Levels
from se_slam_ros.inputs.source import Frame, Odometry, Shot, Source, Transform
from se_slam_ros.inputs.timeline import Message, Timeline

BAG_SUFFIXES = {".mcap", ".db3", ".bag", ".active", ".zstd", ".zst"}
FIRST_IMAGES = 1000  # one of these must be readable: a video topic may begin long before a key frame
THUMBNAIL = 8, 6  # pixels, by which a recording is known again
PREVIEWED, AGREEING = 6, 3  # images that give the rate, and that must have one size: the first may be an odd one


class Preview(NamedTuple):
    """What the first images tell."""

    size: Size
    start_ns: int
    fps: float  # 0 if there is only one
    picture: np.ndarray
    has_colour: bool


def open_recording(
    path: str | Path,
    calibration: str | Path | None = None,
    topic: str | None = None,
    fps: float | None = None,
    is_stereo: bool = False,
) -> "Recording":
    """A data set's folder, a folder of images, a video or a bag, whichever `path` turns out to be."""
    source = open_source(Path(path), topic, fps)
    source.stream = source.stream or ("left" if is_stereo else "")  # which chooses among a calibration's cameras
    first = preview(source)
    if isinstance(source, Bag) and (packing := packing_of(first.picture)):
        source.warnings.append(f"the map is in doubt, since each image holds {packing.value}: give each its own topic")
    recording = Recording(source, first, calibration)
    if is_stereo:
        source.warnings[:] = [line for line in source.warnings if not line.endswith(TO_USE_ANOTHER)]
    return recording


class Recording:
    """Iterating gives `Frame`s with rising stamps. The others are counted in `skipped`, by reason.

    After a clock has stepped back, the stamps are not the images' own: `timeline` converts between the two.
    """

    def __init__(
        self, source: Source, first: Preview, calibration: str | Path | None = None, calibrated: bool = True
    ) -> None:
        self.source, self.start_ns, self.fps = source, first.start_ns, first.fps
        self.frame_id = source.frame_id  # of a bag's images, or empty
        self.calibration = Path(calibration) if calibration else source.calibration
        self.size, self.has_colour = first.size, first.has_colour
        self.thumbnail = cv2.resize(Levels().to_8_bits(first.picture), THUMBNAIL, interpolation=cv2.INTER_AREA)
        self.given_camera = self.own_camera() if calibrated else None
        self.skipped: Counter[str] = Counter()
        self.first_fault = ""  # what was wrong with the first unreadable frame
        self.timeline = Timeline(self.skipped)
        self._levels = Levels()

    @property
    def camera(self) -> Camera:
        """For those who cannot do without a calibration."""
        if self.given_camera is None:
            raise InputError(f"this {self.source.layout} comes with no calibration: give a calibration file")
        return self.given_camera

    def __len__(self) -> int:
        return len(self.source)

    def __iter__(self) -> Iterator[Frame]:
        return self.frames()

    def frames(self, reduction: int = 1, decoding: Stage | None = None) -> Iterator[Frame]:
        """Where that is quicker, an image is `reduction` times smaller, which must divide its sides."""
        decoded = (decoding.map if decoding else map)(partial(self._decoded, reduction=reduction), self.source.shots())
        return (frame for frame in self._in_order(decoded) if isinstance(frame, Frame))

    def shots(self) -> Iterator[Shot]:
        """The same frames, of which `image_of` then decodes those that are needed."""
        self._begin()
        # One that is known to be unreadable has no stamp, and is counted now.
        stamped = (shot for shot in self.source.shots() if shot.stamp_ns or self.image_of(shot) is not None)
        return self.timeline.in_order(stamped)

    def image_of(self, shot: Shot) -> np.ndarray | None:
        frame = next(self._readable(iter([self._decoded(shot)])), None)
        return frame.image if isinstance(frame, Frame) else None

    def apart(self) -> "Recording":
        """The same frames, for a pass that leaves this one's `skipped` and `timeline` alone."""
        other = copy(self)
        other.skipped = Counter()
        other.timeline = Timeline(other.skipped)
        return other

    def messages(self, odometry_topic: str | None = None) -> Iterator[Message]:
        """The frames with a bag's `/tf` and odometry between them. Of several odometry topics, one must be named."""
        return self._in_order(map(self._decoded, self.source.messages(odometry_topic)))

    @cached_property
    def static_transforms(self) -> list[Transform]:
        """A bag's `/tf_static`: the last transform of each child frame."""
        return self.source.static_transforms()

    @property
    def images(self) -> Images:
        """What a calibration must fit."""
        form = self.source.form if isinstance(self.source, Footage) else Form()
        return Images(self.size, self.source.stream, self.source.turns, form.orientation.mirrored, form.pixel_aspect)

    def own_camera(self) -> Camera | None:
        size, warn = self.size, self.source.warnings.append
        if self.calibration and isinstance(self.source, Perspective):
            warn(f"{self.calibration} is ignored: the camera of a view that is cut from a panorama is known")
            self.calibration = None
        if self.calibration:
            with about(f"for the {self.source.layout}") if isinstance(self.source, View) else nullcontext():
                return read_camera(self.calibration, self.images, warn)
        if camera := self.source.camera(size):
            with about(self.source.stream or self.source.layout):
                return scaled(camera, size, warn)
        return None

    def _decoded(self, item: Shot | Odometry | Transform, reduction: int = 1) -> Message | InputError:
        if not isinstance(item, Shot):
            return item
        try:
            image = item.decode(reduction)
        except InputError as error:
            return error
        if image.shape[::-1] not in (self.size, (self.size[0] // reduction, self.size[1] // reduction)):
            if reduction > 1:
                return self._decoded(item)
            sizes = ("x".join(map(str, size)) for size in (image.shape[::-1], self.size))
            return InputError("an image is {}, but the others are {}: record at one size".format(*sizes))
        return Frame(item.stamp_ns, image, partial(colours_of, item.decode) if self.has_colour else None)

    def _readable(self, items: Iterator[Message | InputError]) -> Iterator[Message]:
        for item in items:
            if isinstance(item, InputError):
                self.skipped["unreadable"] += 1
                self.first_fault = self.first_fault or str(item)
            elif isinstance(item, Frame) and not self.source.is_depth:
                yield item._replace(image=self._levels.to_8_bits(item.image))
            else:
                yield item

    def _in_order(self, items: Iterator[Message | InputError]) -> Iterator[Message]:
        self._begin()
        return self.timeline.in_order(self._readable(items))

    def _begin(self) -> None:
        self.skipped.clear()
        self.first_fault = ""
        self._levels = Levels()


def open_source(path: Path, topic: str | None, fps: float | None) -> Source:
    if fps is not None and not 0.001 <= fps <= 10_000:
        raise InputError(f"--fps is {fps:g}: give the frames a second, from 0.001 to 10000")
    if not os.path.exists(path):
        raise InputError(f"{path} does not exist: give a folder of images, a data set, a video or a bag")
    if not os.access(path, os.R_OK):
        raise InputError(f"{path} may not be read: change its permissions")
    if path.name == "metadata.yaml":
        path = path.parent
    source = _open_folder(path, topic, fps) if path.is_dir() else _open_file(path, topic, fps)
    if fps and source.has_stamps:
        source.warnings.append(f"--fps is ignored: this {source.layout} has its own stamps")
    if topic and not source.stream:
        source.warnings.append(f"--topic is ignored: this {source.layout} has one camera")
    return source


def preview(source: Source) -> Preview:
    sizes: Counter[tuple[int, ...]] = Counter()
    stamps, faults = [], []
    for shot in islice(source.shots(), FIRST_IMAGES):
        try:
            if max(sizes.values(), default=0) < AGREEING:
                picture, last = shot.decode(1), shot
                sizes[picture.shape[::-1]] += 1
            stamps.append(shot.stamp_ns)
        except InputError as error:
            faults.append(error)
        if len(stamps) >= PREVIEWED and max(sizes.values()) >= AGREEING:
            break
    if not sizes:
        raise InputError(f"no image can be read: {faults[0]}" if faults else f"this {source.layout} holds no images")
    size = sizes.most_common(1)[0][0]
    interval = float(np.median(np.diff(np.array(stamps, float)))) if len(stamps) > 1 else 0.0
    fps, has_colour = 1e9 / interval if interval > 0 else 0.0, colours_of(last.decode, 8) is not None
    return Preview((size[0], size[1]), min(stamps[:3]), fps, picture, has_colour)


def _open_folder(folder: Path, topic: str | None, fps: float | None) -> Source:
    bags = [folder / name for name in names_in(folder, BAG_SUFFIXES) if (folder / name).is_file()]
    if source := open_folder(folder, topic, fps, plain=not bags):
        is_whole = source.layout == PLAIN and not source.stream  # and --topic left may only name its camera
        return one_view(source, topic, insist=False) if is_whole else source
    if bags:
        return Bag(one_recording(bags), topic, fps)
    if videos := open_videos(folder, fps, topic):
        return one_view(videos, topic)
    held = ", ".join(names_in(folder)[:8]) or "nothing"
    raise InputError(f"{folder} is no data set, bag or folder of images (it holds {held}): give one, or a video file")


def _open_file(path: Path, topic: str | None, fps: float | None) -> Source:
    suffix = path.suffix.lower()
    if not path.is_file():
        raise InputError(f"{path} is a device or a pipe: give a recording, or use the ROS nodes for a live camera")
    if suffix in BAG_SUFFIXES or is_bag(path):
        return Bag([path], topic, fps)
    if suffix in image_file.FOREIGN_SUFFIXES:
        raise InputError(f"{path} is one photo: convert all of them to JPEG or PNG, and give their folder")
    if is_video(path):
        return one_view(open_video(path, fps, topic), topic)
    if suffix in (".zip", ".tar", ".tgz", ".gz", ".7z"):
        raise InputError(f"{path} is an archive: unpack it and give its folder")
    raise InputError(f"{path} is no bag or video: for images or a data set, give the folder")
