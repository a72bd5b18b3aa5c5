"""Small copies of an image, and what they tell of its light."""

from typing import NamedTuple

import cv2
import numpy as np

THUMBNAIL = 160, 120  # averaging takes the noise out


class Levels(NamedTuple):
    brightness: float  # the median grey level
    contrast: float  # the range of grey levels, without the outer percents


def shrunk(image: np.ndarray, size: tuple[int, int] = THUMBNAIL) -> np.ndarray:
    """In about the same time for any image: of a large one, only some pixels are read."""
    width, height = size
    if image.shape[1] > 4 * width or image.shape[1] % width or image.shape[0] % height:
        image = cv2.resize(image, (2 * width, 2 * height), interpolation=cv2.INTER_LINEAR)
    return cv2.resize(image, size, interpolation=cv2.INTER_AREA)


def levels_of(pixels: np.ndarray) -> Levels:
    counts = np.bincount(pixels.ravel(), minlength=256).cumsum()
    low, middle, high = np.searchsorted(counts, counts[-1] * np.array([0.01, 0.5, 0.99]))
    return Levels(float(middle), float(high - low))
