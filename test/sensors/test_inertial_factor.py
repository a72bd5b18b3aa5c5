from itertools import pairwise

import flight
import numpy as np
import pytest
from finite_differences import assert_jacobian
from synthetic import keyframes_at, poses_of, random_motion

from se_slam_ros.backend.graph.variables import Parameters
from se_slam_ros.demo.sequence import RATE, stamp_ns
from se_slam_ros.geometry import se3
from se_slam_ros.sensors.imu.factor import inertial_factor

FRAMES = 10, 14, 21


def true_factor():
    log, errors = flight.log_of(*flight.samples()), flight.ERRORS
    steps = [log.integrate(stamp_ns(a), stamp_ns(b), 0.9 * errors) for a, b in pairwise(FRAMES)]
    states = [Parameters(n + 0.5, np.append(flight.velocity(n / RATE), errors[4:])) for n in FRAMES]
    keyframes, calibration = (
        keyframes_at([flight.pose(n / RATE) for n in FRAMES]),
        Parameters(-3, np.append(errors[:4], [0, 0])),
    )
    return inertial_factor(keyframes, states, calibration, flight.T_IMU_CAMERA, steps, (1e-3, 1e-2))


def test_the_truth_fits():
    assert true_factor().chi_square() < 0.05


@pytest.mark.parametrize("seed", range(3))
def test_the_jacobian(seed):
    factor, rng = true_factor(), np.random.default_rng(seed)
    poses, blocks = poses_of(factor.keyframes) @ [random_motion(rng, 0.02, 0.02) for _ in FRAMES], factor.variables[3:]
    values = [block.values + rng.normal(0, 0.01, 6) for block in blocks]

    def residuals(nudge):
        nudges = np.append(nudge, [0, 0]).reshape(-1, 6)
        for keyframe, T, twist in zip(factor.keyframes, poses, nudges, strict=False):
            keyframe.T_map_camera = T @ se3.exp(twist.copy())
        for block, value, step in zip(blocks, values, nudges[3:], strict=True):
            block.values = value + step
        return factor.residuals()

    assert_jacobian(residuals(np.zeros(40))[1][..., :-2], lambda nudge: residuals(nudge)[0], tolerance=1e-5)
