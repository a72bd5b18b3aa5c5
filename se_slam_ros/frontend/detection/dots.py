"""The dots that a depth camera's projector throws on its infrared images. They ride with the camera."""

import cv2
import numpy as np

from se_slam_ros.jit import inline, kernel
from se_slam_ros.tuning import DOTS

_TILES = 4  # along each side
_ROW_STEP = 8
_REACH = DOTS.width // 2


def without_dots(image: np.ndarray) -> np.ndarray:
    """The image itself, unless bright spots are all over it. Gravel and leaves have as many dark ones."""
    if not _has_dots(image):
        return image
    return cv2.morphologyEx(image, cv2.MORPH_OPEN, np.ones((DOTS.width, DOTS.width), np.uint8))


@kernel
def _has_dots(image: np.ndarray) -> bool:
    height, width = image.shape
    least = DOTS.min_share * image.size / (_ROW_STEP * _TILES**2)
    plain = 0
    for tile in range(_TILES**2):
        bright = dark = 0
        left = tile % _TILES * (width - 2 * _REACH) // _TILES
        right = (tile % _TILES + 1) * (width - 2 * _REACH) // _TILES
        for y in range(_REACH, height - _REACH, _ROW_STEP):
            if y * _TILES // height == tile // _TILES:
                more_bright, more_dark = _spots(
                    image[y - _REACH, left:], image[y, left:], image[y + _REACH, left:], right - left
                )
                bright, dark = bright + more_bright, dark + more_dark
        plain += bright <= least + DOTS.lead * dark
        if _TILES**2 - plain < DOTS.min_tiles * _TILES**2:
            return False
    return True


@inline
def _spots(above: np.ndarray, row: np.ndarray, below: np.ndarray, count: int) -> tuple[int, int]:
    """How many pixels of a row are brighter than all around them, and how many are darker."""
    bright = dark = np.int16(0)
    for k in range(count):
        left, middle, right = np.uint64(k), np.uint64(k + _REACH), np.uint64(k + 2 * _REACH)
        upper = above[left], above[middle], above[right], row[left]
        lower = below[left], below[middle], below[right], row[right]
        bright = np.int16(bright + (np.int16(row[middle]) - np.int16(max(max(upper), max(lower))) > DOTS.contrast))
        dark = np.int16(dark + (np.int16(min(min(upper), min(lower))) - np.int16(row[middle]) > DOTS.contrast))
    return int(bright), int(dark)
