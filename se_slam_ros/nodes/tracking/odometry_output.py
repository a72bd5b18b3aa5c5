"""The tracker's motion as odometry, of the camera and of the body that carries it, for filters and autopilots."""

from typing import NamedTuple

import numpy as np
from nav_msgs.msg import Odometry

from se_slam_ros.frontend.step import Step
from se_slam_ros.geometry import se3
from se_slam_ros.geometry.upright import least_turn
from se_slam_ros.nodes.base import BaseNode
from se_slam_ros.nodes.conversions import to_header, to_pose, to_twist
from se_slam_ros.nodes.settings import TrackingSettings, frame_name
from se_slam_ros.sensors.imu.log import DELAY
from se_slam_ros.sensors.imu.tracking import Imu

_TWIST_NS, _MAX_AHEAD_NS = 10_000_000, 1_000_000_000
_BODY_PERIOD_NS = 7_000_000  # at least, so that a fast IMU does not flood an autopilot's link
_UNKNOWN = 1e6 * np.eye(6)


class Mounting(NamedTuple):
    T_child_camera: np.ndarray = np.eye(4)
    twist: np.ndarray = np.zeros(6)  # of a camera that pans, in the child's axes
    stamp_ns: int = 0

    def moved_to(self, T_child_camera: np.ndarray, stamp_ns: int) -> "Mounting":
        seconds = (stamp_ns - self.stamp_ns) / 1e9
        step = se3.log(T_child_camera @ se3.inverse(self.T_child_camera))
        return Mounting(T_child_camera, step / seconds if seconds > 0 else np.zeros(6), stamp_ns)


class CameraState(NamedTuple):
    """On the path without jumps. The twist and the covariances are in the camera's axes."""

    stamp_ns: int
    T_smooth_camera: np.ndarray
    covariance: np.ndarray
    twist: np.ndarray
    twist_covariance: np.ndarray

    def message(self, frame: str, child: str, T_odom_smooth: np.ndarray, mounting: Mounting) -> Odometry:
        """Of the frame that the camera is mounted on."""
        T_odom_child = T_odom_smooth @ self.T_smooth_camera @ se3.inverse(mounting.T_child_camera)
        to_child = se3.adjoint(mounting.T_child_camera)
        to_odom = np.kron(np.eye(2), T_odom_child[:3, :3]) @ to_child
        odometry = Odometry(header=to_header(self.stamp_ns, frame), child_frame_id=child)
        odometry.pose.pose = to_pose(T_odom_child)
        odometry.pose.covariance = (to_odom @ self.covariance @ to_odom.T).ravel()
        odometry.twist.twist = to_twist(to_child @ self.twist - mounting.twist)
        odometry.twist.covariance = (to_child @ self.twist_covariance @ to_child.T).ravel()
        return odometry


class Reckoning:
    """The camera's state at the last image, and from there on by an IMU."""

    def __init__(self) -> None:
        self.state: CameraState | None = None

    def follow(self, stamp_ns: int, step: Step) -> None:
        last, T = self.state, step.T_smooth_camera
        if step.T_world_camera is None or T is None or step.covariance is None or step.drift is None:
            self.state = None
        elif last is None or stamp_ns <= last.stamp_ns:
            self.state = CameraState(stamp_ns, T, step.drift, np.zeros(6), _UNKNOWN)
        else:
            seconds = (stamp_ns - last.stamp_ns) / 1e9
            twist = se3.log(se3.relative(last.T_smooth_camera, T)) / seconds
            lag = np.diag(((twist - last.twist) / 2) ** 2)  # it is the twist of half a step ago
            self.state = CameraState(stamp_ns, T, step.drift, twist, step.covariance / seconds**2 + lag)

    def carried_to(self, stamp_ns: int, imu: Imu) -> CameraState | None:
        state = self.state
        if not state or state.twist_covariance is _UNKNOWN or not 0 < stamp_ns - state.stamp_ns < _MAX_AHEAD_NS:
            return None
        whole, last = (imu.motion(ns, stamp_ns, np.eye(4), 1.0) for ns in (state.stamp_ns, stamp_ns - _TWIST_NS))
        if not (whole and last):
            return None
        twist = -se3.log(last.T) * (1e9 / _TWIST_NS)
        covariance = state.covariance + state.twist_covariance * ((stamp_ns - state.stamp_ns) / 1e9) ** 2
        T_smooth_camera = state.T_smooth_camera @ se3.inverse(whole.T)
        return CameraState(stamp_ns, T_smooth_camera, covariance, twist, state.twist_covariance)


