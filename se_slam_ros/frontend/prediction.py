"""What sensors expect of the camera's next step, and the fusion of several such predictions."""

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


def fused(predictions: Sequence[Prediction]) -> Prediction | None:
    """Its `sensors` lack those that slip, as one that cannot has shown."""
    return reduce(_fused_pair, predictions) if predictions else None


def _fused_pair(a: Prediction, b: Prediction) -> Prediction:
    a, b = _checked(a, b), _checked(b, a)
    if_blind = if_slipping = None
    if a.if_blind or b.if_blind:
        if_blind = _product(a.if_blind or a.if_slipping or a.motion, b.if_blind or b.if_slipping or b.motion)
    if a.if_slipping or b.if_slipping:
        if_slipping = _product(a.if_slipping or a.motion, b.if_slipping or b.motion)
    max_depth = min(a.max_depth, b.max_depth)
    return Prediction(_product(a.motion, b.motion), a.sensors + b.sensors, if_blind, if_slipping, max_depth)


def _checked(prediction: Prediction, other: Prediction) -> Prediction:
    """Along the axes where it seems to slip, it gives way to a sensor that cannot."""
    if other.if_slipping or not prediction.if_slipping:
        return prediction
    motion = prediction.motion
    offset = se3.log(other.motion.T @ se3.inverse(motion.T))
    slips = offset**2 > FUSION.max_mahalanobis**2 * (motion.covariance + other.motion.covariance).diagonal()
    if not slips.any():
        return prediction
    slip = np.diag(np.where(slips, prediction.if_slipping.covariance.diagonal(), 0.0))
    if_blind = prediction.if_blind and Motion(prediction.if_blind.T, prediction.if_blind.covariance + slip)
    return prediction._replace(motion=Motion(motion.T, motion.covariance + slip), sensors=(), if_blind=if_blind)


def _product(a: Motion, b: Motion) -> Motion:
    """Of two independent estimates: the Kalman update of one by the other."""
    gain = np.linalg.solve(a.covariance + b.covariance, a.covariance).T
    twist = gain @ se3.log(b.T @ se3.inverse(a.T))
    kept = np.eye(6) - gain
    return Motion(se3.exp(twist) @ a.T, kept @ a.covariance @ kept.T + gain @ b.covariance @ gain.T)
