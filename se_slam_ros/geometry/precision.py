"""How many bits a map's points need. A robot's odometry may have its origin as far away as UTM's."""

import numpy as np

NEAR = 2.0**13  # m: within it, 32-bit floats are at most half a millimetre apart


def is_far(points: np.ndarray) -> bool:
    return bool((np.abs(points) > NEAR).any())


def compact(points: np.ndarray) -> np.ndarray:
    return points if is_far(points) else points.astype(np.float32)
