"""What the IMU's stored factors say of a map's scale, once they have been optimised with the camera's."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from se_slam_ros.backend.atlas.maps import Map
from se_slam_ros.backend.factor_source import ScaleAudit
from se_slam_ros.backend.graph.prior import RelativePrior
from se_slam_ros.sensors.imu.factor import BIAS, InertialFactor
from se_slam_ros.sensors.imu.initialisation import InertialPath, fit_gravity_and_scale
from se_slam_ros.sensors.imu.log import GRAVITY
from se_slam_ros.tuning import IMU

DISAGREES = (
    "the IMU and the camera disagree by more than their noise: "
    "check that it is fixed firmly, its range, axes and mounting, the camera's calibration, and 'accelerometer_noise'"
)


def audit_imu(map_: Map, name: str, force_noise: float) -> ScaleAudit | None:
    """The scale is fitted anew on each stretch of the chain, and whatever that leaves unexplained is in the sigma."""
    measured = map_.measured_by(InertialFactor)
    paths = _paths([factor for _, factor in measured], map_.scene_depth, force_noise)
    fits = [fit for path in paths if (fit := fit_gravity_and_scale(path))]
    if not fits:
        return None
    metres = np.array([fit.metres for fit in fits])
    weights = (metres * [fit.scale_sigma for fit in fits]) ** -2
    unexplained = np.average(metres - 1, weights=weights)
    gain = np.median([_bias_along_up(factor) for _, factor in measured]) / GRAVITY[2]  # which may as well be one
    count = sum(name in place.disagreeing for place, _ in measured)
    share = count / len(measured)
    parts = IMU.smoothing * weights.sum() ** -0.5, unexplained, gain, IMU.gain_sigma, share
    return ScaleAudit(
        math.hypot(*parts), DISAGREES if count >= IMU.min_disagreeing and share > IMU.max_disagreeing else ""
    )


def disagree(prior: RelativePrior, factor: InertialFactor) -> bool:
    """The optimum leaves the error with the weaker of the two, so both are asked."""
    if prior.is_contradicted():
        return True
    errors = factor.step_errors()
    return bool(len(errors) and np.median(errors) > IMU.max_step_error)


def _bias_along_up(factor: InertialFactor) -> float:
    up = factor.T_imu_camera[:3, :3] @ factor.keyframes[-1].T_map_camera[2, :3]
    return float(factor.states[-1].values[BIAS] @ up)


def _paths(factors: Sequence[InertialFactor], scene_depth: float, force_noise: float) -> Iterator[InertialPath]:
    """Unbroken stretches, short enough for one bias and a quick fit."""
    breaks = [at for at, (old, new) in enumerate(pairwise(factors), 1) if old.keyframes[-1] is not new.keyframes[0]]
    for first, last in pairwise([0, *breaks, len(factors)] if factors else []):
        chain = factors[first:last]
        keyframes = [chain[0].keyframes[0], *(keyframe for factor in chain for keyframe in factor.keyframes[1:])]
        steps = [step for factor in chain for step in factor.preintegrations()]
        stretches = 1 + len(steps) // IMU.start_keyframes
        for start, end in pairwise(np.linspace(0, len(steps), stretches + 1).astype(int).tolist()):
            yield InertialPath(
                keyframes[start : end + 1], steps[start:end], chain[0].T_imu_camera, scene_depth, force_noise
            )
