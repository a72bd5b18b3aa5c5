"""The one transform that ties the robot's TF tree to the map (REP 105). This module needs `tf2_ros`."""

from collections import deque

import numpy as np
import tf2_ros

from se_slam_ros.geometry import se3
from se_slam_ros.nodes.conversions import to_transform
from se_slam_ros.nodes.lifecycle import ManagedNode
from se_slam_ros.nodes.robot_tree import RobotTree

_POST_DATING_NS = 500_000_000  # lets others look up the map at the time of their newest data


class MapTransform:
    """`map -> odom` where odometry exists, and otherwise `map ->` the root of the camera's tree."""

    def __init__(self, node: ManagedNode, tree: RobotTree, map_frame: str, odom_frame: str, awaits_odom: bool) -> None:
        self._awaits_odom = awaits_odom
        self._map_frame, self._odom_frame = map_frame, odom_frame
        self.tree = tree
        self._broadcaster = tf2_ros.TransformBroadcaster(node)
        self._T_map_odom: np.ndarray | None = None  # nothing is sent while the robot's place is unknown
        self._waiting: deque[tuple[int, str, np.ndarray]] = deque(maxlen=30)  # poses, for the odometry of their time
        self._sent_ns: int | None = None
        node.every(0.05, node.while_active(self._send_odom))

    def update(self, stamp_ns: int, camera_frame: str, T_map_camera: np.ndarray, metric: bool) -> None:
        if self._odom_frame not in self.tree.newest_ns:  # with it, the pose waits for the timer anyway
            self.tree.catch_up()
        root = self.tree.root(camera_frame)
        if self._odom_frame in self.tree.newest_ns and root == self.tree.root(self._odom_frame):
            if metric:
                self._waiting.append((stamp_ns, camera_frame, T_map_camera))
        elif (
            not self._awaits_odom
            and (T_map_root := self._root_in_map(stamp_ns, camera_frame, T_map_camera)) is not None
        ):
            self._broadcaster.sendTransform(to_transform(stamp_ns, self._map_frame, root, T_map_root))

    def begin_at_odom(self) -> None:
        """A new map begins where the odometry does, so the robot may drive before the map is in metres."""
        if self._T_map_odom is None:
            self._T_map_odom = np.eye(4)

    def withdraw(self) -> None:
        """Fall silent until the next pose in metres. Nav2 then stops, where a guess would drive it into a wall."""
        self._T_map_odom = None
        self._waiting.clear()

    def start_over(self) -> None:
        """After time has jumped back."""
        self._waiting.clear()

    def _root_in_map(self, stamp_ns: int, camera_frame: str, T_map_camera: np.ndarray) -> np.ndarray | None:
        root = self.tree.root(camera_frame)
        if root == self._map_frame or (T_root_camera := self.tree.pose(root, camera_frame, stamp_ns)) is None:
            return None
        return T_map_camera @ se3.inverse(T_root_camera)

    def _send_odom(self) -> None:
        """Stamped by the odometry, so it goes on without images and is right whatever this node's clock says."""
        self.tree.catch_up()
        stamp_ns, newest = self.tree.newest_ns.get(self._odom_frame), None
        while self._waiting and stamp_ns is not None and self._waiting[0][0] <= stamp_ns:
            newest = self._waiting.popleft()
        if newest and (T_map_odom := self._root_in_map(*newest)) is not None:
            self._T_map_odom = T_map_odom
        if self._T_map_odom is not None and stamp_ns is not None and stamp_ns != self._sent_ns:
            self._sent_ns, root = stamp_ns, self.tree.root(self._odom_frame)
            transform = to_transform(stamp_ns + _POST_DATING_NS, self._map_frame, root, self._T_map_odom)
            self._broadcaster.sendTransform(transform)
