"""What sensors expect of the camera's next step, and the fusion of several such predictions."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from se_slam_ros.geometry import se3


class Motion(NamedTuple):
    T: np.ndarray  # T_new_old of the camera
    covariance: np.ndarray  # (6, 6) of a twist from the left

    def in_unit(self, metres: float) -> "Motion":
        """From metres to a unit that is this long."""
        factors = np.repeat([1 / metres, 1.0], 3)
        return Motion(se3.scaled(self.T, 1 / metres), self.covariance * factors * factors[:, None])

    def mahalanobis(self, T_new_old: np.ndarray) -> float:
        """How far another motion is from this one, in sigmas."""
        offset = se3.log(T_new_old @ se3.inverse(self.T))
        return float(np.sqrt(offset @ np.linalg.solve(self.covariance, offset)))


class Prediction(NamedTuple):
    """In the unit of the segment."""

    motion: Motion
    sensors: tuple[str, ...]  # that have measured it; none if a model of the motion stands in for them
    if_blind: Motion | None  # the step to take if the camera sees nothing, or None if that is not safe
    if_slipping: Motion | None = None  # what the step may be if the sensor is wrong, or None if it cannot be
    max_depth: float = np.inf  # new edges are taken to be nearer, however far the others seem


def fused(predictions: Sequence[Prediction]) -> Prediction | None:
    return predictions[0] if predictions else None
