"""A step by the measured distances of edgepoints. Two lines on a wall fit many poses, but only one at their depths.

Such a view is common before a robot. No map begins on one.
"""

import numpy as np

from se_slam_ros.edges.alignment import PosePrior
from se_slam_ros.frontend.frame import Frame
from se_slam_ros.geometry import se3
from se_slam_ros.messages import NO_MATCH
from se_slam_ros.tuning import DEPTH


def step_by_ranges(old: Frame, new: Frame, measured: np.ndarray, T_new_old: np.ndarray) -> PosePrior | None:
    """`new` is matched to `old` at about `T_new_old`, and has these `measured` depths. It tells nothing of the turn."""
    ours = np.flatnonzero(new.matches != NO_MATCH)
    theirs = new.matches[ours]
    rho, sigma = np.stack([old.depth[:, theirs], measured[:, ours]], axis=1).astype(float)
    known = (2 * sigma < rho).all(axis=0)
    if np.count_nonzero(known) < DEPTH.min_measured:
        return None
    rho, sigma, seen = rho[:, known], sigma[:, known], old.edgemap.points[theirs[known]]
    points = se3.transform(T_new_old, np.stack([seen["bx"], seen["by"], seen["bz"]], axis=1) / rho[0, :, None])
    ranges = np.linalg.norm(points, axis=1)
    misses = 1 / rho[1] - ranges
    variances = np.sum((sigma / rho**2) ** 2, axis=0)
    roots = 1 / np.sqrt(variances + (misses - np.median(misses)) ** 2)  # Cauchy's weight
    J = np.c_[points * (roots / ranges)[:, None], np.zeros_like(points)]
    twist = np.linalg.lstsq(J, roots * misses, rcond=1e-3)[0]
    return PosePrior(se3.exp(twist) @ T_new_old, J.T @ J)
