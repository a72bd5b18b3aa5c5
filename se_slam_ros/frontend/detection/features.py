"""ORB features of the few frames that the loop closer looks at."""

import cv2
import numpy as np

from se_slam_ros.messages import FEATURE
from se_slam_ros.tuning import FEATURES


def detect_features(image: np.ndarray, mask: np.ndarray, count: int = FEATURES.max_count) -> np.ndarray:
    """FEATUREs of a grey image."""
    small = cv2.resize(image, None, fx=FEATURES.image_scale, fy=FEATURES.image_scale) if image.size > 200_000 else image
    keypoints, descriptors = cv2.ORB.create(count, 1.3, 4, edgeThreshold=19, fastThreshold=15).detectAndCompute(
        small, None
    )
    features = np.zeros(len(keypoints), FEATURE)
    if len(keypoints):
        pixels = np.asarray(cv2.KeyPoint.convert(keypoints))
        features["u"], features["v"] = (pixels.T + 0.5) * image.shape[1] / small.shape[1] - 0.5
        features["descriptor"] = descriptors
    return features[mask[features["v"].astype(int), features["u"].astype(int)] > 0]
