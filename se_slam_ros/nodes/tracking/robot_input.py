"""The wheeled robot under the tracking node's camera: its odometry, the camera's mounting, and `initialpose`."""

import math
from typing import TYPE_CHECKING

import numpy as np
from geometry_msgs.msg import Pose, PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.qos import QoSProfile, ReliabilityPolicy

from se_slam_ros.config import Config
from se_slam_ros.frontend.step import Step
from se_slam_ros.nodes.base import BaseNode
from se_slam_ros.nodes.conversions import stamp_of, to_matrix
from se_slam_ros.nodes.settings import TrackingSettings, frame_name
from se_slam_ros.nodes.spinner import catch_up
from se_slam_ros.nodes.tracking.base_odometry import BaseOdometry
from se_slam_ros.nodes.tracking.camera_input import Picture
from se_slam_ros.sensors.wheels.track import is_absurd
from se_slam_ros.sensors.wheels.tracking import Wheels
from se_slam_ros.warmup import robot_uses, warm_up

if TYPE_CHECKING:
    from se_slam_ros.nodes.robot_tree import RobotTree

_PERIOD_S = 0.1
_MAX_SKEW_S = 5.0  # between the newest image and the newest odometry
_INVALID = "a pose on '{topic}' is ignored: give finite numbers and a unit quaternion"
_ANY_PUBLISHER = QoSProfile(depth=200, reliability=ReliabilityPolicy.BEST_EFFORT)


