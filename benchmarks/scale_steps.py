"""The step in log scale across each turn of a run: `scale_steps.py trajectory.tum groundtruth.tum`."""

import argparse
from collections.abc import Iterator
from itertools import groupby

import numpy as np
from scipy.spatial.transform import Rotation

from se_slam_ros.files.pose_file import read_trajectory
from se_slam_ros.outputs.evaluation import evaluate
from se_slam_ros.result import Trajectory

MIN_RATE = 0.3  # rad/s
MIN_TURN = np.radians(45)
LEG = 0.1  # of the path's extent: travelled on each side of a turn, to measure the scale there
BAD_STEP = 0.2


def turns(truth: Trajectory) -> Iterator[tuple[int, int]]:
    """The first and the last index of each."""
    rotations = Rotation.from_matrix(truth.poses[:, :3, :3])
    turning = (rotations[:-1].inv() * rotations[1:]).magnitude() > MIN_RATE * np.diff(truth.stamps_ns) / 1e9
    for is_turn, run in groupby(range(len(turning)), turning.__getitem__):
        indices = list(run)
        first, last = indices[0], indices[-1] + 1
        if is_turn and (rotations[first].inv() * rotations[last]).magnitude() > MIN_TURN:
            yield first, last


def log_scale(estimate: Trajectory, truth: Trajectory, leg: np.ndarray) -> float:
    """Over the truth's indices `leg`, which lead away from a turn. NaN if it is short or was not tracked."""
    positions = truth.poses[:, :3, 3]
    far = np.linalg.norm(positions[leg] - positions[leg[0]], axis=1) > LEG * np.linalg.norm(np.ptp(positions, axis=0))
    first_ns, last_ns = sorted(truth.stamps_ns[leg[[0, far.argmax()]]])
    within = (first_ns <= estimate.stamps_ns) & (estimate.stamps_ns <= last_ns)
    if within.sum() < 3:
        return np.nan
    return float(-np.log(evaluate(Trajectory(estimate.stamps_ns[within], estimate.poses[within]), truth).scale))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("estimate", type=read_trajectory)
    parser.add_argument("truth", type=read_trajectory)
    options = parser.parse_args()
    estimate, truth = options.estimate, options.truth
    steps = []
    for first, last in turns(truth):
        before = log_scale(estimate, truth, np.arange(first, -1, -1))
        after = log_scale(estimate, truth, np.arange(last, len(truth.poses)))
        steps.append(after - before)
        print(f"at {(truth.stamps_ns[first] - truth.stamps_ns[0]) / 1e9:6.1f} s: {steps[-1]:+.3f}")
    if len(sizes := np.abs(steps)[np.isfinite(steps)]):
        print(f"median {np.median(sizes):.3f}; over {BAD_STEP} in {np.sum(sizes > BAD_STEP)} of {len(sizes)} turns")


if __name__ == "__main__":
    main()
