"""The one transform that ties the robot's TF tree to the map (REP 105). This module needs `tf2_ros`."""

from collections import deque
from contextlib import suppress

import numpy as np
import tf2_ros
from geometry_msgs.msg import TransformStamped
from rclpy.time import Time

from se_slam_ros.geometry import se3
from se_slam_ros.nodes.base import BaseNode
from se_slam_ros.nodes.conversions import stamp_of, to_matrix, to_transform
from se_slam_ros.nodes.settings import frame_name
from se_slam_ros.nodes.spinner import catch_up

_POST_DATING_NS = 500_000_000  # lets others look up the map at the time of their newest data


class RobotTree(tf2_ros.Buffer):
    """The TF tree below the map. Without our own transforms, it shows which frames have no parent."""

    def __init__(self, node: BaseNode, map_frame: str) -> None:
        super().__init__()
        self._map_frame = map_frame
        self._parents: dict[str, str] = {}
        self.newest_ns: dict[str, int] = {}  # by frame: the stamp of the last moving transform to a child
        self.moving_child: dict[str, str] = {}  # and that child
        self._moving: set[str] = set()  # frames, against their parents
        self._fixed: dict[tuple[str, str], np.ndarray] = {}  # poses that only static transforms give
        self._listener = tf2_ros.TransformListener(self, node)
        node.poll(self._listener.tf_sub)

    def catch_up(self) -> None:
        catch_up(self._listener.tf_sub)

    def set_transform(self, transform: TransformStamped, authority: str) -> None:
        if self._noted(transform):
            parent, child = frame_name(transform.header.frame_id), frame_name(transform.child_frame_id)
            self.newest_ns[parent], self.moving_child[parent] = stamp_of(transform), child
            if child not in self._moving:
                self._moving.add(child)
                self._fixed.clear()
            super().set_transform(transform, authority)

    def set_transform_static(self, transform: TransformStamped, authority: str) -> None:
        if self._noted(transform):
            self._fixed.clear()
            super().set_transform_static(transform, authority)

    def root(self, frame: str) -> str:
        return self._lineage(frame)[-1]

    def pose(self, target: str, source: str, stamp_ns: int) -> np.ndarray | None:
        """`T_target_source` at the stamp, or else the newest: to wait for it would delay the next image."""
        if target == source:
            return np.eye(4)
        if (target, source) in self._fixed:
            return self._fixed[target, source]
        self.catch_up()
        for time in (Time(nanoseconds=max(stamp_ns, 0)), Time()):
            with suppress(tf2_ros.TransformException):
                found = self.lookup_transform_core(target, source, time).transform
                T = to_matrix(found.translation, found.rotation)
                if self._moving.isdisjoint({*self._lineage(target)} ^ {*self._lineage(source)}):
                    self._fixed[target, source] = T
                return T
        return None

    def _lineage(self, frame: str) -> list[str]:
        """The frame, and those above it."""
        frames = [frame]
        while (parent := self._parents.get(frames[-1])) and parent not in frames:  # a broken tree may have a cycle
            frames.append(parent)
        return frames

    def _noted(self, transform: TransformStamped) -> bool:
        parent = frame_name(transform.header.frame_id)
        if parent != self._map_frame:
            self._parents[frame_name(transform.child_frame_id)] = parent
        return parent != self._map_frame


class MapTransform:
    """`map -> odom` where odometry exists, and otherwise `map ->` the root of the camera's tree."""

    def __init__(self, node: BaseNode, tree: RobotTree, map_frame: str, odom_frame: str) -> None:
        self._map_frame, self._odom_frame = map_frame, odom_frame
        self.tree = tree
        self._broadcaster = tf2_ros.TransformBroadcaster(node)
        self._T_map_odom: np.ndarray | None = None  # nothing is sent while the robot's place is unknown
        self._waiting: deque[tuple[int, str, np.ndarray]] = deque(maxlen=30)  # poses, for the odometry of their time
        self._sent_ns: int | None = None
        node.every(0.05, self._send_odom)

    def update(self, stamp_ns: int, camera_frame: str, T_map_camera: np.ndarray, metric: bool) -> None:
        if self._odom_frame not in self.tree.newest_ns:  # with it, the pose waits for the timer anyway
            self.tree.catch_up()
        root = self.tree.root(camera_frame)
        if self._odom_frame in self.tree.newest_ns and root == self.tree.root(self._odom_frame):
            if metric:
                self._waiting.append((stamp_ns, camera_frame, T_map_camera))
        elif (T_map_root := self._root_in_map(stamp_ns, camera_frame, T_map_camera)) is not None:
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
