"""Compiles or loads the kernels of one kind of source, which runs without it never need."""

import numpy as np

from se_slam_ros.config import Config
from se_slam_ros.frontend.frame import FrameMaker
from se_slam_ros.geometry import se3
from se_slam_ros.geometry.camera import Camera
from se_slam_ros.sensors.depth.depth_image import DepthCamera
from se_slam_ros.sensors.depth.measurement import SecondCamera
from se_slam_ros.sensors.depth.stereo import StereoPair


def exercise(kind: str) -> None:
    camera, config = Camera(96, 64, 64.0, 64.0, 47.5, 31.5), Config()
    second = SecondCamera(camera, se3.exp(np.array([0.1, 0, 0, 0, 0, 0])))
    image = np.kron(np.random.default_rng(0).integers(0, 256, (4, 6), np.uint8), np.ones((16, 16), np.uint8))
    frame = FrameMaker(camera, config).make(image, 0, 0)
    if kind == StereoPair.name:
        StereoPair(second, config).measure(frame, image)
    else:
        DepthCamera(camera, 1.0, second).measure(frame, np.ones(image.shape, np.float32))
