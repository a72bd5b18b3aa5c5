"""A recording's second camera or depth images, as the player publishes them."""

import numpy as np
from sensor_msgs.msg import CameraInfo, Image

from se_slam_ros.inputs.pairing import STEREO
from se_slam_ros.inputs.partner import PartnerFeed
from se_slam_ros.inputs.source import Transform
from se_slam_ros.nodes.base import BaseNode
from se_slam_ros.nodes.conversions import to_camera_info, to_header, to_image
from se_slam_ros.nodes.settings import PARTNER_TOPICS
from se_slam_ros.nodes.sources.camera_output import CameraOutput
from se_slam_ros.sensors.depth.epipolar import baseline_axes

_FRAME = "se_slam_second"  # of its own, so that it cannot get a second parent in the recording's tree


class PartnerOutput:
    """Each image gets the stamp of the first camera's that it belongs to."""

    def __init__(self, node: BaseNode, feed: PartnerFeed, first: CameraOutput, depth_unit: float = 0.0) -> None:
        self._feed = feed
        self._unit = depth_unit or feed.depth_unit
        self._first_frame = first.frame
        images, infos = PARTNER_TOPICS[feed.kind]
        self._images = node.create_publisher(Image, images, 2)
        self._infos = node.create_publisher(CameraInfo, infos, 2)
        self._info = to_camera_info(feed.second.camera) if feed.second else None
        if feed.second and self._info and feed.kind == STEREO:
            first_axes, own_axes = baseline_axes(feed.second.T_camera_second)
            first.rectify(first_axes[:3, :3])
            self._info.r = own_axes[:3, :3].ravel()
            self._info.p[3] = -feed.second.camera.fx * np.linalg.norm(feed.second.T_camera_second[:3, 3])

    def mounting(self) -> list[Transform]:
        second = self._feed.second
        return [Transform(0, self._first_frame, _FRAME, second.T_camera_second)] if second else []

    def take(self, stamp_ns: int) -> Image | None:
        if (image := self._feed.at(stamp_ns)) is None:
            return None
        if metres := 1.0 if image.dtype.kind == "f" else self._feed.kind != STEREO and self._unit:
            image = np.multiply(image, metres, dtype=np.float32)
        return to_image(to_header(stamp_ns, _FRAME if self._info else self._first_frame), image)

    def publish(self, image: Image) -> None:
        if self._info:
            self._info.header = image.header
            self._infos.publish(self._info)
        self._images.publish(image)
