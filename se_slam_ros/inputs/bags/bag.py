"""A bag as a source of frames: which of its topics are the camera's, and what they hold."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import suppress
from copy import copy
from functools import partial
from itertools import count, islice
from pathlib import Path
from typing import Any

import numpy as np

from se_slam_ros.errors import InputError
from se_slam_ros.files.text import about
from se_slam_ros.geometry.camera import Camera
from se_slam_ros.inputs.bags.messages import (
    CAMERA_INFO,
    IMAGE,
    IMAGE_TYPES,
    IMU,
    ODOMETRY,
    TF_TYPES,
    TWIST_TYPES,
    deserialise,
    imu_sample_of,
    odometry_of,
    stamp_of,
    transforms_of,
)
from se_slam_ros.inputs.bags.records import Topic
from se_slam_ros.inputs.bags.storage import BagFile
from se_slam_ros.inputs.calibration.intrinsics import Size
from se_slam_ros.inputs.calibration.reader import camera_from_info, is_calibrated, is_rectified
from se_slam_ros.inputs.calibration.rig import pose_by_info
from se_slam_ros.inputs.images import bytes_of, compressed_picture, format_of, is_depth, raw_picture
from se_slam_ros.inputs.pairing import DEPTH, STEREO
from se_slam_ros.inputs.pixels.packets import Decoded, PacketDecoder, codec_of
from se_slam_ros.inputs.source import ImuSample, Odometry, Shot, Source, Transform, stamp_at


class Bag(Source):
    camera_origin = "the bag's CameraInfo"
    has_topics = True

    def __init__(self, paths: list[Path], topic: str | None, fps: float | None) -> None:
        """`paths` are the files of one recording, in order. `fps` makes stamps for images that have none."""
        super().__init__()
        self._files = self._opened(paths)
        self._counts: Counter[Topic] = sum((file.counts for file in self._files), Counter())
        self.layout = self._files[0].layout
        self.odometry_topics = tuple(item.name for item in self._topics(ODOMETRY))
        self.imu_topics = tuple(item.name for item in self._topics(IMU))
        self._choose(self._image_topic(topic), fps)

    def _choose(self, images: Topic, fps: float | None) -> None:
        self._images = images
        self.stream = "/" + images.name.lstrip("/")
        first = list(islice(self._valid([self._images]), 3))
        self.frame_id = first[0].header.frame_id.lstrip("/") if first else ""
        self._codec = codec_of(format_of(first[0])) if first else ""
        self.has_stamps = len(first) < 2 or any(map(stamp_of, first))
        if not (self.has_stamps or fps):
            raise InputError(f"the header stamps on {self.stream} are zero: give the images' rate with --fps")
        self._fps = None if self.has_stamps else fps

    def beside(self, name: str, is_depth: bool) -> "Bag":
        """The same bag, as the source of another topic's images."""
        kinds = (True, None) if is_depth else (False, None)
        suited = [topic for topic in self._topics(*IMAGE_TYPES) if topic != self._images]
        suited = [topic for topic in suited if self._is_depth(topic) in kinds]
        if not (topic := _named(suited, name)):
            cure = f"give one of {', '.join(topic.name for topic in suited)}" if suited else "record one too"
            raise InputError(f"{name} is no {'depth' if is_depth else 'second image'} topic of the bag: {cure}")
        other = copy(self)
        other.is_depth = is_depth
        other._choose(topic, self._fps)
        return other

    def partners(self) -> dict[str, list[str]]:
        others = [topic for topic in self._topics(*IMAGE_TYPES) if topic != self._images]
        depths = [topic.name for topic in others if self._is_depth(topic)]
        twins = [topic.name for topic in others if _sideless(topic.name) == _sideless(self._images.name)]
        return {STEREO: twins, DEPTH: sorted(depths, key=lambda name: not re.search("aligned|registered", name))}

    def __len__(self) -> int:
        return self._counts[self._images]

    def shots(self) -> Iterator[Shot]:
        return (item for item in self._items([self._images]) if isinstance(item, Shot))

    def camera(self, size: Size) -> Camera | None:
        topic, info = self._info()
        with about(topic):
            return info and camera_from_info(info, is_rectified(self.stream))

    def rig_pose(self) -> np.ndarray:
        topic, info = self._info()
        with about(topic):
            return pose_by_info(info, self.stream) if info else np.eye(4)

    def messages(self, odometry_topic: str | None = None) -> Iterator[Shot | Odometry | Transform]:
        topics = [self._images, *self._tf_topics("tf")]
        is_on_tf = _named(topics[1:], odometry_topic or "")
        if (odometry_topic or len(self.odometry_topics) == 1) and not is_on_tf:
            topics.append(self._odometry_topic(odometry_topic or self.odometry_topics[0]))
        return self._items(topics)

    def odometry(self, topic: str) -> Iterator[Odometry]:
        return map(odometry_of, self._valid([self._odometry_topic(topic)]))

    def imu(self, topic: str) -> Iterator[ImuSample]:
        if not (found := _named(self._topics(IMU), topic)):
            cure = f"give one of {', '.join(self.imu_topics)}" if self.imu_topics else "record a sensor_msgs/Imu"
            raise InputError(f"'{topic}' is neither a file nor an IMU topic of the bag: {cure}")
        return map(imu_sample_of, self._valid([found]))

    def transforms(self) -> Iterator[Transform]:
        return self._links("tf")

    def static_transforms(self) -> list[Transform]:
        return list({link.child: link for link in self._links("tf_static")}.values())

    def _links(self, name: str) -> Iterator[Transform]:
        invalid = 0
        for message in self._valid(self._tf_topics(name)):
            yield from (links := transforms_of(message))
            invalid += len(message.transforms) - len(links)
        warning = f"/{name} has {invalid} transform(s) that are not finite or have no rotation, which are left out"
        if invalid and warning not in self.warnings:
            self.warnings.append(warning)

    def _opened(self, paths: list[Path]) -> list[BagFile]:
        files, faults = [], []
        for path in paths:
            try:
                files.append(BagFile(path, self.warnings.append))
            except InputError as error:  # such as the empty last file of a recorder that was killed
                faults.append(error)
        if not files:
            raise faults[0]
        self.warnings += map(str, faults)
        return files

    def _read(self, topics: Collection[Topic]) -> Iterator[tuple[Topic, Callable[[], Any]]]:
        """Each message's topic, and a call that gives the message."""
        for file in self._files:
            for record in file.read(topics):
                yield record.topic, partial(deserialise, record, file.ros1)

    def _valid(self, topics: Collection[Topic]) -> Iterator[Any]:
        for _, read in self._read(topics):
            with suppress(InputError):
                yield read()

    def _items(self, topics: Collection[Topic]) -> Iterator[Shot | Odometry | Transform]:
        indices, video = count(), PacketDecoder(self._codec) if self._codec else None
        for topic, read in self._read(topics):
            if topic == self._images:
                yield from self._shots(next(indices), read, video)
            else:
                with suppress(InputError):
                    yield from transforms_of(read()) if topic.type in TF_TYPES else [odometry_of(read())]
        if video:
            yield from map(_video_shot, video.finish())

    def _shots(self, index: int, read: Callable[[], Any], video: PacketDecoder | None) -> Iterable[Shot]:
        """A video's packet may give its picture later, with the next ones."""
        try:
            message = read()
        except InputError as error:
            return [Shot.unreadable(error)]
        stamp_ns = stamp_at(index, self._fps) if self._fps else stamp_of(message)
        if video:
            return map(_video_shot, video.decode(bytes_of(message).tobytes(), stamp_ns))
        return [Shot(stamp_ns, partial(raw_picture if self._images.type == IMAGE else compressed_picture, message))]

    def _topics(self, *types: str) -> list[Topic]:
        return sorted(topic for topic in self._counts if topic.type in types)

    def _tf_topics(self, name: str) -> list[Topic]:
        return [topic for topic in self._topics(*TF_TYPES) if _parts(topic.name)[-1] == name]

    def _odometry_topic(self, name: str) -> Topic:
        if topic := _named(self._topics(ODOMETRY, *TWIST_TYPES), name):
            return topic
        suited = [topic.name for topic in self._topics(ODOMETRY) + self._tf_topics("tf")]
        cure = f"give one of {', '.join(suited)}" if suited else "give a TUM file"
        raise InputError(f"'{name}' is neither a file nor an odometry topic of the bag: {cure}")

    def _image_topic(self, name: str | None) -> Topic:
        topics = self._topics(*IMAGE_TYPES)
        named = _named(topics, name) if name else None
        depth = {topic: self._is_depth(topic) for topic in topics}
        pictures = [topic for topic in topics if depth[topic] is False]
        pictures = pictures or [topic for topic in topics if depth[topic] is None]
        chosen = named if name else pictures[0] if len(pictures) == 1 else None
        if chosen and not depth[chosen]:
            if depth[chosen] is None:
                self.warnings.append(f"{chosen.name} has an encoding of depth images, and is taken to hold pictures")
            return chosen
        if named:
            cause = f"{named.name} is a depth topic"
        elif name and topics:
            cause = f"the bag has no images on {name}"
        elif pictures:
            cause = "the bag has several image topics"
        elif topics:
            cause = f"the bag has only depth images, on {', '.join(topic.name for topic in topics)}"
        else:
            cause = (
                f"the bag has no images (its topics: {', '.join(sorted(t.name for t in self._counts)[:12]) or 'none'})"
            )
        listed = ", ".join(f"{topic.name} ({self._counts[topic]})" for topic in pictures)
        cure = f"give --topic one of {listed}" if pictures else "record a camera's colour or grey topic"
        raise InputError(f"{cause}: {cure}")

    def _is_depth(self, topic: Topic) -> bool | None:
        message = next(self._valid([topic]), None)
        return False if message is None else is_depth(message, topic.name)

    def _info(self) -> tuple[str, Any]:
        """A driver publishes zeros until it has loaded its calibration, or for ever if it has none."""
        if not (topic := self._info_topic()):
            return "", None
        infos = islice(self._valid([topic]), 10)
        return topic.name, next((info for info in infos if is_calibrated(info, is_rectified(self.stream))), None)

    def _info_topic(self) -> Topic | None:
        """The one in the nearest namespace around the images, or else the only one in their frame."""
        images, infos = _parts(self._images.name), self._topics(CAMERA_INFO)
        spaces = {topic: [part for part in _parts(topic.name)[:-1] if part != "info"] for topic in infos}
        around = [topic for topic, space in spaces.items() if images[: len(space)] == space]
        nearest = [topic for topic in around if len(spaces[topic]) == max(len(spaces[other]) for other in around)]
        if len(nearest) > 1:  # ZED has camera_info for its rectified images, and camera_info_raw beside it
            raw = "raw" in self.stream and not is_rectified(self.stream)
            suited = [topic for topic in nearest if raw and "raw" in _parts(topic.name)[-1]]
            nearest = suited or [topic for topic in nearest if _parts(topic.name)[-1] == "camera_info"] or nearest
        if len(nearest) == 1:
            return nearest[0]
        frames = {topic: next(self._valid([topic]), None) for topic in nearest or infos}
        same = [topic for topic, info in frames.items() if info and info.header.frame_id.lstrip("/") == self.frame_id]
        if len(same) == 1 and self.frame_id:
            return same[0]
        if infos and not self.is_depth:
            listed = ", ".join(topic.name for topic in infos)
            raise InputError(f"no CameraInfo ({listed}) clearly belongs to {self.stream}: give --calibration FILE")
        return None


