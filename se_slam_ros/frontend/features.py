"""ORB features of the few frames that the loop closer looks at."""

import cv2
import numpy as np

from se_slam_ros.messages import FEATURE

FEATURES = 500


def detect_features(image: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """FEATUREs of a grey image."""
    orb = cv2.ORB.create(FEATURES, 1.3, 5, edgeThreshold=19, scoreType=cv2.ORB_HARRIS_SCORE, fastThreshold=12)
    keypoints, descriptors = orb.detectAndCompute(image, None)
    features = np.zeros(len(keypoints), FEATURE)
    if len(keypoints):
        features["u"], features["v"] = np.array([keypoint.pt for keypoint in keypoints]).T
        features["descriptor"] = descriptors
    return features[mask[features["v"].astype(int), features["u"].astype(int)] > 0]
