import numpy as np
import pytest
from synthetic import keyframes_at, poses_of, prior_between, random_motion

from se_slam_ros.backend.atlas.maps import MappedPlace
from se_slam_ros.backend.graph import pose_graph
from se_slam_ros.backend.local_graph import LocalGraph
from se_slam_ros.geometry import se3
from se_slam_ros.tuning import GRAPH


def ring(count, seed=0, closed=True):
    """Keyframes on a circle, and priors that disagree a little, each of a keyframe with the three before it."""
    rng = np.random.default_rng(seed)
    along = [se3.exp(np.array([0.3, 0, 0, 0, 2 * np.pi / count, 0]) * n) for n in range(count)]
    keyframes = keyframes_at([T @ random_motion(rng, 0.05, 0.05) for T in along])
    hosts = range(0 if closed else 3, count)
    priors = [prior_between(rng, keyframes[n], [keyframes[n - back] for back in (1, 2, 3)]) for n in hosts]
    for prior in priors:
        prior.y = prior.Y @ rng.normal(0, 1e-3, 18)
    return keyframes, priors


def dense_normal_equations(factors, count):
    H, g = np.zeros((6 * count, 6 * count)), np.zeros(6 * count)
    for factor in factors:
        at = np.concatenate([6 * keyframe.id + np.arange(6) for keyframe in factor.keyframes])
        block, gradient = factor.normal_equations()
        H[np.ix_(at, at)] += block[: len(at), : len(at)]  # a prior's scale is held
        g[at] += gradient[: len(at)]
    return H, g


def converge(factors, free):
    for _ in range(8):
        pose_graph.solve(factors, free)


@pytest.mark.parametrize("count", [12, 2 * pose_graph.FEW_POSES], ids=["in order", "reordered"])
@pytest.mark.parametrize("held", [0, 4], ids=["with a gauge", "with held poses"])
def test_the_banded_solver_takes_the_step_of_a_dense_one(count, held):
    keyframes, priors = ring(count)
    factors = priors if held else [pose_graph.gauge(keyframes[:4]), *priors]
    (H, g), before, expected = dense_normal_equations(factors, count), poses_of(keyframes), np.zeros(6 * count)
    expected[6 * held :] = -np.linalg.solve(H[6 * held :, 6 * held :], g[6 * held :])
    pose_graph.solve(factors, keyframes[held:])
    steps = [se3.log(se3.relative(old, new)) for old, new in zip(before, poses_of(keyframes), strict=True)]
    np.testing.assert_allclose(np.ravel(steps), expected, atol=1e-4 * np.abs(expected).max())


@pytest.mark.parametrize("count", [12, 2 * pose_graph.FEW_POSES], ids=["in order", "reordered"])
def test_the_absolute_prior_is_the_schur_complement_of_the_dropped_poses(count):
    keyframes, priors = ring(count)
    H, g = dense_normal_equations(priors, count)
    dropped, kept = slice(12, -24), slice(-24, None)  # the first two poses are held
    gain = np.linalg.solve(H[dropped, dropped], H[dropped, kept]).T
    fused = pose_graph.marginalise(priors, keyframes[2:-4], keyframes[-4:])
    assert fused.keyframes == keyframes[-4:]
    np.testing.assert_allclose(fused.Y, H[kept, kept] - gain @ H[dropped, kept], atol=1e-6 * H.max())
    np.testing.assert_allclose(fused.y, g[kept] - gain @ g[dropped], atol=1e-5 * np.abs(g).max())


def test_marginalising_on_the_way_gives_the_poses_of_the_whole_graph():
    keyframes, priors = ring(30, closed=False)
    start, gauge, graph = poses_of(keyframes), pose_graph.gauge(priors[0].keyframes), LocalGraph()
    graph.absolute.append(gauge)
    graph.free = set(priors[0].keyframes)
    for prior in priors:
        graph.free.add(prior.host)
        graph.add(MappedPlace(prior=prior, depth=prior.depth, features=None), prior.keyframes)
        converge([*graph.absolute, *graph.priors], graph.free)
    assert len(graph.priors) == GRAPH.active_priors
    assert graph.free == set(keyframes[-GRAPH.active_priors - 3 :])
    marginalised = poses_of(keyframes[-4:])
    converge([gauge, *priors], keyframes)
    whole = poses_of(keyframes[-4:])
    assert np.abs(marginalised - whole).max() < 0.05 * np.abs(start[-4:] - whole).max()


def test_the_gauge_holds_the_first_pose_and_the_scale():
    keyframes, priors = ring(12)
    gauge, before = pose_graph.gauge(keyframes[:4]), poses_of(keyframes)
    converge([gauge, *priors], keyframes)
    after = poses_of(keyframes)
    np.testing.assert_allclose(after[0], before[0], atol=1e-6)
    lengths = [np.linalg.norm(poses[3, :3, 3] - poses[0, :3, 3]) for poses in (before, after)]
    assert lengths[1] == pytest.approx(lengths[0], rel=1e-5)
    assert np.abs(after - before).max() > 1e-4


@pytest.mark.parametrize("scale", [0.5, 1.2, 10.0])
def test_a_relative_prior_holds_in_any_frame_and_at_any_scale(scale):
    keyframes, (prior, *_) = ring(12, closed=False)
    rng = np.random.default_rng(1)
    prior.views[0].T_map_camera = prior.views[0].T_map_camera @ random_motion(rng, 0.05, 0.05)
    cost, unit, S = prior.cost(), prior.present_unit(), se3.similarity(random_motion(rng), np.eye(4), scale)
    for keyframe in keyframes:
        keyframe.T_map_camera = se3.moved(S, keyframe.T_map_camera)
    assert cost > 100
    assert prior.cost() == pytest.approx(cost, rel=0.01)
    assert prior.present_unit() == pytest.approx(scale * unit, rel=0.01)


def test_a_prior_without_a_baseline_keeps_its_unit():
    rng = np.random.default_rng(0)
    host, *views = keyframes_at([random_motion(rng, 1e-5) for _ in range(4)])
    prior = prior_between(rng, host, views)
    views[0].T_map_camera[:3, 3] *= 5
    assert prior.present_unit() == pytest.approx(1, abs=1e-3)


def test_a_prior_on_no_poses_is_marginalised_like_any_other():
    keyframes, priors = ring(12)
    nothing = pose_graph.marginalise(priors, keyframes[2:], [])
    with_it, without = (
        pose_graph.marginalise(factors, keyframes[2:-4], keyframes[-4:]) for factors in ([nothing, *priors], priors)
    )
    assert not nothing.keyframes
    np.testing.assert_allclose(with_it.Y, without.Y)
