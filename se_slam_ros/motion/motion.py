"""The one thing that the tracker asks of a sensor: the motion between two stamps, with its uncertainty."""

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

    def surprise(self, T_new_old: np.ndarray) -> float:
        """How far another motion is from this one, in sigmas."""
        offset = se3.log(T_new_old @ se3.inverse(self.T))
        return float(np.sqrt(offset @ np.linalg.solve(self.covariance, offset)))