def one_recording(paths: list[Path]) -> list[Path]:
    """A folder's bag files, if their names differ only as a recorder's splitting makes them."""
    # A recorder that died while compressing a file leaves both forms.
    paths = [path for path in paths if path.with_suffix("") not in paths]
    stems = [re.sub(r"(\.[a-zA-Z]\w*)+$", "", path.name) for path in paths]
    # Newer recorders put the number first and each file's own time last: 0_walk_2026_12_24-10_00_00.
    counted = [re.fullmatch(r"(\d+)_(.*?)_?\d{4}(_\d\d){2}-\d\d(_\d\d){2}", stem) for stem in stems]
    if len({match[1] for match in counted if match}) == len(paths):
        recordings = {match[2] for match in counted if match}
    else:
        recordings = set(stems) if any(counted) else {re.sub(r"(_?\d{4}(-\d\d){5})?_\d+$", "", stem) for stem in stems}
    if len(recordings) > 1:
        listed = ", ".join(path.name for path in paths[:8])
        raise InputError(f"{paths[0].parent} holds several bags: give one of {listed}")
    return paths


def _video_shot(decoded: Decoded) -> Shot:
    stamp_ns, picture = decoded
    return Shot.unreadable(picture) if isinstance(picture, InputError) else Shot(stamp_ns, picture)


def _sideless(name: str) -> str:
    return re.sub(r"left|right|\d", "", name.strip("/"))


def _parts(name: str) -> list[str]:
    return name.strip("/").split("/")


def _named(topics: list[Topic], name: str) -> Topic | None:
    """With or without the leading slash, and the base name of a compressed stream too."""
    spellings = (
        _parts(name),
        [*_parts(name), "compressed"],
        [*_parts(name), "compressedDepth"],
        [*_parts(name), "ffmpeg"],
    )
    return next((topic for parts in spellings for topic in topics if _parts(topic.name) == parts), None)
