import numpy as np
import pytest
from scipy.linalg import expm
from scipy.spatial.transform import Rotation
from synthetic import random_motion

from se_slam_ros.geometry import se3

ANGLES = [0.0, 1e-9, 0.99e-4, 1.01e-4, 0.01, 1.0, 3.1]  # on both sides of the switch to a series


def twists(angle):
    rng = np.random.default_rng(0)
    axes = Rotation.random(20, random_state=0).apply([1, 0, 0])
    return np.hstack([rng.normal(0, 2, (20, 3)), angle * axes])


@pytest.mark.parametrize("angle", ANGLES)
def test_exp_is_the_matrix_exponential(angle):
    for twist in twists(angle):
        generator = np.zeros((4, 4))
        generator[:3, :3], generator[:3, 3] = np.cross(np.eye(3), twist[3:]), twist[:3]
        np.testing.assert_allclose(se3.exp(twist), expm(generator), atol=1e-10)


@pytest.mark.parametrize("angle", ANGLES)
def test_log_undoes_exp(angle):
    for twist in twists(angle):
        np.testing.assert_allclose(se3.log(se3.exp(twist)), twist, atol=1e-9)


@pytest.mark.parametrize("seed", range(5))
def test_products_and_inverses_agree_with_numpy(seed):
    rng = np.random.default_rng(seed)
    a, b = random_motion(rng), random_motion(rng)
    np.testing.assert_allclose(se3.product(a, b), a @ b, atol=1e-12)
    np.testing.assert_allclose(se3.inverse(a), np.linalg.inv(a), atol=1e-12)
    np.testing.assert_allclose(se3.relative(a, b), np.linalg.inv(a) @ b, atol=1e-12)


def test_orthonormal_removes_rounding_errors_and_keeps_the_pose():
    rng = np.random.default_rng(0)
    T = random_motion(rng)
    worn = T.copy()
    worn[:3, :3] += rng.normal(0, 1e-6, (3, 3))
    mended = se3.orthonormal(worn)
    np.testing.assert_allclose(mended[:3, :3].T @ mended[:3, :3], np.eye(3), atol=1e-10)
    np.testing.assert_allclose(mended, T, atol=1e-5)


@pytest.mark.parametrize("scale", [0.01, 1.0, 7.0])
def test_a_similarity_carries_poses_and_points_alike(scale):
    rng = np.random.default_rng(0)
    T_a_camera, T_b_camera, points = random_motion(rng), random_motion(rng), rng.normal(size=(9, 3))
    S_a_b = se3.similarity(T_a_camera, T_b_camera, scale)
    assert se3.scale_of(S_a_b) == pytest.approx(scale)
    np.testing.assert_allclose(se3.moved(S_a_b, T_b_camera), T_a_camera, atol=1e-12)
    in_a = se3.transform(S_a_b, se3.transform(T_b_camera, points))
    np.testing.assert_allclose(in_a, se3.transform(T_a_camera, scale * points), atol=1e-12)
