"""The colours of a keyframe's edgepoints. Only the cloud has a use for them.

Grey is quicker to decode, so only a prior keyframe's image is decoded once more, in colour.
"""

from collections.abc import Callable

import cv2
import numpy as np

from se_slam_ros.edges.edgemap import Edgemap

InColour = Callable[[], np.ndarray | None]  # gives a frame's image as BGR, at any size. It may take a while.


def colours_at(edgemap: Edgemap, picture: np.ndarray) -> np.ndarray:
    """(N, 3) RGB. On the edge itself, that is the mean of its two sides."""
    if not len(edgemap):
        return np.empty((0, 3), np.uint8)
    zoom = np.divide(picture.shape[1::-1], (edgemap.camera.width, edgemap.camera.height))
    pixels = ((edgemap.pixels + 0.5) * zoom - 0.5).astype(np.float32)
    parts = np.array_split(pixels, 1 + len(pixels) // 30_000)  # OpenCV takes no longer row
    rows = (cv2.remap(picture, part[None], None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE) for part in parts)
    return np.hstack(list(rows))[0, :, ::-1].copy()