class RobotInput:
    """Odometry comes from the topic `odom`, or until that speaks from TF. A ground robot that has none gets ours."""

    def __init__(
        self, node: BaseNode, wheels: Wheels, config: Config, settings: TrackingSettings, tree: "RobotTree | None"
    ) -> None:
        self._logger, self._config, self._tree = node.get_logger(), config, tree
        self._map_frame, self._odom_frame = frame_name(settings.map_frame), frame_name(settings.odom_frame)
        self._base_frame = self._camera_frame = self._topic_frame = ""
        self.wheels = wheels
        self._image_ns = 0
        self._tf_ns: int | None = None  # of the last odometry from TF
        self.T_odom_base: np.ndarray | None = None  # the newest
        self._asked: np.ndarray | None = None  # T_world_base of an `initialpose` that waits for the next image
        self._own_base = frame_name(settings.base_frame) if config.ground_robot and settings.partner else ""
        self._own = BaseOdometry(node, self._odom_frame) if self._own_base and tree and settings.publish_tf else None
        self._odometry = node.create_subscription(Odometry, "odom", self._on_odometry, _ANY_PUBLISHER)
        node.create_subscription(PoseWithCovarianceStamped, "initialpose", self._on_initial_pose, 1)
        node.poll(self._odometry)
        node.every(_PERIOD_S, self._read)

    def meet(self, picture: Picture) -> None:
        """Call before a picture is tracked."""
        self._camera_frame, self._image_ns = picture.frame, picture.stamp_ns
        self._read()

    def stand_in(self, picture: Picture, step: Step) -> None:
        """For the wheels, if there are none."""
        if self._own and picture.after_jump:
            self._own.interrupt()
        if self._own and not self.has_wheels and self.wheels.T_base_camera is not None:
            self._own.publish(picture.stamp_ns, step, self._base_frame, self.wheels.T_base_camera)

    def begin_run(self) -> None:
        if self._own:
            self._own.interrupt()

    def take_initial_pose(self) -> np.ndarray | None:
        """T_world_camera, if `initialpose` has come since the last call."""
        T_world_base, self._asked = self._asked, None
        if T_world_base is None:
            return None
        if self.wheels.T_base_camera is None:
            self._logger.warning(f"initialpose is ignored: {self._no_mounting}")
            return None
        T_world_camera = T_world_base @ self.wheels.T_base_camera
        # RViz puts the base on the floor, wherever the URDF has it.
        T_world_camera[2, 3] = self.wheels.camera_height or T_world_camera[2, 3]
        return T_world_camera

    @property
    def position(self) -> tuple[float, ...]:
        """x and y of the newest odometry, if any has come."""
        return () if self.T_odom_base is None else tuple(self.T_odom_base[:2, 3].tolist())

    @property
    def has_wheels(self) -> bool:
        return len(self.wheels.log) > 0

    def trouble(self) -> str:
        if self._topic_frame and self._topic_frame != self._odom_frame:
            return f"the odometry is in the frame '{self._topic_frame}', not '{self._odom_frame}': set 'odom_frame'"
        if not (len(self.wheels.log) and self._camera_frame):
            return ""
        if self.wheels.T_base_camera is None:
            return self._no_mounting
        if abs(self.wheels.log.newest_ns - self._image_ns) > _MAX_SKEW_S * 1e9:
            return "the odometry's stamps are far from the images': stamp both by one clock, and keep both running"
        return ""

    @property
    def _no_mounting(self) -> str:
        base, camera = self._base_frame or "base_link", self._camera_frame
        return f"the camera's mounting is unknown: publish TF from '{base}' to '{camera}', or set 'camera_mounting'"

    def _on_odometry(self, odometry: Odometry) -> None:
        self._topic_frame = frame_name(odometry.header.frame_id) or self._odom_frame
        if self._topic_frame != self._odom_frame:
            return
        v, w = odometry.twist.twist.linear, odometry.twist.twist.angular
        stamp_ns, given, twists = stamp_of(odometry), _matrix(odometry.pose.pose), self.wheels.twists
        if (T := twists.pose(stamp_ns, given, np.array([v.x, v.y, v.z, w.x, w.y, w.z]))) is not None:
            self._base_frame = frame_name(odometry.child_frame_id) or "base_link"
            self._add(stamp_ns, T)
        elif given is None and not twists.in_use:
            self._logger.warning(_INVALID.format(topic="odom"), throttle_duration_sec=5.0)

    def _on_initial_pose(self, message: PoseWithCovarianceStamped) -> None:
        if (frame := frame_name(message.header.frame_id)) not in ("", self._map_frame):
            self._logger.warning(f"initialpose is in '{frame}' and is ignored: give it in '{self._map_frame}'")
        elif (T_world_base := _matrix(message.pose.pose)) is None or is_absurd(T_world_base):
            self._logger.warning(_INVALID.format(topic="initialpose"))
        else:
            self._asked = T_world_base

    def _add(self, stamp_ns: int, T_odom_base: np.ndarray) -> None:
        if self.T_odom_base is None:  # into the cache, for the back end too
            warm_up(self._logger.info, *robot_uses(self._config, has_wheels=True))
        log = self.wheels.log
        is_own = self._own and self._own.has_sent(stamp_ns, T_odom_base)
        if not is_own:
            log.add(stamp_ns, T_odom_base)
        if is_own or (len(log) and log.newest_ns == stamp_ns):  # and so it is not wild
            self.T_odom_base = T_odom_base

    def _read(self) -> None:
        catch_up(self._odometry)
        tree, odom = self._tree, self._odom_frame
        if tree is None:
            return
        if self._topic_frame != odom:
            tree.catch_up()
        if self._topic_frame != odom and odom in tree.newest_ns:
            self._base_frame, stamp_ns = tree.moving_child[odom], tree.newest_ns[odom]
            if stamp_ns != self._tf_ns and (T := tree.pose(odom, self._base_frame, stamp_ns)) is not None:
                self._tf_ns = stamp_ns
                self._add(stamp_ns, T)
        if self._own_base and self.T_odom_base is None:
            self._base_frame = tree.root(self._own_base)  # base_footprint, if the robot has one
        if self._base_frame and self._camera_frame and not self._config.camera_mounting:
            T = tree.pose(self._base_frame, self._camera_frame, self._image_ns)
            self.wheels.T_base_camera = self.wheels.T_base_camera if T is None else T


def _matrix(pose: Pose) -> np.ndarray | None:
    p, q = pose.position, pose.orientation
    return to_matrix(p, q) if math.isfinite(p.x + p.y + p.z) and 0.5 < math.hypot(q.x, q.y, q.z, q.w) < 2 else None
