"""The camera's motion without the jumps of loops and relocalisations, and how uncertain it has become."""

import numpy as np

from se_slam_ros.geometry import se3
from se_slam_ros.geometry.se3 import adjoint, inverse, orthonormal, product
from se_slam_ros.jit import quick
from se_slam_ros.tuning import TRACKING


class SmoothPath:
    """Covariances are (6, 6), in the camera's axes."""

    def __init__(self) -> None:
        self.T_smooth_camera = se3.T_BODY_OPTICAL
        self.covariance = self.drift = np.zeros((6, 6))  # of the last step, and of all

    def advance(self, T_previous_last: np.ndarray, covariance: np.ndarray, scale: float, sound: bool) -> None:
        """By a step in a unit of this length. Unless its scale is `sound`, the length of a step is anyone's guess."""
        self.T_smooth_camera, self.covariance, self.drift = _advanced(
            self.T_smooth_camera,
            self.drift,
            T_previous_last,
            covariance,
            scale,
            0.0 if sound else TRACKING.degenerate_variance,
        )


@quick
def _advanced(
    T_smooth_camera: np.ndarray, drift: np.ndarray, T: np.ndarray, covariance: np.ndarray, scale: float, doubt: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    step, covariance = T.copy(), covariance.copy()
    for axis in range(3):
        step[axis, 3] *= scale
        for other in range(6):
            covariance[axis, other] *= scale
            covariance[other, axis] *= scale
    back = inverse(step)
    carried = adjoint(back)
    drift = product(product(carried, drift), carried.T.copy())
    for row in range(6):
        for column in range(6):
            if max(row, column) < 3:
                covariance[row, column] += doubt * back[row, 3] * back[column, 3]
            drift[row, column] += covariance[row, column]
    return orthonormal(product(T_smooth_camera, step)), covariance, drift
