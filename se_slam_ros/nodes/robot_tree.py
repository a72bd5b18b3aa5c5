"""What others publish in TF. This module needs `tf2_ros`."""

from contextlib import suppress

import numpy as np
import tf2_ros
from geometry_msgs.msg import TransformStamped
from rclpy.time import Time

from se_slam_ros.nodes.base import BaseNode
from se_slam_ros.nodes.conversions import stamp_of, to_matrix
from se_slam_ros.nodes.settings import JUMP_NS, frame_name
from se_slam_ros.nodes.spinner import catch_up


class RobotTree(tf2_ros.Buffer):
    """The TF tree below the map. Without our own transforms, it shows which frames have no parent."""

    def __init__(self, node: BaseNode, map_frame: str) -> None:
        super().__init__()
        self._map_frame = map_frame
        self._parents: dict[str, str] = {}
        self.newest_ns: dict[str, int] = {}  # by frame: the stamp of the last moving transform to a child
        self.moving_child: dict[str, str] = {}  # and that child
        self._moving: set[str] = set()  # frames, against their parents
        self._moved_ns: dict[str, int] = {}  # and when they last did, since time jumped back
        self._fixed: dict[tuple[str, str], np.ndarray] = {}  # poses that only static transforms give
        self._listener = tf2_ros.TransformListener(self, node)
        node.poll(self._listener.tf_sub)

    def catch_up(self, also_static: bool = False) -> None:
        catch_up(self._listener.tf_sub)
        if also_static:
            catch_up(self._listener.tf_static_sub)

    def set_transform(self, transform: TransformStamped, authority: str) -> None:
        if self._noted(transform):
            parent, child = frame_name(transform.header.frame_id), frame_name(transform.child_frame_id)
            self.newest_ns[parent], self.moving_child[parent] = stamp_of(transform), child
            if stamp_of(transform) < self._moved_ns.get(child, 0) - JUMP_NS:
                self.clear()  # or it would refuse this as old, and answer with the poses of a bag's end
                self._moved_ns.clear()
            self._moved_ns[child] = stamp_of(transform)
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
