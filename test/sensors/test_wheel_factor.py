import numpy as np
import pytest
from finite_differences import assert_jacobian
from parts import wheels_with
from rover import T_BASE_CAMERA, planar
from synthetic import keyframes_at, poses_of, prior_between, random_motion

from se_slam_ros.backend.graph import pose_graph
from se_slam_ros.backend.graph.variables import Parameters
from se_slam_ros.geometry import se3
from se_slam_ros.sensors.wheels.factor import wheel_factor


def driven(true_steps, wheel_steps, mountings=None):
    """Keyframes at their true poses, with the wheels' readings."""
    mountings = mountings or [T_BASE_CAMERA] * (len(true_steps) + 1)
    wheels, bases, T_odom_base = wheels_with(T_BASE_CAMERA), [np.eye(4)], planar(3, 4, 1)
    for index, step in enumerate([np.eye(4), *wheel_steps]):
        T_odom_base = T_odom_base @ step
        wheels.log.add(index * 400_000_000, T_odom_base)
    for step in true_steps:
        bases.append(bases[-1] @ step)
    keyframes = keyframes_at([T @ mounting for T, mounting in zip(bases, mountings, strict=True)])
    for index, keyframe in enumerate(keyframes):
        wheels.T_base_camera = mountings[index]
        keyframe.readings = (wheels.read(index * 400_000_000),)
    return keyframes


def readings_of(keyframes):
    return {keyframe: keyframe.readings[0] for keyframe in keyframes}


def on_a_head(rng, count):
    return [T_BASE_CAMERA @ random_motion(rng, 0.1, 0.3) for _ in range(count)]


def test_a_camera_that_moves_on_its_robot_leaves_no_residual():
    steps = [planar(0.2, 0, 0.1)] * 3
    keyframes = driven(steps, steps, on_a_head(np.random.default_rng(0), 4))
    assert wheel_factor(readings_of(keyframes), Parameters(-1)).residuals()[0] == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("seed", range(5))
def test_the_jacobian(seed):
    rng = np.random.default_rng(seed)
    steps = [planar(*rng.uniform((0.1, -0.02, -0.3), (0.3, 0.02, 0.3))) for _ in range(3)]
    keyframes = driven([step @ random_motion(rng, 0.01, 0.01) for step in steps], steps, on_a_head(rng, 4))
    factor = wheel_factor(readings_of(keyframes), Parameters(-1, rng.normal(0, 0.01, 6)))
    poses, values = poses_of(keyframes), factor.calibration.values

    def errors(nudge):
        for keyframe, T, twist in zip(keyframes, poses, nudge.reshape(-1, 6), strict=False):
            keyframe.T_map_camera = T @ se3.exp(twist.copy())
        factor.calibration.values = values + nudge[-6:]
        return factor.residuals()[0]

    assert_jacobian(factor.residuals()[1], errors, tolerance=1e-3)


def solved(keyframes, information=1e8):
    """The largest error once the graph has both exact priors, as strong as real ones, and the wheels."""
    rng, truth = np.random.default_rng(0), poses_of(keyframes)
    priors = [prior_between(rng, keyframes[n], keyframes[max(n - 3, 0) : n]) for n in range(1, len(keyframes))]
    for prior in priors:
        prior.Y, prior.y = information * np.eye(len(prior.Y)), 0 * prior.y
    for keyframe in keyframes:
        keyframe.T_map_camera[:3, 3] += 0.1 * (keyframe.T_map_camera[:3, 3] - truth[0, :3, 3])
    factors = [pose_graph.level_gauge(keyframes[0]), wheel_factor(readings_of(keyframes), Parameters(-1)), *priors]
    for _ in range(15):
        pose_graph.solve(factors, keyframes)
    return np.linalg.norm(poses_of(keyframes)[:, :3, 3] - truth[:, :3, 3], axis=1).max()


def test_wheels_give_the_scale_and_do_not_flatten_a_ramp():
    ahead, bend = planar(0.3, 0, 0), se3.exp(np.array([0, 0, 0, 0, np.radians(7), 0]))
    path = [*[ahead] * 8, ahead @ se3.inverse(bend), *[ahead] * 8, ahead @ bend, *[ahead] * 8]
    assert solved(driven(path, [ahead] * len(path))) < 0.02, "of a rise of 33 cm"


def test_the_floor_does_not_bend_a_long_gentle_hill():
    ahead, bend = planar(0.3, 0, 0), se3.exp(np.array([0, 0, 0, 0, np.radians(3), 0]))
    path = [*[ahead] * 30, ahead @ se3.inverse(bend), *[ahead] * 90]
    assert solved(driven(path, [ahead] * len(path)), information=1e7) < 0.1, "of a rise of 1.4 m"
