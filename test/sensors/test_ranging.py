"""The step that measured distances give."""

from types import SimpleNamespace

import numpy as np
import pytest
from finite_differences import numerical_jacobian
from synthetic import PINHOLE, make_scene

from se_slam_ros.geometry import se3
from se_slam_ros.sensors.depth.ranging import step_by_ranges


def test_it_mends_the_translation_and_weighs_it_by_the_ranges_jacobian():
    scene = make_scene(np.random.default_rng(0), PINHOLE, 300, [np.eye(4)])
    points, T = scene.host.bearings / scene.rho[:, None], se3.exp(np.array([0.02, -0.01, -0.05, 0.01, 0.03, 0]))

    def ranges(twist):
        return np.linalg.norm(se3.transform(se3.exp(twist) @ T, points), axis=1)

    old = SimpleNamespace(edgemap=scene.host, depth=np.array([scene.rho, np.zeros(300)]))
    new, rho = SimpleNamespace(matches=np.arange(300)), 1 / ranges(np.zeros(6))
    measured = np.array([rho, 0.01 * rho**2])  # a centimetre
    off = se3.exp(np.array([0.01, 0.005, -0.01, 0, 0, 0])) @ T
    assert pytest.approx(T, abs=3e-4) == step_by_ranges(old, new, measured, off).T
    J = numerical_jacobian(ranges, 6) / 0.01
    assert step_by_ranges(old, new, measured, T).information == pytest.approx(J.T @ J, rel=1e-3, abs=1)
