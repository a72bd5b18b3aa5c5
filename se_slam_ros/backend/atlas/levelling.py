"""Turns a map level that no sensor has, by the estimate of up that the pictures use."""

import numpy as np

from se_slam_ros.backend.atlas.cloud import build_cloud
from se_slam_ros.backend.atlas.maps import Map
from se_slam_ros.geometry import se3
from se_slam_ros.geometry.upright import levelling

NO_CUE = (
    "the results are not level, since neither the edges nor the path show which way is up: "
    "film more upright and flat edges, or add an IMU"
)


def turn_level(map_: Map, voxel: float) -> None:
    """About the world's origin. A map that has been levelled keeps its frame."""
    if map_.world.level or map_.levelled_by:
        return
    poses = se3.moved(map_.S_world_map, map_.poses().matrices)
    T_level_world = np.eye(4)
    T_level_world[:3, :3], map_.levelled_by = levelling(build_cloud(map_, voxel).points, poses)
    map_.S_world_map = T_level_world @ map_.S_world_map
