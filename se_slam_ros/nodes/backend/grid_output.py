"""The occupancy grid, for Nav2's static layer."""

import array
from collections.abc import Callable

import numpy as np
from nav_msgs.msg import OccupancyGrid

from se_slam_ros.backend.backend import Backend
from se_slam_ros.config import Config
from se_slam_ros.navigation.floor_mapper import FloorMapper
from se_slam_ros.navigation.grid import unknown_grid
from se_slam_ros.nodes.backend.view import View
from se_slam_ros.nodes.base import BaseNode
from se_slam_ros.nodes.conversions import to_header
from se_slam_ros.result import Grid


class GridOutput:
    """Publishes `map`. Nav2 waits for one, so it is all unknown until the scale is known."""

    def __init__(self, node: BaseNode, config: Config, map_frame: str, backend: Callable[[], Backend]) -> None:
        self.floor_mapper, self._backend, self._frame = FloorMapper(config), backend, map_frame
        self._view = View(node, OccupancyGrid, "map", self._message)
        self._stamp_ns, self._unknown = 0, unknown_grid(np.zeros((1, 2)))
        self._by_height, self._on_wheels, self._drawn = bool(config.camera_height), False, False
        self._view.stale = self._by_height

    def centre(self, robot_position: tuple[float, ...]) -> None:
        """Keep the unknown grid around a robot that has no map yet."""
        if len(robot_position) == 2 and not self._drawn:
            before, self._unknown = self._unknown, unknown_grid(np.array([robot_position]))
            self._view.stale |= not self._on_wheels or before.origin != self._unknown.origin
            self._on_wheels = True

    def update(self, stamp_ns: int) -> None:
        """Call whenever keyframes come, move or go."""
        self.floor_mapper.update(self._backend())
        self._stamp_ns = max(stamp_ns, 0)
        self._view.stale |= self._drawn or any(map_.world.level for map_ in self._backend().atlas.maps.values())

    def trouble(self) -> str:
        """Why the map is not in metres although it is meant to be."""
        backend = self._backend()
        cause = backend.sensor_report().why_not_metric or self.floor_mapper.trouble
        return f"the scale is not known: {cause}" if cause and not backend.map.metric else ""

    def publish_now(self) -> None:
        self._view.publish()

    def _message(self) -> OccupancyGrid:
        grid = self.floor_mapper.grid(self._backend())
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
