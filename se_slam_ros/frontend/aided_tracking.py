"""One step of edge tracking with a sensor's prediction, which is the first guess and a prior term of the alignment.

That term holds the directions that a few straight edges leave free, and the known step gives the first depths.
"""

from typing import NamedTuple

import numpy as np

from se_slam_ros.edges.alignment import Alignment, PosePrior
from se_slam_ros.frontend.frame import Frame
from se_slam_ros.frontend.frame_to_frame import Aligner, propagate
from se_slam_ros.frontend.motion_source import Outcome
from se_slam_ros.frontend.prediction import Motion, Prediction
from se_slam_ros.tuning import FUSION, TRACKING


class Comparison(NamedTuple):
    outcome: Outcome
    alignment: Alignment
    aligner: Aligner


def track_aided(old: Frame, new: Frame, prediction: Prediction, slipped_s: float) -> tuple[Outcome, Motion]:
    """Give `new` its pose, and whatever matches and depths are to be had. It never fails.

    The prediction has been overruled for the last `slipped_s` seconds.
    """
    predicted = prediction.motion
    if not (len(old.edgemap) and len(new.edgemap)):
        new.move_from(old, predicted.T)
        return Outcome.BLIND, predicted
    outcome, found, aligner = compare(old, new, predicted, prediction.if_slipping, slipped_s > 0)
    if outcome is Outcome.OVERRULED and (ratio := _depth_error(found.T, predicted, slipped_s)):
        old.depth = old.depth * np.float32(ratio)
        outcome, found, aligner = compare(old, new, predicted)
    min_rho = 1 / prediction.max_depth
    if outcome is Outcome.BLIND:
        propagate(old, new, aligner, predicted.T, refine=False, min_rho=min_rho)
        return outcome, predicted
    T_new_old = propagate(old, new, aligner, found.T, min_rho=min_rho)
    return outcome, Motion(T_new_old, FUSION.edge_overconfidence * found.covariance)


def compare(
    old: Frame, new: Frame, predicted: Motion, if_slipping: Motion | None = None, was_slipping: bool = False
) -> Comparison:
    """Align `new` to `old` near the prediction, unless the whole view shows that to be wrong."""
    aligner = Aligner(old, new, _as_prior(predicted))
    near = aligner.retry_ignoring_brightness(aligner.from_guess(predicted.T), predicted.T)
    if if_slipping and _may_have_slipped(near, predicted, if_slipping):
        unaided = Aligner(old, new, _as_prior(if_slipping))
        free = unaided.from_guess(if_slipping.T)
        fits = free.inlier_ratio > TRACKING.good_inlier_ratio and free.inliers >= TRACKING.min_inliers
        if fits and predicted.mahalanobis(free.T) > FUSION.max_mahalanobis:
            won, lost = aligner.votes(free.T, near.T)
            needed = lost + 1 if was_slipping else FUSION.overruling_majority * max(lost, 1)
            if won >= needed:
                return Comparison(Outcome.OVERRULED, free, unaided)
    seen = near.inlier_ratio >= TRACKING.min_inlier_ratio and near.inliers >= TRACKING.min_inliers
    return Comparison(Outcome.AGREED if seen else Outcome.BLIND, near, aligner)


def _may_have_slipped(near: Alignment, predicted: Motion, if_slipping: Motion) -> bool:
    if near.visible < TRACKING.min_inliers:
        return False
    return near.inlier_ratio < FUSION.sure_inlier_ratio or predicted.mahalanobis(if_slipping.T) > FUSION.max_mahalanobis


def _as_prior(motion: Motion) -> PosePrior:
    return PosePrior(motion.T, FUSION.edge_overconfidence * np.linalg.inv(motion.covariance))


def _depth_error(T_seen: np.ndarray, predicted: Motion, slipped_s: float) -> float | None:
    """How many times too long the camera sees a step, if its depths are more likely wrong than the sensor.

    The two then differ in length alone. Slip makes the true step shorter, and does not last.
    """
    seen = T_seen[:3, 3]
    given = predicted.T[:3, 3]
    ratio = float(seen @ given / (given @ given + 1e-18))
    too_long = 1 < ratio < FUSION.max_depth_ratio
    too_short = FUSION.min_depth_ratio < ratio < 1 and slipped_s > FUSION.max_slip_s
    parallel = seen @ given > FUSION.min_direction_cosine * np.linalg.norm(seen) * np.linalg.norm(given)
    return ratio if parallel and (too_long or too_short) else None
