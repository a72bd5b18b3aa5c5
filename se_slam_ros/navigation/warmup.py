"""Runs the kernels of the grid once, for `se_slam_ros.warmup`."""

import numpy as np

from se_slam_ros.backend.backend import Backend
from se_slam_ros.geometry import se3
from se_slam_ros.navigation.grid import build_grid
from se_slam_ros.navigation.scan import PosedScan, scan_of


def exercise(backend: Backend) -> None:
    """`backend` must hold a place."""
    place = next(iter(backend.map.places.values()))
    scan = scan_of(place, se3.T_BODY_OPTICAL, metres=1.0, robot_height=1.0)
    build_grid([PosedScan(scan, se3.T_BODY_OPTICAL, np.zeros((1, 2)))], robot_radius=0.2)
