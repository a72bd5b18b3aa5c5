"""The blocked float32 kernels against the whole normal equations, built by finite differences and solved densely."""

from typing import NamedTuple

import numpy as np
import pytest
from finite_differences import numerical_jacobian
from kernels import from_python
from synthetic import CAMERAS, PINHOLE, columns, make_scene, random_motion

from se_slam_ros.edges import schur
from se_slam_ros.edges.bundle import Bundle
from se_slam_ros.edges.residuals import Residuals
from se_slam_ros.geometry import se3
from se_slam_ros.messages import NO_MATCH

COUNT, VIEWS, RHO = 2 * schur.BLOCK + 90, 5, 0.35
POSES = 6 * VIEWS
marginalise = from_python(schur.marginalise)


class Problem(NamedTuple):
    residuals: Residuals
    poses: np.ndarray
    H: np.ndarray  # on the twists, then every rho, then every alpha
    g: np.ndarray


def residuals_of(scene, state, measured=None):
    views = [view.points for view in scene.views]
    return Residuals(scene.host.points, np.arange(len(scene.host)), views, scene.matches, state, RHO, measured)


def dense_normal_equations(scene, state, weights, measured):
    """The paper's eqs. 3 and 4 and a sensor's depths, with the robust weights held and rho damped."""
    host, rows, errors = scene.host.points, [], []
    for index, (view, matches, T) in enumerate(zip(scene.views, scene.matches, scene.poses, strict=True)):
        seen = np.flatnonzero(matches != NO_MATCH)

        def error(change, T=T, seen=seen, match=view.points[matches[seen]]):
            rho, alpha = state[:, seen, None] + change[6:, None, None]
            bearings = columns(host[seen], "bx", "by", "bz") + alpha * columns(host[seen], "ax", "ay", "az")
            rays = se3.transform(se3.exp(change[:6]) @ T, bearings / rho)
            return (
                np.sum(rays * columns(match, "px", "py", "pz"), axis=1) / np.linalg.norm(rays, axis=1) / match["sigma"]
            )

        roots = 1 / np.hypot(1, error(np.zeros(8)) / weights.width)
        small, block = numerical_jacobian(error, 8) * roots[:, None], np.zeros((len(seen), POSES + 2 * COUNT))
        block[:, 6 * index : 6 * index + 6] = small[:, :6]
        block[np.arange(len(seen)), POSES + seen] = small[:, 6]
        block[np.arange(len(seen)), POSES + COUNT + seen] = small[:, 7]
        rows.append(block)
        errors.append(error(np.zeros(8)) * roots)
    if measured is not None:
        misses = (state[0] - measured[0]) / measured[1]
        roots = 1 / np.hypot(1, misses / weights.width)
        rows.append(np.eye(COUNT, POSES + 2 * COUNT, POSES) * (roots / measured[1])[:, None])
        errors.append(misses * roots)
    J, on_alpha = np.vstack(rows), 1 / (host["sigma"] ** 2 + (state[1] / weights.width) ** 2)
    H = J.T @ J + np.diag(np.r_[np.zeros(POSES), weights.damping / (RHO + state[0]) ** 2, on_alpha])
    return H, J.T @ np.concatenate(errors) + np.r_[np.zeros(POSES + COUNT), on_alpha * state[1]]


@pytest.fixture(params=[*CAMERAS, "with a sensor's depths"])
def problem(request):
    rng = np.random.default_rng(0)
    poses = [random_motion(rng, 0.2, 0.04) for _ in range(VIEWS)]
    scene = make_scene(rng, CAMERAS.get(request.param, PINHOLE), COUNT, poses, noise=0.5)
    state = np.stack([scene.rho * rng.normal(1, 0.02, COUNT), rng.normal(0, 0.2, COUNT)])
    measured = None
    if request.param not in CAMERAS:
        sigmas = np.where(rng.random(COUNT) < 0.7, 0.005, np.inf)
        measured = np.array([rng.normal(scene.rho, 0.005), sigmas], np.float32)
    residuals = residuals_of(scene, state, measured)
    return Problem(residuals, scene.poses, *dense_normal_equations(scene, state, residuals.weights, measured))


def test_the_prior_is_the_schur_complement_of_the_edgepoints(problem):
    H, g = problem.H, problem.g
    gain = np.linalg.solve(H[POSES:, POSES:], H[POSES:, :POSES]).T
    Y, y = marginalise(problem.residuals.seen, problem.poses, problem.residuals.weights)
    sizes = np.sqrt(np.diag(H)[:POSES])
    expected = H[:POSES, :POSES] - gain @ H[POSES:, :POSES]
    np.testing.assert_allclose(Y / np.outer(sizes, sizes), expected / np.outer(sizes, sizes), atol=1e-4)
    np.testing.assert_allclose(y / sizes, (g[:POSES] - gain @ g[POSES:]) / sizes, atol=2e-3)


