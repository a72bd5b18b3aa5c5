"""ORB features: of the few frames that the loop closer looks at, and of steps too large for edges alone."""

from collections.abc import Sequence

import cv2
import numpy as np

from se_slam_ros.messages import FEATURE
from se_slam_ros.tuning import DEPTH_FILTER, FEATURES

_PYRAMID = 1.3, 4  # the ratio of two levels, and their number
_BORDER = 19


def detect_features(image: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """The strongest FEATUREs of a grey image."""
    small = _reduced(image)
    orb = cv2.ORB.create(FEATURES.max_count, *_PYRAMID, _BORDER, fastThreshold=15)
    return _as_features(*orb.detectAndCompute(small, None), small, mask)


def detect_spread_features(image: np.ndarray, mask: np.ndarray, upright: bool) -> np.ndarray:
    """More, and in all parts of the image. While the camera rolls little, `upright` ones match twice as often."""
    small = _reduced(image)
    count = FEATURES.seeding_count
    orb = cv2.ORB.create(4 * count, *_PYRAMID, _BORDER, scoreType=cv2.ORB_FAST_SCORE, fastThreshold=7)
    keypoints = _spread(orb.detect(small))[:count]
    if upright:
        for keypoint in keypoints:
            keypoint.angle = 0
    return _as_features(*orb.compute(small, keypoints), small, mask)


def _spread(keypoints: Sequence[cv2.KeyPoint]) -> list[cv2.KeyPoint]:
    """The strongest of each tile and level, then the second of each, and so on."""
    tile = DEPTH_FILTER.guess_tile
    taken: dict[tuple[float, float, int], int] = {}
    ranked = []
    for keypoint in sorted(keypoints, key=lambda keypoint: -keypoint.response):
        u, v = keypoint.pt
        cell = u // tile, v // tile, keypoint.octave
        taken[cell] = taken.get(cell, 0) + 1
        ranked.append((taken[cell], keypoint))
    return [keypoint for _, keypoint in sorted(ranked, key=lambda pair: pair[0])]


def _reduced(image: np.ndarray) -> np.ndarray:
    return cv2.resize(image, None, fx=FEATURES.image_scale, fy=FEATURES.image_scale) if image.size > 200_000 else image


def _as_features(
    keypoints: Sequence[cv2.KeyPoint], descriptors: np.ndarray, small: np.ndarray, mask: np.ndarray
) -> np.ndarray:
    """In the pixels of the `mask`, and within it."""
    features = np.zeros(len(keypoints), FEATURE)
    if len(keypoints):
        pixels = np.asarray(cv2.KeyPoint.convert(keypoints))
        features["u"], features["v"] = (pixels.T + 0.5) * mask.shape[1] / small.shape[1] - 0.5
        features["descriptor"] = descriptors
    return features[mask[features["v"].astype(int), features["u"].astype(int)] > 0]
