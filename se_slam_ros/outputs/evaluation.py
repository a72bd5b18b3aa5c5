"""The error of a trajectory against the truth, after the best alignment (Umeyama, 1991)."""

from dataclasses import dataclass

import numpy as np

from se_slam_ros.errors import InputError
from se_slam_ros.result import Trajectory

MAX_GAP_NS = 100_000_000  # the truth is interpolated across gaps up to this long
SAME_TIME_NS = 1_000_000


@dataclass(frozen=True)
class Evaluation:
    errors: np.ndarray  # (N,) the distance of each compared pose from the truth, in the truth's unit
    scale: float  # that would fit best: the length in the truth of the map's unit
    rigid: bool  # the alignment did not scale
    true_positions: np.ndarray  # (N, 3) carried into the map, to be drawn there

    @property
    def rmse(self) -> float:
        return float(np.sqrt(np.mean(self.errors**2)))

    def summary(self) -> dict[str, float | str]:
        return {
            "alignment": "se3" if self.rigid else "sim3",
            "poses": len(self.errors),
            "ate_rmse_m": self.rmse,
            "ate_median_m": float(np.median(self.errors)),
            "ate_max_m": float(self.errors.max()),
            "scale": self.scale,
        }


def evaluate(estimate: Trajectory, truth: Trajectory, metric: bool = False) -> Evaluation:
    """Align by a similarity, or rigidly if the estimate is `metric`, and compare positions."""
    covered, true = _positions_at(truth, estimate.stamps_ns)
    estimated = estimate.poses[covered, :3, 3]
    if len(estimated) < 3:
        raise InputError(
            f"the ground truth covers {len(estimated)} of the {len(covered)} tracked poses: "
            "it needs at least 3, with stamps on the images' clock"
        )
    if min(np.ptp(estimated, axis=0).max(), np.ptp(true, axis=0).max()) < 1e-9:
        raise InputError("the trajectory or its ground truth stands still: an alignment needs motion")
    ours, theirs = estimated - estimated.mean(axis=0), true - true.mean(axis=0)
    left, _, right = np.linalg.svd(theirs.T @ ours)
    rotation = left @ np.diag([1.0, 1.0, np.linalg.det(left @ right)]) @ right
    scale = float(np.sum(theirs * (ours @ rotation.T)) / np.sum(ours**2))
    applied = 1.0 if metric else scale
    errors = np.linalg.norm(applied * ours @ rotation.T - theirs, axis=1)
    return Evaluation(errors, scale, metric, theirs @ rotation / applied + estimated.mean(axis=0))


def _positions_at(truth: Trajectory, stamps_ns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which stamps the truth covers, and its positions at those."""
    known = truth.stamps_ns
    if not len(known):
        return np.zeros(len(stamps_ns), bool), np.empty((0, 3))
    following = np.searchsorted(known, stamps_ns)
    before, after = known[np.maximum(following - 1, 0)], known[np.minimum(following, len(known) - 1)]
    bracketed = (before < after) & (after - before <= MAX_GAP_NS)
    covered = bracketed | (np.minimum(abs(stamps_ns - before), abs(after - stamps_ns)) <= SAME_TIME_NS)
    times = stamps_ns[covered] - known[0]
    return covered, np.stack([np.interp(times, known - known[0], axis) for axis in truth.poses[:, :3, 3].T], axis=1)
