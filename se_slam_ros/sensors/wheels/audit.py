"""What the wheels' stored factors say of a map's scale, once they have been optimised with the camera's."""

import math

import numpy as np

from se_slam_ros.backend.atlas.maps import Map
from se_slam_ros.backend.factor_source import ScaleAudit
from se_slam_ros.sensors.wheels.factor import WheelFactor
from se_slam_ros.tuning import SCALE, WHEELS

DISAGREES = (
    "the odometry and the camera disagree on {share:.0%} of the path: "
    "check the wheels' grip and encoders, the odometry's stamps and the camera's mounting"
)
SCALE_STEP = "the odometry and the camera disagree on a change of speed: check the wheels' grip and encoders"


def audit_wheels(map_: Map) -> ScaleAudit | None:
    """Each factor's steps are summed, since a single one is too short to tell slip from noise."""
    measured = map_.measured_by(WheelFactor)
    factors = [factor for _, factor in measured]
    if not factors:
        return None
    driven = np.array([factor.steps[:, :3, 3].sum(axis=0) for factor in factors])
    errors = np.array([_shift_errors(factor).sum(axis=0) for factor in factors])
    lengths, seen = np.linalg.norm(driven, axis=1), np.linalg.norm(driven + errors, axis=1)
    weights = np.sqrt(lengths * seen)  # next to nothing where the wheels spun, or the robot was carried
    if weights.sum() < WHEELS.min_travel:
        return ScaleAudit(math.hypot(WHEELS.radius_sigma, WHEELS.step_error[0]))
    gripping = np.linalg.norm(errors, axis=1) < WHEELS.max_slip * np.maximum(lengths, WHEELS.min_step)
    share = weights[~gripping].sum() / weights.sum()
    unexplained = seen[gripping].sum() / lengths[gripping].sum() - 1 if share < 0.5 else 1.0
    sigma = math.hypot(WHEELS.radius_sigma, unexplained, share * WHEELS.max_slip)
    if share >= 0.5:
        return ScaleAudit(sigma, DISAGREES.format(share=share))
    growths = np.convolve([place.growth for place, _ in measured], np.ones(SCALE.growth_places))
    if np.abs(growths).max() > SCALE.max_growth:  # the wheels' unit has changed there, and the map's with it
        return ScaleAudit(sigma, SCALE_STEP)
    return ScaleAudit(sigma)


def _shift_errors(factor: WheelFactor) -> np.ndarray:
    """(K - 1, 3) in metres: by how much each step of the map is longer than the odometry's."""
    whitened = factor.residuals()[0].reshape(len(factor.steps), -1)[:, :6, None]
    return np.linalg.solve(factor.whitening, whitened)[:, :3, 0]
