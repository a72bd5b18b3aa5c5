"""The obstacle cloud, for Nav2's costmaps and collision monitor."""

import numpy as np
from sensor_msgs.msg import PointCloud2

from se_slam_ros.config import Config
from se_slam_ros.frontend.tracker import Step
from se_slam_ros.navigation.obstacles import obstacles_of
from se_slam_ros.nodes.base import BaseNode
from se_slam_ros.nodes.conversions import to_header, to_point_cloud
from se_slam_ros.nodes.tracking.camera_input import Picture

_OBSTACLE_PERIOD_NS = 90_000_000  # leaves 5 Hz or more of any camera that has them
_POINT = np.dtype([(name, "<f4") for name in "xyz"])


class ObstacleOutput:
    """In the camera's frame, where Nav2's clearing rays start. Without a pose in metres, the cloud is empty."""

    def __init__(self, node: BaseNode, config: Config) -> None:
        self._publisher = node.create_publisher(PointCloud2, "se_slam/obstacles", 5)
        self._robot_height, self._sent_ns = config.robot_height, -_OBSTACLE_PERIOD_NS

    def publish(self, picture: Picture, step: Step, camera_height: float | None) -> None:
        if abs(picture.stamp_ns - self._sent_ns) >= _OBSTACLE_PERIOD_NS and self._publisher.get_subscription_count():
            self._sent_ns, points = picture.stamp_ns, obstacles_of(step, camera_height, self._robot_height)
            header = to_header(picture.stamp_ns, picture.frame)
            self._publisher.publish(to_point_cloud(header, np.ascontiguousarray(points, np.float32).view(_POINT)[:, 0]))
