"""What the tracker publishes for each image: pose, TF, and the picture of its edges."""

import importlib.util
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TYPE_CHECKING

import numpy as np
from geometry_msgs.msg import PoseStamped
from sensor_msgs.msg import Image
from std_msgs.msg import UInt32

from se_slam_ros.frontend.step import Step
from se_slam_ros.navigation.lookout import own_pose
from se_slam_ros.nodes.base import LATCHED, BaseNode
from se_slam_ros.nodes.conversions import to_header, to_image, to_pose
from se_slam_ros.nodes.lifecycle import ManagedNode
from se_slam_ros.nodes.settings import TrackingSettings, frame_name
from se_slam_ros.nodes.tracking.camera_input import Picture
from se_slam_ros.outputs.drawing import draw_edges
from se_slam_ros.states import Localisation

if TYPE_CHECKING:
    from se_slam_ros.nodes.robot_tree import RobotTree

_PICTURE_PERIOD_S = 0.1


def goes_by_hint(step: Step) -> bool:
    """The robot has yet to find itself, and goes on from where a user has said that it is."""
    return step.placement is not None and step.placement.localisation is Localisation.HINTED


class PoseOutput:
    def __init__(self, node: ManagedNode, settings: TrackingSettings, awaits_odom: bool = False) -> None:
        self._map_frame = frame_name(settings.map_frame)
        self._poses = node.create_publisher(PoseStamped, "se_slam/pose", 10)
        self._resets = node.create_publisher(UInt32, "se_slam/resets", LATCHED)
        self._resets.publish(UInt32(data=0))
        self.resets = 0
        self._tf = None
        self.tree: RobotTree | None = None  # is read also beside another localiser: it may carry the odometry
        if importlib.util.find_spec("tf2_ros"):
            from se_slam_ros.nodes import robot_tree
            from se_slam_ros.nodes.tracking import transforms

            self.tree = robot_tree.RobotTree(node, self._map_frame)
            if settings.publish_tf:
                self._tf = transforms.MapTransform(
                    node, self.tree, self._map_frame, frame_name(settings.odom_frame), awaits_odom
                )
        elif settings.publish_tf:
            node.get_logger().warning("tf2_ros is not installed: everything is published but TF")

    def place(self, picture: Picture, T_world_camera: np.ndarray) -> None:
        """Take the user's word for the pose, until the tracker has one."""
        if self._tf:
            self._tf.update(picture.stamp_ns, picture.frame, T_world_camera, metric=True)

    def begin_at_odom(self) -> None:
        if self._tf:
            self._tf.begin_at_odom()

    def withdraw(self) -> None:
        if self._tf:
            self._tf.withdraw()

    def announce(self, resets: int) -> None:
        """Before the first pose in the new frame or unit."""
        if resets != self.resets:
            self.resets = resets
            self._resets.publish(UInt32(data=resets))

    def publish(self, picture: Picture, step: Step) -> None:
        if picture.after_jump and self._tf:
            self._tf.start_over()
        if goes_by_hint(step):
            self.place(picture, own_pose(step.frames[-1]))
        elif step.metric and step.T_world_camera is None:
            self.withdraw()
        if step.T_world_camera is None:
            return
        header = to_header(picture.stamp_ns, self._map_frame)
        self._poses.publish(PoseStamped(header=header, pose=to_pose(step.T_world_camera)))
        if self._tf:
            self._tf.update(picture.stamp_ns, picture.frame, step.T_world_camera, step.metric)


class EdgePicture:
    """Drawn only for subscribers, at a limited rate, and on a thread of its own."""

    def __init__(self, node: BaseNode) -> None:
        self._publisher = node.create_publisher(Image, "se_slam/edges", 1)
        self._worker, self._due = ThreadPoolExecutor(1, "edges"), 0.0
        self._drawing: Future[None] | None = None

    def publish(self, picture: Picture, edgepoints: Callable[[], tuple[np.ndarray, np.ndarray]]) -> None:
        if self._drawing and self._drawing.done():
            self._drawing = self._drawing.result()  # an error is raised here
        if not self._drawing and time.monotonic() >= self._due and self._publisher.get_subscription_count():
            self._due = time.monotonic() + _PICTURE_PERIOD_S
            self._drawing = self._worker.submit(self._draw, picture, *edgepoints())

    def close(self) -> None:
        self._worker.shutdown()

    def _draw(self, picture: Picture, pixels: np.ndarray, inverse_depth: np.ndarray) -> None:
        drawn = draw_edges(picture.image, pixels, inverse_depth)
        self._publisher.publish(to_image(to_header(picture.stamp_ns, picture.frame), drawn))
