"""The obstacle clouds, for Nav2's costmaps and collision monitor."""

import numpy as np
from sensor_msgs.msg import PointCloud2

from se_slam_ros.config import Config
from se_slam_ros.frontend.step import Step
from se_slam_ros.navigation.lookout import Lookout
from se_slam_ros.nodes.base import BaseNode
from se_slam_ros.nodes.conversions import to_header, to_point_cloud
from se_slam_ros.nodes.tracking.camera_input import Picture
from se_slam_ros.states import World

_POINT = np.dtype([(name, "<f4") for name in "xyz"])


class ObstacleOutput:
    """In the camera's frame, where Nav2's clearing rays start. An empty cloud says "all clear", so it needs a view."""

    def __init__(self, node: BaseNode, config: Config) -> None:
        self._obstacles = node.create_publisher(PointCloud2, "se_slam/obstacles", 5)
        self._guard = node.create_publisher(PointCloud2, "se_slam/guard", 5)
        self._floor = node.create_publisher(PointCloud2, "se_slam/floor", 5)
        self._lookout = Lookout(config.robot_radius, config.robot_height)
        self.blind = False

    def publish(self, picture: Picture, step: Step, camera_height: float | None) -> None:
        if not (
            step.placement
            and step.placement.world is World.ON_FLOOR
            and any(topic.get_subscription_count() for topic in (self._obstacles, self._guard, self._floor))
        ):
            self.blind = False
            self._lookout.note(step)
        elif sight := self._lookout.look(step, picture.stamp_ns, camera_height):
            self.blind = len(sight.barrier) > 0
            self._guard.publish(_cloud(picture, np.vstack([sight.obstacles, sight.barrier])))
            if not self.blind:
                self._obstacles.publish(_cloud(picture, sight.obstacles))
                self._floor.publish(_cloud(picture, sight.floor))


def _cloud(picture: Picture, points: np.ndarray) -> PointCloud2:
    table = np.ascontiguousarray(points, np.float32).view(_POINT)[:, 0]
    return to_point_cloud(to_header(picture.stamp_ns, picture.frame), table)
