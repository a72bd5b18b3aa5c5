"""The image that hides a part of the camera's view."""

from pathlib import Path

import cv2
import numpy as np

from se_slam_ros.errors import InputError
from se_slam_ros.files.image_file import MAX_FILE_BYTES, decode_pixels
from se_slam_ros.files.text import about, read_bytes
from se_slam_ros.geometry.camera import Camera


def read_mask(path: str, camera: Camera) -> np.ndarray:
    """(height, width) uint8: 1 where the camera sees. With no path, everywhere."""
    if not path:
        return np.ones((camera.height, camera.width), np.uint8)
    with about("cannot read the mask"):
        data = read_bytes(Path(path), MAX_FILE_BYTES)
    with about(f"the mask {path}"):
        mask = decode_pixels(data)
    if mask.shape[:2] != (camera.height, camera.width):
        raise InputError(
            f"the mask is {mask.shape[1]}x{mask.shape[0]} but the camera is {camera.width}x{camera.height}: resize it"
        )
    return ((cv2.cvtColor(mask, cv2.COLOR_BGR2GRAY) if mask.ndim == 3 else mask) > 0).astype(np.uint8)
