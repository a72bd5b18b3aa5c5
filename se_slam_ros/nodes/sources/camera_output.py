"""The camera topics, as the player and the video device publish them."""

import numpy as np
from sensor_msgs.msg import CameraInfo, Image

from se_slam_ros.geometry.camera import Camera
from se_slam_ros.nodes.base import BaseNode
from se_slam_ros.nodes.conversions import to_camera_info, to_header, to_image
from se_slam_ros.nodes.settings import DEFAULT_CAMERA_FRAME, IMAGE_TOPIC, INFO_TOPIC, frame_name


class CameraOutput:
    """Reliable, which suits any subscriber. Without a camera, the `CameraInfo` is all zeros, as drivers send it."""

    def __init__(self, node: BaseNode, camera: Camera | None, frame: str) -> None:
        self._node = node
        self._info = to_camera_info(camera) if camera else CameraInfo()
        self.frame = frame_name(frame) or DEFAULT_CAMERA_FRAME
        self._images = node.create_publisher(Image, IMAGE_TOPIC, 2)
        self._infos = node.create_publisher(CameraInfo, INFO_TOPIC, 2)

    @property
    def has_subscriber(self) -> bool:
        return bool(self._images.get_subscription_count())

    @property
    def has_named_subscriber(self) -> bool:
        """Whose node is known too: names are discovered after topics."""
        nodes = self._node.get_node_names_and_namespaces()
        subscribers = self._node.get_subscriptions_info_by_topic(self._images.topic_name)
        return any((each.node_name, each.node_namespace) in nodes for each in subscribers)

    def describe(self, camera: Camera) -> None:
        self._info = to_camera_info(camera)

    def rectify(self, R_rig_camera: np.ndarray) -> None:
        """As one camera of a stereo pair."""
        self._info.r = R_rig_camera.ravel()

    def publish(self, stamp_ns: int, image: np.ndarray) -> None:
        self._info.header = to_header(stamp_ns, self.frame)
        self._infos.publish(self._info)
        self._images.publish(to_image(self._info.header, image))
