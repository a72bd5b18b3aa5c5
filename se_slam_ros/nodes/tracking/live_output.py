"""What the tracker publishes for each image: pose, odometry, TF, and the picture of its edges."""

import importlib.util
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TYPE_CHECKING

import numpy as np
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import Image

from se_slam_ros.frontend.step import Step
from se_slam_ros.geometry import se3
from se_slam_ros.navigation.lookout import own_pose
from se_slam_ros.nodes.base import BaseNode
from se_slam_ros.nodes.conversions import to_header, to_image, to_pose, to_twist
from se_slam_ros.nodes.lifecycle import ManagedNode
from se_slam_ros.nodes.settings import TrackingSettings, frame_name
from se_slam_ros.nodes.tracking.camera_input import Picture
from se_slam_ros.outputs.drawing import draw_edges
from se_slam_ros.sensors.imu.log import DELAY
from se_slam_ros.sensors.imu.tracking import Imu
from se_slam_ros.states import Localisation

if TYPE_CHECKING:
    from se_slam_ros.nodes.robot_tree import RobotTree

_PICTURE_PERIOD_S = 0.1
_TWIST_NS, _MAX_AHEAD_NS = 10_000_000, 1_000_000_000


def goes_by_hint(step: Step) -> bool:
    """The robot has yet to find itself, and goes on from where a user has said that it is."""
    return step.placement is not None and step.placement.localisation is Localisation.HINTED


class Reckoning:
    """A series of poses as odometry, with their twist."""

    def __init__(self) -> None:
        self._last: tuple[int, np.ndarray] | None = None

    def message(
        self, stamp_ns: int, T_odom_camera: np.ndarray, motion_covariance: np.ndarray, drift: np.ndarray
    ) -> Odometry:
        last_ns, T_odom_last = self._last or (stamp_ns, T_odom_camera)
        self._last, seconds = (stamp_ns, T_odom_camera), (stamp_ns - last_ns) / 1e9
        to_odom = np.zeros((6, 6))
        to_odom[:3, :3] = to_odom[3:, 3:] = T_odom_camera[:3, :3]
        odometry = Odometry()
        odometry.pose.pose, odometry.pose.covariance = to_pose(T_odom_camera), (to_odom @ drift @ to_odom.T).ravel()
        if seconds > 0:
            odometry.twist.twist = to_twist(se3.log(se3.relative(T_odom_last, T_odom_camera)) / seconds)
            odometry.twist.covariance = (motion_covariance / seconds**2).ravel()
        else:
            odometry.twist.covariance = 1e6 * np.eye(6).ravel()  # unknown
        return odometry

    def follow(self, stamp_ns: int, T_odom_camera: np.ndarray) -> None:
        """Take the next twist from this pose."""
        self._last = stamp_ns, T_odom_camera

    def interrupt(self) -> None:
        self._last = None


class PoseOutput:
    def __init__(self, node: ManagedNode, settings: TrackingSettings, awaits_odom: bool = False) -> None:
        self._map_frame, self._odom_frame = frame_name(settings.map_frame), frame_name(settings.visual_odom_frame)
        self._poses = node.create_publisher(PoseStamped, "se_slam/pose", 10)
        self._odometry = node.create_publisher(Odometry, "se_slam/odom", 10)
        self._reckoning, self._tf, self._settings = Reckoning(), None, settings
        self._last: tuple[Picture, Step] | None = None  # that the IMU goes on from
        self._ahead_ns = 0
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

    def publish(self, picture: Picture, step: Step) -> None:
        self._last = None
        if picture.after_jump:
            self._ahead_ns = 0
        if picture.after_jump and self._tf:
            self._tf.start_over()
        if goes_by_hint(step):
            self.place(picture, own_pose(step.frames[-1]))
        elif step.metric and step.T_world_camera is None:
            self.withdraw()
        if step.T_world_camera is None or step.T_smooth_camera is None or step.covariance is None or step.drift is None:
            self._reckoning.interrupt()
            return
        header = to_header(picture.stamp_ns, self._map_frame)
        self._poses.publish(PoseStamped(header=header, pose=to_pose(step.T_world_camera)))
        if self._tf:
            self._tf.update(picture.stamp_ns, picture.frame, step.T_world_camera, step.metric)
        if self._settings.use_imu and not (step.placement and step.placement.world.level):
            return
        if self._settings.use_imu and self._settings.odom_at_imu_rate:
            self._last = picture, step
            return
        if not self._odometry.get_subscription_count():
            self._reckoning.follow(picture.stamp_ns, step.T_smooth_camera)
            return
        odometry = self._reckoning.message(picture.stamp_ns, step.T_smooth_camera, step.covariance, step.drift)
        odometry.header, odometry.child_frame_id = to_header(picture.stamp_ns, self._odom_frame), picture.frame
        self._odometry.publish(odometry)

    def publish_ahead(self, imu: Imu, sample_ns: int) -> None:
        """The last image's odometry, carried on to an IMU sample."""
        if (
            self._last is None
            or imu.state is None
            or imu.state.velocity is None
            or not self._odometry.get_subscription_count()
        ):
            return
        (picture, step), stamp_ns = self._last, sample_ns - round(imu.state.biases[DELAY] * 1e9)
        if not max(picture.stamp_ns, self._ahead_ns) < stamp_ns < picture.stamp_ns + _MAX_AHEAD_NS:
            return
        whole, last = (
            imu.motion(start_ns, stamp_ns, np.eye(4), 1.0) for start_ns in (picture.stamp_ns, stamp_ns - _TWIST_NS)
        )
        if whole and last and step.T_smooth_camera is not None and step.drift is not None:
            T_odom_camera, self._ahead_ns = step.T_smooth_camera @ se3.inverse(whole.T), stamp_ns
            self._reckoning.follow(stamp_ns - _TWIST_NS, T_odom_camera @ last.T)
            odometry = self._reckoning.message(stamp_ns, T_odom_camera, last.covariance, step.drift + whole.covariance)
            odometry.header, odometry.child_frame_id = to_header(stamp_ns, self._odom_frame), picture.frame
            self._odometry.publish(odometry)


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
