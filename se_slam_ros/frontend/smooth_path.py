"""The camera's motion without the jumps of loops and relocalisations, and how uncertain it has become."""

import numpy as np

from se_slam_ros.frontend.segment import SegmentTracker
from se_slam_ros.geometry import se3
from se_slam_ros.geometry.se3 import adjoint, inverse, orthonormal, product
from se_slam_ros.jit import quick
from se_slam_ros.states import Scale
from se_slam_ros.tuning import TRACKING


class SmoothPath:
    """Covariances are (6, 6), in the camera's axes."""

    def __init__(self) -> None:
        self.T_smooth_camera = se3.T_BODY_OPTICAL
        self.covariance = self.drift = np.zeros((6, 6))  # of the last step, and of all
        self._was_level = False

    def advance(self, segment: SegmentTracker, level: bool) -> None:
        """By its last step. An autopilot needs the path `level`, so that one jumps once, when up is found."""
        placement = segment.placement
        scale_variance = TRACKING.degenerate_variance if placement.scale is Scale.DEGENERATE else 0.0
        unit = se3.scale_of(segment.S_world_segment)
        self.T_smooth_camera, self.covariance, self.drift = _advanced(
            self.T_smooth_camera, self.drift, segment.T_previous_last, segment.covariance, unit, scale_variance
        )
        if placement.world.level and not self._was_level:
            self._was_level = True
            if level:
                self.T_smooth_camera = segment.T_world_camera
                self.drift = self.covariance


@quick
def _advanced(
    T_smooth_camera: np.ndarray,
    drift: np.ndarray,
    T: np.ndarray,
    covariance: np.ndarray,
    scale: float,
    scale_variance: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    step = T.copy()
    covariance = covariance.copy()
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
                covariance[row, column] += scale_variance * back[row, 3] * back[column, 3]
            drift[row, column] += covariance[row, column]
    return orthonormal(product(T_smooth_camera, step)), covariance, drift
