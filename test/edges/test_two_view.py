import numpy as np
import pytest

from se_slam_ros.edges.two_view import bent, epipolar_errors, triangulate, two_view_motions
from se_slam_ros.geometry import se3


def unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


@pytest.mark.parametrize("flat", [False, True], ids=["room", "wall"])
@pytest.mark.parametrize("seed", range(5))
def test_the_true_motion_is_among_the_candidates_despite_mismatches(seed, flat):
    rng = np.random.default_rng(seed)
    points = rng.uniform((-1, -1, 2), (1, 1, 2 if flat else 4), (120, 3))
    T = se3.exp(np.append(0.4 * unit(rng.normal(size=(1, 3))), rng.normal(0, 0.1, 3)))
    a, b = unit(points), unit(se3.transform(T, points))
    assert epipolar_errors(a, b, T).max() < 1e-9
    b[:20] = b[:20][::-1].copy()
    assert np.median(epipolar_errors(a, b, T)[:20]) > 0.01
    expected = se3.scaled(T, 1 / np.median(np.linalg.norm(points[20:], axis=1)))
    assert min(np.abs(found - expected).max() for found in two_view_motions(a, b, 1e-3)) < 0.005


def test_too_few_corners_give_no_motion():
    bearings = unit(np.random.default_rng(0).uniform((-1, -1, 2), (1, 1, 4), (5, 3)))
    assert two_view_motions(bearings, bearings, 1e-3) == []


def test_a_path_is_bent_in_proportion_to_its_baselines():
    poses = np.array([se3.exp(np.array([x, 0.0, 0, 0, 0, 0])) for x in (0, 0.5, 1)])
    turn = np.array([0, 0, 0, 0, 0.2, 0])
    expected = [se3.exp(share * turn) @ T for share, T in zip((0, 0.5, 1), poses, strict=True)]
    np.testing.assert_allclose(bent(poses, expected[-1]), expected, atol=1e-9)


@pytest.mark.parametrize("seed", range(3))
def test_triangulated_depths_err_by_their_sigmas(seed):
    rng, noise = np.random.default_rng(seed), 1e-3
    points = rng.uniform((-1, -1, 2), (1, 1, 4), (2000, 3))
    T = se3.exp(np.append([0.4, 0.1, 0], rng.normal(0, 0.1, 3)))
    seen = unit(unit(se3.transform(T, points)) + rng.normal(0, noise, points.shape))
    rho, sigma = triangulate(unit(points), seen, T, noise)
    assert np.std((rho - 1 / np.linalg.norm(points, axis=1)) / sigma) == pytest.approx(1, abs=0.1)
