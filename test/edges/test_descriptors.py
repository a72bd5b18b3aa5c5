import cv2
import numpy as np
import pytest

from se_slam_ros.edges.descriptors import match_descriptors
from se_slam_ros.tuning import FEATURES


@pytest.mark.parametrize("seed", range(3))
def test_the_matches_are_those_of_opencvs_ratio_test(seed):
    rng = np.random.default_rng(seed)
    old = rng.integers(0, 256, (200, 32), np.uint8)
    flips = np.packbits(rng.random((300, 256)) < rng.uniform(0.02, 0.35, (300, 1)), axis=1)
    new = old[rng.integers(0, 200, 300)] ^ flips  # some are there twice, and some not at all
    expected = [
        best.trainIdx
        if best.distance < min(FEATURES.max_distance, FEATURES.max_distance_ratio * second.distance)
        else -1
        for best, second in cv2.BFMatcher(cv2.NORM_HAMMING).knnMatch(old, new, k=2)
    ]
    assert 20 < expected.count(-1) < 180
    assert match_descriptors(old.view(np.uint64), new.view(np.uint64)).tolist() == expected
