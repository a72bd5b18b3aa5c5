"""What Nav2 subscribes to: the tracking node's obstacles, and the back end's grid."""

import array
from collections.abc import Callable

import numpy as np
from nav_msgs.msg import OccupancyGrid
from sensor_msgs.msg import PointCloud2

from se_slam_ros.backend.backend import Backend
from se_slam_ros.config import Config
from se_slam_ros.frontend.tracker import Step
from se_slam_ros.mapping.grid import unknown_grid
from se_slam_ros.mapping.obstacles import obstacles_of
from se_slam_ros.mapping.surveyor import Surveyor
from se_slam_ros.nodes.base import BaseNode
from se_slam_ros.nodes.camera_input import Picture
from se_slam_ros.nodes.conversions import to_header, to_point_cloud
from se_slam_ros.nodes.map_views import View
from se_slam_ros.nodes.wire.robot import RobotMotion
from se_slam_ros.result import Grid

_OBSTACLE_PERIOD_NS = 90_000_000  # leaves 5 Hz or more of any camera that has them
_POINT = np.dtype([(name, "<f4") for name in "xyz"])


class ObstacleOutput:
    """In the camera's frame, where Nav2's clearing rays start. Without a pose in metres, the cloud is empty."""

    def __init__(self, node: BaseNode, config: Config) -> None:
        self._publisher = node.create_publisher(PointCloud2, "se_slam/obstacles", 5)
        self._robot_height, self._sent_ns = config.robot_height, -_OBSTACLE_PERIOD_NS

    def publish(self, picture: Picture, step: Step, camera_height: Callable[[], float | None]) -> None:
        if abs(picture.stamp_ns - self._sent_ns) >= _OBSTACLE_PERIOD_NS and self._publisher.get_subscription_count():
            self._sent_ns, points = picture.stamp_ns, obstacles_of(step, camera_height(), self._robot_height)
            header = to_header(picture.stamp_ns, picture.frame)
            self._publisher.publish(to_point_cloud(header, np.ascontiguousarray(points, np.float32).view(_POINT)[:, 0]))


class GridOutput:
    """Drives the surveyor and publishes `map`. Nav2 waits for one, so it is all unknown until the scale is known."""

    def __init__(self, node: BaseNode, config: Config, map_frame: str, backend: Callable[[], Backend]) -> None:
        self.surveyor, self._backend, self._frame = Surveyor(config), backend, map_frame
        self._view = View(node, OccupancyGrid, "map", self._message)
        self._stamp_ns, self._unknown = 0, unknown_grid(np.zeros((1, 2)))
        self._view.stale, self._drawn = self.surveyor.has_measure, False

    def take(self, motion: RobotMotion) -> None:
        surveyor, is_first = self.surveyor, not len(self.surveyor.odometry)
        surveyor.odometry.extend(zip(motion.stamps_ns.tolist(), motion.poses, strict=True))
        if motion.T_base_camera is not None:
            surveyor.T_base_camera = motion.T_base_camera
        surveyor.seed = None if motion.T_seeded_odom is None else (motion.seed_ns, motion.T_seeded_odom)
        if len(motion.poses) and not self._drawn:
            before, self._unknown = self._unknown, unknown_grid((motion.T_world_odom @ motion.poses[-1:])[:, :2, 3])
            self._view.stale |= is_first or before.origin != self._unknown.origin

    def update(self, stamp_ns: int) -> None:
        """Call whenever keyframes come, move or go."""
        self.surveyor.update(self._backend())
        self._stamp_ns = max(stamp_ns, 0)
        self._view.stale |= self._drawn or any(map_.metric for map_ in self._backend().atlas.maps.values())

    def trouble(self) -> str:
        """Why the map is not in metres although it is meant to be."""
        if not self.surveyor.has_measure or self._backend().map.metric:
            return ""
        return f"the scale is not known: {self.surveyor.trouble or 'drive the first metres by hand'}"

    def publish_now(self) -> None:
        self._view.publish()

    def _message(self) -> OccupancyGrid:
        grid = self.surveyor.grid(self._backend())
        self._drawn = grid is not None
        return to_occupancy_grid(self._stamp_ns, self._frame, grid or self._unknown)


def to_occupancy_grid(stamp_ns: int, frame: str, grid: Grid) -> OccupancyGrid:
    message = OccupancyGrid(header=to_header(stamp_ns, frame), data=array.array("b", grid.cells.tobytes()))
    info = message.info
    info.map_load_time, info.resolution, (info.height, info.width) = (
        message.header.stamp,
        grid.resolution,
        grid.cells.shape,
    )
    info.origin.position.x, info.origin.position.y = grid.origin
    return message
