"""Every analytic derivative against finite differences."""

import numba
import numpy as np
import pytest
from finite_differences import assert_jacobian
from kernels import from_python
from synthetic import CAMERAS, columns, keyframes_at, make_scene, prior_between, random_edgemap, random_motion

from se_slam_ros.backend.graph.jacobians import absolute_offsets, relative_jacobian, relative_offsets
from se_slam_ros.backend.graph.scale import LogScale, ScaleStep
from se_slam_ros.edges import alignment, matching, schur
from se_slam_ros.edges.observations import pack
from se_slam_ros.geometry import se3
from se_slam_ros.messages import NO_MATCH
from se_slam_ros.tuning import SCALE

SINGLE = {"step": 1e-3, "tolerance": 1e-3}  # for kernels that work in float32
NOT_ROBUST = 1e9  # a width


@pytest.fixture(params=CAMERAS)
def camera(request):
    return CAMERAS[request.param]


@pytest.fixture
def pairs(camera):
    """A block of edgepoints, their inverse depths, their matches some pixels off, and T_view_host."""
    rng = np.random.default_rng(0)
    scene = make_scene(rng, camera, 2 * schur.BLOCK, [random_motion(rng, 0.2, 0.05)], noise=5.0)
    chosen = np.flatnonzero(scene.matches[0] != NO_MATCH)[: schur.BLOCK]
    return scene.host.points[chosen], scene.rho[chosen], scene.views[0].points[scene.matches[0, chosen]], scene.poses[0]


def nudged(poses, twists):
    return np.array([T @ se3.exp(twist) for T, twist in zip(poses, twists.reshape(-1, 6), strict=True)])


def test_the_alpha_step_is_one_pixel_along_the_normal(camera):
    edgemap = random_edgemap(np.random.default_rng(0), camera, 200)
    pixels, normals = columns(edgemap.points, "u", "v"), columns(edgemap.points, "nu", "nv")
    step = columns(edgemap.points, "ax", "ay", "az")[..., None]
    assert_jacobian(step, lambda alpha: camera.unproject(pixels + alpha * normals), step=0.1, tolerance=0.02)


def test_the_plane_of_an_edgepoint_measures_pixels_across_its_edge(camera):
    points = random_edgemap(np.random.default_rng(0), camera, 200).points

    def distance(shift):
        return np.sum(columns(points, "px", "py", "pz") * camera.unproject(columns(points, "u", "v") + shift), axis=1)

    assert np.abs(distance(0)).max() < 0.02
    assert_jacobian(columns(points, "nu", "nv"), distance, step=0.1, tolerance=0.02)


@numba.njit
def predicted(points, rho, matches, T):
    """Rows of the bearing and the residual, and of their derivatives by the inverse depth."""
    values, slopes = np.empty((len(points), 4)), np.empty((len(points), 4))
    for i in range(len(points)):
        seen = matching.predict(points[i], rho[i], T)
        values[i, 0], values[i, 1], values[i, 2] = seen.x, seen.y, seen.z
        slopes[i, 0], slopes[i, 1], slopes[i, 2] = seen.dx, seen.dy, seen.dz
        values[i, 3], slopes[i, 3] = matching.residual(seen, matches[i])
    return values, slopes


@pytest.mark.parametrize("part", [slice(0, 3), slice(3, 4)], ids=["prediction", "residual"])
def test_a_match_by_inverse_depth(pairs, part):
    points, rho, matches, T = pairs
    slopes = predicted(points, rho, matches, T)[1][:, part, None]
    assert_jacobian(
        slopes, lambda change: predicted(points, rho + np.float32(change), matches, T)[0][:, part], 3e-3, 2e-5
    )


def tracker_rows(pairs, twist, width):
    points, rho, matches, T = pairs
    certain, variance = np.zeros_like(rho), np.full_like(rho, 0.5)
    planes = columns(matches, "px", "py", "pz")
    flat = np.c_[columns(points, "bx", "by", "bz"), rho, certain, planes, variance, np.ones_like(rho)]
    rows = np.empty((7, len(rho)), np.float32)
    from_python(alignment.weighted_jacobian)(np.ascontiguousarray(flat.T, np.float32), se3.exp(twist) @ T, width, rows)
    return rows[:6].T, rows[6]


