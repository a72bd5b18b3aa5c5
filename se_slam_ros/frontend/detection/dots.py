"""The dots that a depth camera's projector throws on its infrared images. They ride with the camera."""

import cv2
import numpy as np

from se_slam_ros.jit import kernel
from se_slam_ros.tuning import DOTS

_TILES = 4  # along each side
_ROW_STEP = 8


def without_dots(image: np.ndarray) -> np.ndarray:
    """The image itself, unless bright spots are all over it. Gravel and leaves have as many dark ones."""
    bright, dark = _spots(image)
    least = DOTS.min_share * image.size / (_ROW_STEP * _TILES**2)
    if np.count_nonzero(bright > least + DOTS.lead * dark) < DOTS.min_tiles * _TILES**2:
        return image
    return cv2.morphologyEx(image, cv2.MORPH_OPEN, np.ones((DOTS.width, DOTS.width), np.uint8))


@kernel
def _spots(image: np.ndarray) -> np.ndarray:
    """By tile, how many pixels of some rows are brighter than all around them, and how many are darker."""
    height, width = image.shape
    counts = np.zeros((2, _TILES, _TILES), np.int64)
    reach = DOTS.width // 2
    for y in range(reach, height - reach, _ROW_STEP):
        above, row, below = image[y - reach], image[y], image[y + reach]
        for tile in range(_TILES):
            bright = dark = 0
            start = tile * (width - 2 * reach) // _TILES
            for k in range(start, (tile + 1) * (width - 2 * reach) // _TILES):
                left, middle, right = np.uint64(k), np.uint64(k + reach), np.uint64(k + 2 * reach)
                upper = above[left], above[middle], above[right], row[left]
                lower = below[left], below[middle], below[right], row[right]
                bright += bool(np.int16(row[middle]) - np.int16(max(max(upper), max(lower))) > DOTS.contrast)
                dark += bool(np.int16(min(min(upper), min(lower))) - np.int16(row[middle]) > DOTS.contrast)
            counts[0, y * _TILES // height, tile] += bright
            counts[1, y * _TILES // height, tile] += dark
    return counts
