"""The estimator's parts, put together as the product does."""

from se_slam_ros.backend.atlas import map_file
from se_slam_ros.backend.backend import Backend
from se_slam_ros.config import Config
from se_slam_ros.sensors.registry import factor_sources
from se_slam_ros.sensors.wheels.tracking import Wheels


def read_atlas(path):
    return map_file.read_atlas(path, factor_sources(Config()))


def full_backend():
    return Backend(Config(), factor_sources(Config()))


def wheels_with(T_base_camera):
    wheels = Wheels(Config())
    wheels.T_base_camera = T_base_camera
    return wheels
