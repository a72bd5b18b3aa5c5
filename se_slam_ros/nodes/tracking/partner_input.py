"""The second camera or the depth images, paired with the first camera's images."""

import time
from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from sensor_msgs.msg import CameraInfo, CompressedImage, Image

from se_slam_ros.config import Config
from se_slam_ros.errors import InputError
from se_slam_ros.frontend.frame import Frame
from se_slam_ros.geometry.camera import Camera
from se_slam_ros.inputs.calibration.fitting import Images, scaled
from se_slam_ros.inputs.calibration.reader import camera_from_info, is_calibrated, is_rectified
from se_slam_ros.inputs.calibration.rig import depth_camera, pose_by_info, read_second_camera, stereo_pose
from se_slam_ros.inputs.pairing import STEREO, Pairing
from se_slam_ros.nodes.base import BaseNode
from se_slam_ros.nodes.conversions import stamp_of
from se_slam_ros.nodes.diagnostics import Silence
from se_slam_ros.nodes.settings import PARTNER_TOPICS, TrackingSettings, frame_name
from se_slam_ros.nodes.tracking.camera_input import Picture
from se_slam_ros.nodes.tracking.decoding import Decoder, decode_depth
from se_slam_ros.nodes.tracking.subscription import InfoSubscription, MatchingSubscription, image_sources
from se_slam_ros.sensors.depth.measurement import SecondCamera
from se_slam_ros.sensors.depth.tracking import Depths
from se_slam_ros.warmup import warm_up

if TYPE_CHECKING:
    from se_slam_ros.nodes.robot_tree import RobotTree

_MAX_WAIT_S = 0.25  # a driver that computes depth sends it some frames late


class PartnerInput:
    def __init__(
        self, node: BaseNode, depths: Depths, config: Config, settings: TrackingSettings, tree: "RobotTree | None"
    ) -> None:
        self._kind = settings.partner
        self._depths = depths
        self._tree = tree
        self._warn = node.warn
        self._file = settings.given_calibration
        self._own_file = Path(settings.second_calibration).expanduser() if settings.second_calibration else None
        if self._own_file and not (self._own_file.is_file() and self._file):
            raise InputError("'second_calibration' and 'calibration' must both be files: check the two paths")
        warm_up(node.get_logger().info, self._kind)
        self._pairing: Pairing[Image | CompressedImage] = Pairing(self._kind, config.pair_tolerance)
        self._waiting: deque[tuple[int, float, Callable[[], None]]] = deque()  # a stamp, its deadline, and its work
        self._is_stalled = False  # one has waited in vain, and nothing has come since
        self._decode = Decoder()
        self._silence = Silence()
        self._fault = ""
        self._frames = ("", "")
        self._by_tf: np.ndarray | None = None
        self._rig: object = None  # all that `depths.second` was worked out from
        images, info = map(node.resolve_topic_name, PARTNER_TOPICS[self._kind])
        suffix = "compressed" if self._kind == STEREO else "compressedDepth"
        self._images = MatchingSubscription(node, image_sources(images, suffix), self._on_image)
        self._info = InfoSubscription(node, info)
        node.every(_MAX_WAIT_S / 5, self._release)

    def in_turn(self, stamp_ns: int, work: Callable[[], None]) -> None:
        """Do the work on an image of the first camera as soon as its partner has come, or is not to be expected."""
        self._waiting.append((stamp_ns, time.monotonic() + _MAX_WAIT_S, work))
        self._release()

    def measurer(self, picture: Picture) -> Callable[[Frame], None] | None:
        """What gives the picture's frame its depths. A fault of the partner does not cost the picture."""
        if (message := self._pairing.take(picture.stamp_ns)) is None:
            return None
        try:
            is_stereo = self._kind == STEREO
            image = self._decode(message, self._images.topic) if is_stereo else decode_depth(message)
            self._find_rig(picture, frame_name(message.header.frame_id), (image.shape[1], image.shape[0]))
            offer = self._depths.prepare(picture.camera, *((image, None) if is_stereo else (None, image)))
        except InputError as error:
            self._fault = f"{self._images.topic}: {error}"
            return None
        self._fault = ""
        return offer

    def trouble(self) -> str:
        if self._silence.too_long and not self._silence.broken:
            return f"no image on {self._images.topic}, so the first camera is alone: check the topic and its driver"
        return self._fault or self._pairing.trouble()

    def _on_image(self, message: Image | CompressedImage) -> None:
        self._silence.interrupt()
        self._is_stalled = False
        self._pairing.add(stamp_of(message), message)
        self._release()

    def _release(self) -> None:
        while self._waiting:
            stamp_ns, deadline, work = self._waiting[0]
            if self._pairing.is_due(stamp_ns) and not self._is_stalled:
                if time.monotonic() < deadline:
                    return
                self._is_stalled = True
            self._waiting.popleft()
            work()

    def _find_rig(self, picture: Picture, frame: str, size: tuple[int, int]) -> None:
        by_tf = self._by_tf if self._frames == (picture.frame, frame) else None
        if by_tf is None and self._tree and frame:  # it may come after the first images
            by_tf = self._tree.pose(picture.frame, frame, picture.stamp_ns)
        self._frames, self._by_tf = (picture.frame, frame), by_tf
        rig = picture.camera, self._frames, by_tf is None, id(picture.info), size, id(self._info.message)
        if rig != self._rig:
            self._depths.second = self._second_camera(picture, frame, size, by_tf)
            self._rig = rig

    def _second_camera(
        self, picture: Picture, frame: str, size: tuple[int, int], by_tf: np.ndarray | None
    ) -> SecondCamera | None:
        topics = picture.topic, self._images.topic
        if self._own_file or (self._file and self._kind == STEREO):
            images = Images(size, topics[1], 0)
            second = read_second_camera(Path(self._file), self._own_file, topics[0], images, self._warn)
            return second if self._kind == STEREO else depth_camera(picture.camera, *second, ("first", "second"))
        info = self._info.message
        camera = self._camera_of(info, size)
        if self._kind != STEREO:
            return depth_camera(picture.camera, camera, by_tf, (picture.frame, frame))
        if camera is None or picture.info is None:
            raise InputError(f"no valid CameraInfo on {self._info.topic}: remap it, or set 'calibration' for the pair")
        by_infos = np.linalg.solve(pose_by_info(picture.info, topics[0]), pose_by_info(info, topics[1]))
        return SecondCamera(camera, stereo_pose(by_infos, by_tf, topics))

    def _camera_of(self, info: CameraInfo | None, size: tuple[int, int]) -> Camera | None:
        rectified = is_rectified(self._images.topic)
        if info is None or not is_calibrated(info, rectified):
            return None
        return scaled(camera_from_info(info, rectified), size, self._warn)
