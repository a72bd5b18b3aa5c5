"""Compiles or loads every kernel before the first image, so that nothing compiles in the middle of a run."""

from collections.abc import Callable

import cv2
import numpy as np

from se_slam_ros.backend.backend import Backend
from se_slam_ros.config import Config
from se_slam_ros.frontend.tracker import Tracker
from se_slam_ros.geometry.camera import Camera
from se_slam_ros.jit import compiling
from se_slam_ros.threads import single_threaded

_CAMERA = Camera(160, 120, 120.0, 120.0, 79.5, 59.5)


def warm_up(announce: Callable[[str], None]) -> None:
    """Run the stages on a few tiny images. `announce` is told if kernels must be compiled first."""
    single_threaded()
    with compiling(announce):
        config = Config(edgepoints=800)
        tracker, backend = Tracker(_CAMERA, config), Backend(config)
        for index in range(8):
            backend.optimize(tracker.track(_image(index), index * 50_000_000).frames)
        backend.refine()
        backend.cloud()
        _CAMERA.project(_CAMERA.unproject(np.zeros((1, 2))))


def _image(step: int) -> np.ndarray:
    """Discs at many depths, seen by a camera that moves sideways."""
    image, rng = np.full((_CAMERA.height, _CAMERA.width), 128, np.uint8), np.random.default_rng(0)
    for speed in np.linspace(0.5, 3.0, 40):
        centre = 16 * (rng.uniform(0, (_CAMERA.width, _CAMERA.height)) + step * speed * np.array([1.0, 0.4]))
        cv2.circle(image, centre.astype(int).tolist(), int(rng.uniform(80, 200)), (int(rng.integers(256)),), -1, cv2.LINE_AA, 4)
    return image
