"""What sensors expect of the camera's next step, and the fusion of several such predictions.

They are fused by their covariances, since a gyroscope knows the turn and wheels know the distance. A gyroscope cannot
skid, so the wheels give way where slip explains a difference.
"""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from se_slam_ros.geometry import se3
from se_slam_ros.tuning import FUSION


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
    outvoted: tuple[str, ...] = ()  # those of its sensors that slip, as one that cannot has shown


def fused(predictions: Sequence[Prediction]) -> Prediction | None:
    if len(predictions) < 2:
        return next(iter(predictions), None)
    if reliable := [each.motion for each in predictions if not each.if_slipping]:
        predictions = [_checked(each, reduce(_product, reliable)) for each in predictions]
    if_slipping = None
    if any(each.if_slipping for each in predictions):
        if_slipping = reduce(_product, (each.if_slipping or each.motion for each in predictions))
    return Prediction(
        motion=reduce(_product, (each.motion for each in predictions)),
        sensors=tuple(name for each in predictions for name in each.sensors),
        if_blind=_if_blind(predictions),
        if_slipping=if_slipping,
        max_depth=min(each.max_depth for each in predictions),
        outvoted=tuple(name for each in predictions for name in each.outvoted),
    )


def _checked(prediction: Prediction, reliable: Motion) -> Prediction:
    """It gives way, if slip would explain why it differs. A bump in the floor is no slip."""
    motion = prediction.motion
    if not prediction.if_slipping:
        return prediction
    slipping = Motion(motion.T, motion.covariance + prediction.if_slipping.covariance)
    before, after = (
        Motion(motion.T, m.covariance + reliable.covariance).mahalanobis(reliable.T) for m in (motion, slipping)
    )
    if before <= FUSION.max_mahalanobis or after > FUSION.max_mahalanobis / 2:
        return prediction
    if_blind = slipping if prediction.if_blind is motion else prediction.if_blind
    return prediction._replace(motion=slipping, if_blind=if_blind, outvoted=prediction.sensors)


def _if_blind(predictions: Sequence[Prediction]) -> Motion | None:
    """A sensor that is back after a gap corrects more than this one step, which the others know nothing of."""
    if not any(each.if_blind for each in predictions):
        return None
    corrections = (each.if_blind for each in predictions if each.if_blind is not each.motion)
    steps = (each.if_blind or each.if_slipping or each.motion for each in predictions)
    return next(filter(None, corrections), None) or reduce(_product, steps)


def _product(a: Motion, b: Motion) -> Motion:
    """Of two independent estimates: the Kalman update of one by the other."""
    gain = np.linalg.solve(a.covariance + b.covariance, a.covariance).T
    twist = gain @ se3.log(b.T @ se3.inverse(a.T))
    kept = np.eye(6) - gain
    return Motion(se3.exp(twist) @ a.T, kept @ a.covariance @ kept.T + gain @ b.covariance @ gain.T)