def back_end_rows(pairs, change, width):
    """`change` is a twist, then of rho, then of alpha in hundreds of pixels, which move a bearing about as much."""
    points, rho, matches, T = pairs
    every, state = np.arange(len(points)), np.array([rho + change[6], np.full_like(rho, 0.3 + 100 * change[7])])
    seen = pack(points, every, [matches], every[None].astype(np.uint16), state, 1.0)
    rows = np.empty((10, schur.BLOCK), np.float32)
    from_python(schur.block_jacobian)(
        schur.BLOCK, seen.host[0], seen.planes[0, 0], se3.exp(change[:6]) @ T, width, rows.ravel()
    )
    return np.c_[rows[:6].T, rows[schur.D_RHO], 100 * rows[schur.D_ALPHA]], rows[schur.ERROR]


RESIDUALS = pytest.mark.parametrize(("rows", "size"), [(tracker_rows, 6), (back_end_rows, 8)])


@RESIDUALS
def test_the_residual_by_pose_and_edgepoint(pairs, rows, size):
    jacobian, _ = rows(pairs, np.zeros(size), NOT_ROBUST)
    assert_jacobian(jacobian, lambda change: rows(pairs, change, NOT_ROBUST)[1], **SINGLE)


@RESIDUALS
def test_the_robust_weight_scales_residual_and_jacobian_alike_and_falls_with_the_error(pairs, rows, size):
    (jacobian, errors), (weighted_jacobian, weighted) = (rows(pairs, np.zeros(size), w) for w in (NOT_ROBUST, 2.0))
    roots = weighted / errors
    np.testing.assert_allclose(weighted_jacobian, jacobian * roots[:, None], rtol=1e-3, atol=1e-3)
    by_error = roots[np.argsort(np.abs(errors))]
    assert by_error[0] > 0.99 > 0.3 > by_error[-1]
    assert np.diff(by_error).max() < 1e-4


@pytest.mark.parametrize("slack", [SCALE.slack, 1.0, 1e6])
@pytest.mark.parametrize("distance", [0.0, 0.3], ids=["at the anchors", "far from them"])
def test_relative_offsets_by_the_poses_and_the_unit(distance, slack):
    rng = np.random.default_rng(0)
    poses = np.array([random_motion(rng) for _ in range(4)])
    anchors = np.array([random_motion(rng, distance, distance) @ se3.relative(T, poses[0]) for T in poses[1:]])
    poses = se3.scaled(poses, 1.7)
    offsets = relative_offsets(poses, anchors, 1.5, slack)
    sparse, shifts = from_python(relative_jacobian)(poses, anchors, offsets, 1.5, slack)
    jacobian = sparse - np.outer(shifts, sparse[-1])
    assert_jacobian(
        jacobian[:, :25], lambda x: relative_offsets(nudged(poses, x[:24]), anchors, 1.5 * np.exp(x[24]), slack)
    )


@pytest.mark.parametrize("distance", [0.0, 0.5], ids=["at the anchors", "far from them"])
@pytest.mark.parametrize("log_scale", [-1, 0])
def test_absolute_offsets_by_the_poses(distance, log_scale):
    rng = np.random.default_rng(0)
    anchors = np.array([random_motion(rng) for _ in range(3)])
    poses = nudged(anchors, rng.normal(0, distance, 18))
    _, jacobian = absolute_offsets(poses, anchors, np.full(6, distance), log_scale)
    assert_jacobian(
        jacobian, lambda x: absolute_offsets(nudged(poses, x[:18]), anchors, distance + x[18:], log_scale)[0]
    )


def test_the_gradient_of_a_prior_is_that_of_its_cost():
    rng = np.random.default_rng(0)
    keyframes = keyframes_at([random_motion(rng) for _ in range(4)])
    prior = prior_between(rng, keyframes[0], keyframes[1:])
    prior.y = rng.normal(0, 1000, 18)
    poses = nudged([keyframe.T_map_camera for keyframe in keyframes], rng.normal(0, 0.05, 24))

    prior.scale_information = 1e4

    def cost(step):
        for keyframe, T in zip(keyframes, nudged(poses, step[:24]), strict=True):
            keyframe.T_map_camera = T
        prior.scale.values = np.full(6, 0.1 + step[24])
        return prior.cost()

    cost(np.zeros(25))
    assert_jacobian(2 * prior.normal_equations()[1][:25], cost, tolerance=1e-5)


def test_the_gradient_of_a_step_of_the_scale_is_that_of_its_cost():
    step = ScaleStep(LogScale(0), LogScale(1), sigma=0.1, growth=0.3)

    def cost(values):
        step.old.values, step.new.values = np.repeat(values, 6).reshape(2, 6)
        return step.cost()

    assert_jacobian(2 * step.normal_equations()[1][::6], cost, tolerance=1e-5)