class OdometryOutput:
    """`se_slam/odom` and `se_slam/base_odom`. Each is worked out only for subscribers."""

    def __init__(self, node: BaseNode, settings: TrackingSettings) -> None:
        self.base_frame = frame_name(settings.base_frame)
        self._settings = settings
        self._frames = frame_name(settings.visual_odom_frame), frame_name(settings.odom_frame)
        self._of_camera = node.create_publisher(Odometry, "se_slam/odom", 10)
        self._of_base = node.create_publisher(Odometry, "se_slam/base_odom", 10)
        self._reckoning = Reckoning()
        self._camera_frame = ""
        self._camera_ns = self._base_ns = 0  # of their last messages
        self._mounting: Mounting | None = None
        self._T_odom_smooth: np.ndarray | None = None  # while all poses are in metres
        self._T_odom_base = np.eye(4)  # at the last image that had one

    @property
    def wants_samples(self) -> bool:
        """Each of the IMU's, as soon as it comes."""
        return self._settings.odom_at_imu_rate or bool(self._of_base.get_subscription_count())

    def trouble(self) -> str:
        if self._camera_frame and not self._mounting and self._of_base.get_subscription_count():
            return (
                f"'se_slam/base_odom' is silent: publish TF from '{self.base_frame}' to '{self._camera_frame}', "
                "or set 'camera_mounting'"
            )
        return ""

    def start_over(self) -> None:
        """After time has jumped back, or with another tracker."""
        self._camera_ns = self._base_ns = 0
        self._reckoning.state = self._T_odom_smooth = None

    def mount(self, stamp_ns: int, camera_frame: str, T_base_camera: np.ndarray | None) -> None:
        """For each image, before `publish`."""
        self._camera_frame = camera_frame
        if T_base_camera is not None:
            self._mounting = (self._mounting or Mounting(T_base_camera)).moved_to(T_base_camera, stamp_ns)

    def publish(self, stamp_ns: int, step: Step, imu: Imu | None, T_odom_base: np.ndarray | None) -> None:
        """For an image. The last argument is the robot's own odometry, if it has any."""
        is_level = step.placement is not None and step.placement.world.level
        if step.T_world_camera is not None and not (step.in_true_metres and (is_level or not imu)):
            self._T_odom_smooth = None
        self._reckoning.follow(stamp_ns, step if is_level or not imu else Step(state=step.state))
        state = self._reckoning.state
        if state and step.in_true_metres and step.T_world_camera is not None:
            self._anchor(state, step.T_world_camera[2, :3] if is_level else None, T_odom_base)
        if state and not (imu and self._settings.odom_at_imu_rate):
            self._publish_camera(state)
        if state and not (imu and imu.knows_velocity):
            self._publish_base(state)

    def publish_ahead(self, imu: Imu, sample_ns: int) -> None:
        """For a sample: the last image's state, carried on to it."""
        if not (imu.state and imu.knows_velocity):
            return
        stamp_ns = sample_ns - round(imu.state.biases[DELAY] * 1e9)
        of_camera = self._settings.odom_at_imu_rate and stamp_ns > self._camera_ns
        of_base = stamp_ns >= self._base_ns + _BODY_PERIOD_NS and self._of_base.get_subscription_count()
        if (of_camera or of_base) and (state := self._reckoning.carried_to(stamp_ns, imu)):
            if of_camera:
                self._publish_camera(state)
            if of_base:
                self._publish_base(state)

    def _anchor(self, state: CameraState, up: np.ndarray | None, T_odom_base: np.ndarray | None) -> None:
        """The body begins where its wheels have it, or else where it last was. `up`, in the camera's axes, tilts it."""
        if not self._mounting:
            return
        T_smooth_base = state.T_smooth_camera @ se3.inverse(self._mounting.T_child_camera)
        if self._T_odom_smooth is None:
            T = (self._T_odom_base if T_odom_base is None else T_odom_base).copy()
            if up is not None:
                tilted = T[:3, :3] @ self._mounting.T_child_camera[:3, :3] @ up
                T[:3, :3] = least_turn(tilted, np.array([0.0, 0.0, 1.0])) @ T[:3, :3]
            self._T_odom_smooth = T @ se3.inverse(T_smooth_base)
        self._T_odom_base = self._T_odom_smooth @ T_smooth_base

    def _publish_camera(self, state: CameraState) -> None:
        self._camera_ns = state.stamp_ns
        if self._of_camera.get_subscription_count():
            self._of_camera.publish(state.message(self._frames[0], self._camera_frame, np.eye(4), Mounting()))

    def _publish_base(self, state: CameraState) -> None:
        if self._T_odom_smooth is None or not self._mounting or state.stamp_ns <= self._base_ns:
            return
        self._base_ns = state.stamp_ns
        if self._of_base.get_subscription_count():
            message = state.message(self._frames[1], self.base_frame, self._T_odom_smooth, self._mounting)
            self._of_base.publish(message)
