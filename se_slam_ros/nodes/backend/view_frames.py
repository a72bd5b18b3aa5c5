"""The two frames of a `Framing`, in TF. They are static, which RViz's Reset does not forget. This needs `tf2_ros`."""

import time

import numpy as np
from tf2_msgs.msg import TFMessage

from se_slam_ros.nodes.backend.framing import Framing
from se_slam_ros.nodes.base import LATCHED, BaseNode
from se_slam_ros.nodes.conversions import to_transform
from se_slam_ros.nodes.robot_tree import RobotTree
from se_slam_ros.nodes.settings import LEVEL_FRAME, VIEW_FRAME

DISCOVERY_S = 0.5  # until a parent of the map would have been heard: the node has met the others while it warmed up


class ViewFrames:
    """The level frame is the map's parent. If that place may be another's, as `earth`'s, it is the map's child."""

    def __init__(self, node: BaseNode, map_frame: str, owns_map: bool) -> None:
        self._map_frame, self._above = map_frame, owns_map
        prefix = "" if map_frame == "map" else f"{map_frame}/"  # several maps may share one tree
        self._level, self._view = prefix + LEVEL_FRAME, prefix + VIEW_FRAME
        self._tree, self._due = RobotTree(node, map_frame), time.monotonic() + DISCOVERY_S
        # tf2_ros's broadcaster never replaces a transform that it has sent.
        self._publisher = node.create_publisher(TFMessage, "/tf_static", LATCHED)
        self._sent: TFMessage | None = None

    def send(self, framing: Framing) -> bool:
        """Returns whether the frames have changed."""
        if time.monotonic() < self._due:
            return False
        self._tree.catch_up(also_static=True)
        self._above &= self._tree.root(self._map_frame) in (self._map_frame, self._level)
        T_level_map, T_level_view = np.eye(4), np.eye(4)
        T_level_map[:3, :3], T_level_view[:3, 3] = framing
        if self._above:
            level = to_transform(0, self._level, self._map_frame, T_level_map)
        else:
            level = to_transform(0, self._map_frame, self._level, T_level_map.T)
        message = TFMessage(transforms=[level, to_transform(0, self._level, self._view, T_level_view)])
        if message == self._sent:
            return False
        self._publisher.publish(message)
        self._sent = message
        return True