def test_the_prior_and_back_substitution_take_the_step_of_a_dense_solve(problem):
    residuals, step = problem.residuals, -np.linalg.solve(problem.H, problem.g)
    rho, alpha = residuals.depth[0], residuals.state[1]
    Y, y = marginalise(residuals.seen, problem.poses, residuals.weights)
    twists = -np.linalg.solve(Y, y)
    residuals.back_substitute(problem.poses, twists.reshape(-1, 6))
    for found, expected in zip(
        (twists, residuals.depth[0] - rho, residuals.state[1] - alpha),
        np.split(step, [POSES, POSES + COUNT]),
        strict=True,
    ):
        np.testing.assert_allclose(found, expected, atol=0.01 * np.abs(expected).max())


def test_groups_by_reach_skip_views_and_change_nothing(problem):
    residuals, seen = problem.residuals, problem.residuals.seen
    assert seen.reach.min() < seen.reach.max() == VIEWS
    planes = seen.planes.copy()
    for block, reach in enumerate(seen.reach):
        planes[block, reach:] = 0
    ungrouped = seen._replace(planes=planes, reach=np.full_like(seen.reach, VIEWS))
    expected = marginalise(ungrouped, problem.poses, residuals.weights)
    for found, whole in zip(marginalise(residuals.seen, problem.poses, residuals.weights), expected, strict=True):
        np.testing.assert_allclose(found, whole, atol=1e-5 * np.abs(whole).max())


def test_two_views_that_share_a_pose_add_up_to_its_prior():
    rng = np.random.default_rng(4)
    poses = np.array([random_motion(rng, 0.2, 0.04) for _ in range(3)])
    scene = make_scene(rng, PINHOLE, COUNT, poses.repeat(2, axis=0), noise=0.5)
    residuals = residuals_of(scene, np.stack([scene.rho, np.zeros(COUNT)]))
    both = np.kron(np.eye(3).repeat(2, axis=0), np.eye(6))
    (Y, y), (Y_apart, y_apart) = (
        marginalise(residuals.seen, poses, residuals.weights),
        marginalise(residuals.seen, scene.poses, residuals.weights),
    )
    np.testing.assert_allclose(Y, both.T @ Y_apart @ both, atol=1e-9 * np.abs(Y).max())
    np.testing.assert_allclose(y, both.T @ y_apart, atol=1e-9 * np.abs(y).max())


def test_the_edgepoints_leave_only_the_scale_free():
    rng = np.random.default_rng(1)
    scene = make_scene(rng, PINHOLE, COUNT, [random_motion(rng, 0.2, 0.04) for _ in range(VIEWS)])
    residuals = residuals_of(scene, np.stack([scene.rho, np.zeros(COUNT)]))
    residuals.weights = residuals.weights._replace(damping=0.01)  # which would hold the depths, and so the scale
    Y, _ = marginalise(residuals.seen, scene.poses, residuals.weights)
    growth = np.c_[scene.poses[:, :3, 3], np.zeros((VIEWS, 3))].ravel()
    values, vectors = np.linalg.eigh(Y)
    assert abs(values[0]) < 0.01 * values[1]
    assert abs(vectors[:, 0] @ growth) > 0.999 * np.linalg.norm(growth)


def test_under_pure_rotation_depth_stays_unknown_and_rotation_is_found():
    rng = np.random.default_rng(2)
    scene = make_scene(rng, PINHOLE, COUNT, [random_motion(rng, 0.0, 0.05) for _ in range(VIEWS)], noise=0.1)
    bundle = Bundle(scene.host, np.arange(COUNT), scene.views, scene.matches, scene.rho, RHO)
    poses = bundle.adjust(np.array([random_motion(rng, 0.0, 0.005) @ T for T in scene.poses]), 5)
    np.testing.assert_allclose(poses[:, :3, :3], scene.poses[:, :3, :3], atol=1e-3)
    assert bundle.edgepoints.depth[1].min() > 0.5 * RHO


@pytest.mark.parametrize("camera", CAMERAS.values(), ids=CAMERAS)
def test_adjustment_finds_poses_and_depths_despite_wrong_matches(camera):
    rng = np.random.default_rng(3)
    scene = make_scene(rng, camera, 2000, [random_motion(rng, 0.2, 0.04) for _ in range(VIEWS)], noise=0.1)
    for row in scene.matches:
        wrong = rng.choice(np.flatnonzero(row != NO_MATCH), 60, replace=False)
        row[wrong] = np.roll(row[wrong], 1)
    bundle = Bundle(scene.host, np.arange(2000), scene.views, scene.matches, scene.rho * rng.normal(1, 0.05, 2000), RHO)
    poses = bundle.adjust(np.array([random_motion(rng, 0.01, 0.005) @ T for T in scene.poses]), 12)
    ratios = bundle.edgepoints.depth[0] / scene.rho
    np.testing.assert_allclose(se3.scaled(poses, np.median(ratios)), scene.poses, atol=2e-3)
    assert np.median(np.abs(ratios / np.median(ratios) - 1)) < 0.01
