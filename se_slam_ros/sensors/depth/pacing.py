"""Which frames are measured. Tracking hands depths on, so in gentle motion most measurements would repeat the last.

Most partners that are skipped are not even decoded. That makes such a run half as fast again, at much the same error.
"""

import numpy as np

from se_slam_ros.frontend.frame import Frame
from se_slam_ros.messages import RHO, SIGMA
from se_slam_ros.tuning import DEPTH


class Pacing:
    def __init__(self) -> None:
        self._number = 0  # of the last frame that was measured
        self._sure = 0  # of its edgepoints

    def note(self, measured: Frame) -> None:
        self._number, self._sure = measured.number, _sure_count(measured.depth)

    def can_skip(self, tracked: Frame) -> bool:
        """Whether it has inherited most of what the last measurement gave."""
        if tracked.number > self._number + DEPTH.max_skipped:
            return False
        return _sure_count(tracked.depth) > max(DEPTH.inherited_share * self._sure, DEPTH.min_inherited)


def surprises(tracked: Frame, measured: np.ndarray | None) -> bool:
    """Whether many of the depths that it has inherited are far from these."""
    if measured is None:
        return False
    rho, sigma = tracked.depth
    both = np.maximum(sigma, measured[SIGMA]) < DEPTH.comparable_sigma * rho
    apart = both & (np.abs(measured[RHO] - rho) > DEPTH.comparable_sigma * rho)
    return bool(np.count_nonzero(apart) > DEPTH.surprising_share * np.count_nonzero(both))


def _sure_count(depth: np.ndarray) -> int:
    return int(np.count_nonzero(depth[SIGMA] < DEPTH.comparable_sigma * depth[RHO]))
