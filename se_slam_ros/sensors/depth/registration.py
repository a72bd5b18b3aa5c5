"""A depth image as the first camera would have seen it."""

from functools import lru_cache

import numpy as np

from se_slam_ros.edges.matching import rotate, single
from se_slam_ros.geometry import se3
from se_slam_ros.geometry.camera import Camera, Lens, project
from se_slam_ros.jit import f32, kernel
from se_slam_ros.sensors.depth.measurement import SecondCamera

_MAX_FOCAL = 300.0  # pixels; finer depths would be wasted on edges that are measured three pixels to each side


def registered(metres: np.ndarray, own: SecondCamera, camera: Camera) -> np.ndarray:
    """Depths along the axis of `camera`, in an image of its shape. They are infinite where none falls."""
    height, width = metres.shape
    focal = own.camera.fx * width / own.camera.width
    stride = int(np.ceil(focal / _MAX_FOCAL))
    zoom = min(focal / stride / camera.fx, 1.0)
    target = camera.resized(max(round(camera.width * zoom), 32), max(round(camera.height * zoom), 32))
    nearest = np.full((target.height, target.width), np.inf, np.float32)
    rays = _rays(own.camera, width, height, stride)
    _splat(
        np.ascontiguousarray(metres[::stride, ::stride]),
        rays,
        se3.orthonormal(own.T_camera_second),
        target.lens,
        nearest,
    )
    return nearest


@lru_cache(maxsize=2)
def _rays(camera: Camera, width: int, height: int, stride: int) -> np.ndarray:
    """(rows, columns, 2): x and y at a depth of 1."""
    pixels = np.dstack(np.meshgrid(np.arange(0, width, stride), np.arange(0, height, stride)))
    bearings = camera.unproject((pixels.reshape(-1, 2) + 0.5) * camera.width / width - 0.5)
    return (bearings[:, :2] / bearings[:, 2:]).reshape(pixels.shape).astype(np.float32)


@kernel
def _splat(metres: np.ndarray, rays: np.ndarray, T_camera_own: np.ndarray, lens: Lens, nearest: np.ndarray) -> None:
    """Each depth covers the four pixels around it, which leaves no holes. The nearest wins."""
    T = single(T_camera_own)
    for row in range(metres.shape[0]):
        for column in range(metres.shape[1]):
            depth = metres[row, column]
            x, y, z = rotate(T, rays[row, column, 0] * depth, rays[row, column, 1] * depth, depth)
            x, y, z = x + T[0][3], y + T[1][3], z + T[2][3]
            unit = f32(1) / np.sqrt(x * x + y * y + z * z)
            u, v = project(lens, x * unit, y * unit, z * unit)
            if depth > 0 and z > 0 and 0 <= u < nearest.shape[1] - 1 and 0 <= v < nearest.shape[0] - 1:
                for down in range(2):
                    for across in range(2):
                        at = int(v) + down, int(u) + across
                        nearest[at] = min(nearest[at], z)
