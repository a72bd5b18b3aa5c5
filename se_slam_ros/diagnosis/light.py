"""Darkness, noise, and the bands that a flickering lamp leaves in a rolling shutter's image."""

import cv2
import numpy as np

from se_slam_ros.diagnosis.pictures import Levels, shrunk
from se_slam_ros.tuning import LIGHT


def is_dark(levels: Levels) -> bool:
    return LIGHT.blank <= levels.contrast < LIGHT.dark_contrast and levels.brightness < LIGHT.dark_brightness


def is_noisy(half: np.ndarray, levels: Levels) -> bool:
    """`half` is at half the size that is tracked. The second difference along both axes has little but the noise."""
    bend = np.array([1, -2, 1], np.float32)
    sigma = np.median(np.abs(cv2.sepFilter2D(half, cv2.CV_32F, bend, bend)[::3, ::3])) / (6 * 0.6745)
    return bool(LIGHT.blank <= levels.contrast < LIGHT.min_signal * sigma)


def has_bands(thumbnail: np.ndarray) -> bool:
    """Whether the brightness steps at several rows, and the same way nearly all along each."""
    logs = np.log(shrunk(thumbnail, (20, len(thumbnail))) + np.float32(8))  # the offset quiets the black
    steps = np.sort(logs[2:] - logs[:-2], axis=1)
    is_edge = (steps[:, 3] > LIGHT.min_band_step) | (steps[:, -4] < -LIGHT.min_band_step)
    return bool(np.count_nonzero(is_edge[1:] & ~is_edge[:-1]) >= LIGHT.min_band_edges)
