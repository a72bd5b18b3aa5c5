"""Camera topics as calibrated grey images in order of time, and the reason when there are none."""

from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from sensor_msgs.msg import CameraInfo, CompressedImage, Image

from se_slam_ros.config import Config
from se_slam_ros.errors import InputError
from se_slam_ros.frontend.colours import InColour
from se_slam_ros.geometry.camera import Camera
from se_slam_ros.nodes.conversions import stamp_of
from se_slam_ros.nodes.diagnostics import ERROR, OK, WARN, Health, Silence
from se_slam_ros.nodes.lifecycle import ManagedNode
from se_slam_ros.nodes.settings import DEFAULT_CAMERA_FRAME, IMAGE_TOPIC, JUMP_NS, CameraSettings, frame_name
from se_slam_ros.nodes.tracking.calibration_input import CalibrationInput
from se_slam_ros.nodes.tracking.decoding import Decoder
from se_slam_ros.nodes.tracking.subscription import MatchingSubscription, image_sources, type_name

_STUCK_IMAGES = 10


class Picture(NamedTuple):
    image: np.ndarray
    stamp_ns: int
    camera: Camera
    frame: str
    after_jump: bool  # back in time
    topic: str = ""
    info: CameraInfo | None = None  # if that is where `camera` comes from
    in_colour: InColour | None = None


class CameraInput:
    """`take` gets each usable picture. `done` gets the stamp of each image after that, usable or not.

    `in_turn` gets each image's stamp and the work on it, which it may put off.
    """

    def __init__(
        self,
        node: ManagedNode,
        config: Config,
        settings: CameraSettings,
        counts: Counter[str],
        take: Callable[[Picture], None],
        done: Callable[[int], None],
        in_turn: Callable[[int, Callable[[], None]], None] = lambda _, work: work(),
    ) -> None:
        self._node, self._settings, self._counts, self._take, self._done = node, settings, counts, take, done
        self._in_turn = in_turn
        self._decode, self._silence = Decoder(), Silence()
        self._early: Image | CompressedImage | None = None  # the newest image, while there is no calibration
        self._latest_ns: int | None = None
        self._clock_ns = 0  # at the last report
        self._image_fault = ""
        self._out_of_order = 0  # images in a row
        counts.update(images=0, unusable_images=0, out_of_order_images=0, time_jumps=0)

        self._images = MatchingSubscription(node, image_sources(node.resolve_topic_name(IMAGE_TOPIC)), self._on_image)
        self._calibration = CalibrationInput(node, config, settings, lambda: self._images.topic, self._take_early)

    def health(self) -> Health | None:
        """None while pictures are coming."""
        before_ns, self._clock_ns = self._clock_ns, self._node.get_clock().now().nanoseconds
        if self._silence.too_long:
            return self._why_silent(clock_stands=self._clock_ns == before_ns)
        if not self._silence.broken:
            return Health(OK, f"waiting for images on {self._images.topic}")
        if self._early is not None:
            return Health(ERROR, self._calibration.lack)
        if self._out_of_order >= _STUCK_IMAGES:
            return Health(ERROR, "the images' stamps do not advance: make the driver stamp each image")
        return Health(ERROR, self._image_fault) if self._image_fault else self._calibration.health()

    def finish(self) -> None:
        self._calibration.finish()

    def _why_silent(self, clock_stands: bool) -> Health:
        topic = self._images.topic
        is_published = bool(self._node.count_publishers(topic))
        if clock_stands:  # so it is a recording's. A simulator's goes on when its camera fails.
            if is_published:
                return Health(OK, f"waiting for images on {topic}: the recording is paused, or has yet to begin")
            if self._silence.broken:
                return Health(OK, "the recording has ended")
        if is_published and self._images.is_reliable:
            return Health(ERROR, f"no image on {topic}: its publisher sends none, so resume or restart it")
        if is_published:
            return Health(
                ERROR,
                f"no image on {topic}: its publisher has stopped, or its images are large and need "
                "config/fastdds.xml and room in /dev/shm (in Docker: --shm-size=256m)",
            )
        if self._silence.broken:
            return Health(WARN, f"no image on {topic}: its publisher has ended. If that was a camera, start it again")
        return Health(ERROR, f"no image on {topic}: {self._other_topics()}")

    def _other_topics(self) -> str:
        kinds = {type_name(Image), type_name(CompressedImage)}
        topics = [
            name
            for name, types in self._node.get_topic_names_and_types()
            if kinds.intersection(types) and "/se_slam/" not in name and self._node.count_publishers(name)
        ]
        if topics:
            return f"remap {IMAGE_TOPIC}, or launch with image:=, to one of {', '.join(sorted(topics))}"
        return "nothing publishes images, so start the camera, with the same ROS_DOMAIN_ID"

    def _take_early(self) -> None:
        if self._early is not None:
            early, self._early = self._early, None
            self._on_image(early)

    def _on_image(self, message: Image | CompressedImage) -> None:
        self._silence.interrupt()
        if not self._node.active:
            return
        if not self._calibration.ready:
            self._early = message
            return
        self._in_turn(stamp_of(message), partial(self._work_on, message))

    def _work_on(self, message: Image | CompressedImage) -> None:
        self._counts["images"] += 1
        try:
            if picture := self._picture(message):
                self._take(picture)
        except InputError as error:
            self._counts["unusable_images"] += 1
            self._image_fault = f"{self._images.topic}: {error}"
        self._done(stamp_of(message))

    def _picture(self, message: Image | CompressedImage) -> Picture | None:
        stamp_ns = stamp_of(message)
        back_ns = -1 if self._latest_ns is None else self._latest_ns - stamp_ns
        if 0 <= back_ns <= JUMP_NS:
            self._counts["out_of_order_images"] += 1
            self._out_of_order += 1
            return None
        image = self._decode(message, self._images.topic)
        camera = self._calibration.camera_of(image, stamp_ns, after_jump=back_ns > 0)
        self._latest_ns, self._out_of_order, self._image_fault = stamp_ns, 0, ""
        self._counts["time_jumps"] += back_ns > 0
        frame = frame_name(self._settings.camera_frame or message.header.frame_id) or DEFAULT_CAMERA_FRAME
        if camera is None:
            return None
        topic, info = self._images.topic, self._calibration.info
        return Picture(image, stamp_ns, camera, frame, back_ns > 0, topic, info, self._decode.in_colour)
