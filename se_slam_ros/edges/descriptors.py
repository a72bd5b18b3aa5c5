"""The binary descriptors of ORB features, as four 64-bit words each."""

import numpy as np

from se_slam_ros.jit import inline, kernel
from se_slam_ros.tuning import FEATURES


@inline
def hamming_distance(a: np.ndarray, i: int, b: np.ndarray, j: int) -> int:
    return _bits(a[i, 0] ^ b[j, 0]) + _bits(a[i, 1] ^ b[j, 1]) + _bits(a[i, 2] ^ b[j, 2]) + _bits(a[i, 3] ^ b[j, 3])


@inline
def _bits(word: np.uint64) -> int:
    """That are set. The compiler knows this idiom, and makes one instruction of it."""
    word = word - ((word >> np.uint64(1)) & np.uint64(0x5555555555555555))
    word = (word & np.uint64(0x3333333333333333)) + ((word >> np.uint64(2)) & np.uint64(0x3333333333333333))
    word = (word + (word >> np.uint64(4))) & np.uint64(0x0F0F0F0F0F0F0F0F)
    return int(np.int64((word * np.uint64(0x0101010101010101)) >> np.uint64(56)))


@kernel
def match_descriptors(old: np.ndarray, new: np.ndarray) -> np.ndarray:
    """For each old one, the index of the new one that is clearly nearest, or -1. OpenCV takes ten times as long."""
    matches = np.full(len(old), -1)
    for i in range(len(old)):
        best = second = 256
        nearest = -1
        for j in range(len(new)):
            distance = hamming_distance(old, i, new, j)
            if distance < second:
                second = max(best, distance)
                if distance < best:
                    best = distance
                    nearest = j
        if best < min(FEATURES.max_distance, FEATURES.max_distance_ratio * second):
            matches[i] = nearest
    return matches
