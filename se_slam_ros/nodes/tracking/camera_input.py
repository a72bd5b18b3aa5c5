"""Camera topics as calibrated grey images in order of time, and the reason when there are none."""

from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from rclpy.qos import qos_profile_sensor_data
from rclpy.serialization import deserialize_message
from sensor_msgs.msg import CameraInfo, CompressedImage, Image

from se_slam_ros.errors import InputError
from se_slam_ros.geometry.camera import Camera
from se_slam_ros.inputs.calibration.reader import camera_from_info, checked, is_rectified, read_calibration
from se_slam_ros.nodes.base import BaseNode
from se_slam_ros.nodes.conversions import stamp_of
from se_slam_ros.nodes.diagnostics import ERROR, OK, Health, Silence
from se_slam_ros.nodes.settings import DEFAULT_CAMERA_FRAME, IMAGE_TOPIC, INFO_TOPIC, CameraSettings, frame_name
from se_slam_ros.nodes.tracking.decoding import Decoder
from se_slam_ros.nodes.tracking.subscription import MatchingSubscription, Source, type_name

_JUMP_NS = 10**9  # a longer step back is a bag that starts again, and a shorter one is jitter
_STUCK_IMAGES = 10
_STAMP_END = 12  # in a serialised message: four bytes name the encoding, and the header begins with the stamp


class Picture(NamedTuple):
    image: np.ndarray
    stamp_ns: int
    camera: Camera
    frame: str
    after_jump: bool  # back in time


class CameraInput:
    """`take` gets each usable picture. `done` gets the stamp of each image after that, usable or not."""

    def __init__(
        self,
        node: BaseNode,
        settings: CameraSettings,
        counts: Counter[str],
        take: Callable[[Picture], None],
        done: Callable[[int], None],
    ) -> None:
        self._node, self._settings, self._counts, self._take, self._done = node, settings, counts, take, done
        self._decode, self._silence = Decoder(), Silence()
        self._camera: Camera | None = None
        self._early: Image | CompressedImage | None = None  # the newest image, while there is no calibration
        self._latest_ns: int | None = None
        self._info_fault = self._image_fault = ""
        self._last_info = b""
        self._out_of_order = 0  # images in a row
        counts.update(images=0, unusable_images=0, out_of_order_images=0, time_jumps=0)

        topic, self._info_topic = node.resolve_topic_name(IMAGE_TOPIC), node.resolve_topic_name(INFO_TOPIC)
        sources: list[Source] = [(topic, CompressedImage)]
        if not topic.endswith("/compressed"):
            sources = [(topic, Image), *sources, (f"{topic}/compressed", CompressedImage)]
        self._images = MatchingSubscription(node, sources, self._on_image)
        if not settings.calibration:
            MatchingSubscription(node, [(self._info_topic, CameraInfo)], self._on_info, latched=True, raw=True)
            # One that comes only once may do so just while the other subscription changes.
            node.create_subscription(CameraInfo, INFO_TOPIC, self._on_info, qos_profile_sensor_data, raw=True)
        elif not Path(settings.calibration).is_file():
            raise InputError(f"the calibration {settings.calibration} is no file: check the path")

    def health(self) -> Health | None:
        """None while pictures are coming."""
        if self._silence.too_long:
            return Health(ERROR, f"no image on {self._images.topic}: {self._other_topics()}")
        if not self._silence.broken:
            return Health(OK, f"waiting for images on {self._images.topic}")
        if self._early is not None:
            missing = f"no CameraInfo on {self._info_topic}: remap {INFO_TOPIC}, or set 'calibration' to a file"
            return Health(ERROR, self._info_fault or missing)
        if self._out_of_order >= _STUCK_IMAGES:
            return Health(ERROR, "the images' stamps do not advance: make the driver stamp each image")
        return Health(ERROR, self._image_fault) if self._image_fault else None

    def _other_topics(self) -> str:
        kinds = {type_name(Image), type_name(CompressedImage)}
        topics = [
            name
            for name, types in self._node.get_topic_names_and_types()
            if kinds.intersection(types) and "/se_slam/" not in name and self._node.count_publishers(name)
        ]
        if self._images.topic in topics:
            return (
                "it has a publisher, so that has stopped, or its images are large and need config/fastdds.xml "
                "and room in /dev/shm (in Docker: --shm-size=256m)"
            )
        if topics:
            return f"remap {IMAGE_TOPIC}, or launch with image:=, to one of {', '.join(sorted(topics))}"
        return "nothing publishes images, so start the camera, with the same ROS_DOMAIN_ID"

    def _on_info(self, serialized: bytes) -> None:
        """Drivers repeat it with each image, so it is read only if more than its stamp is new."""
        if serialized[_STAMP_END:] == self._last_info:
            return
        self._last_info = serialized[_STAMP_END:]
        try:
            info = deserialize_message(serialized, CameraInfo)
            self._camera = camera_from_info(info, is_rectified(self._images.topic))
        except InputError as error:
            self._info_fault = f"{self._info_topic}: {error}"
            return
        if self._early is not None:
            early, self._early = self._early, None
            self._on_image(early)

    def _on_image(self, message: Image | CompressedImage) -> None:
        self._silence.interrupt()
        if self._camera is None and not self._settings.calibration:
            self._early = message
            return
        self._counts["images"] += 1
        try:
            if picture := self._picture(message):
                self._take(picture)
                self._image_fault = ""
        except InputError as error:
            self._counts["unusable_images"] += 1
            self._image_fault = f"{self._images.topic}: {error}"
        self._done(stamp_of(message))

    def _picture(self, message: Image | CompressedImage) -> Picture | None:
        stamp_ns = stamp_of(message)
        back_ns = -1 if self._latest_ns is None else self._latest_ns - stamp_ns
        if 0 <= back_ns <= _JUMP_NS:
            self._counts["out_of_order_images"] += 1
            self._out_of_order += 1
            return None
        image = self._decode(message, self._images.topic)
        size = image.shape[1], image.shape[0]
        self._camera = self._camera or read_calibration(self._settings.calibration, size, self._images.topic)
        camera = checked(self._camera, size)
        self._latest_ns, self._out_of_order = stamp_ns, 0
        self._counts["time_jumps"] += back_ns > 0
        frame = frame_name(self._settings.camera_frame or message.header.frame_id) or DEFAULT_CAMERA_FRAME
        return Picture(image, stamp_ns, camera, frame, after_jump=back_ns > 0)
