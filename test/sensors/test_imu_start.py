"""Gravity, the scale and the gyroscope's errors, from true poses."""

from types import SimpleNamespace

import flight
import numpy as np
import pytest
from flight import ERRORS, T_IMU_CAMERA, imu_pose, log_of, samples

from se_slam_ros.demo.sequence import RATE, stamp_ns
from se_slam_ros.geometry import se3
from se_slam_ros.sensors.imu.gyroscope import ImuMismatch, fit_gyroscope
from se_slam_ros.sensors.imu.initialisation import InertialPath, fit_gravity_and_scale
from se_slam_ros.sensors.imu.log import GRAVITY
from se_slam_ros.tuning import IMU

KEYFRAMES = range(0, 100, 4)
STAMPS = [stamp_ns(frame) for frame in KEYFRAMES]
POSES = np.array([flight.pose(frame / RATE) for frame in KEYFRAMES])
R_MAP_IMU = np.array([imu_pose(frame / RATE)[:3, :3] for frame in KEYFRAMES])


def fit(log, poses, T_imu_camera, biases, scene_depth):
    keyframes = [
        SimpleNamespace(moment=SimpleNamespace(stamp_ns=stamp), T_map_camera=T)
        for stamp, T in zip(STAMPS, poses, strict=True)
    ]
    steps = log.steps(STAMPS, biases)
    return fit_gravity_and_scale(InertialPath(keyframes, steps, T_imu_camera, scene_depth, IMU.force_noise))


def test_a_start_finds_the_errors_gravity_and_the_scale():
    log, S_map_room = log_of(*samples()), se3.exp(np.array([1, 2, 3, 0.5, -0.4, 1.0])) @ np.diag([0.3, 0.3, 0.3, 1])
    errors = fit_gyroscope(log, STAMPS, R_MAP_IMU, np.zeros(7))
    assert errors[:4] == pytest.approx(ERRORS[:4], abs=1e-3)
    found = fit(log, se3.moved(S_map_room, POSES), T_IMU_CAMERA, errors, scene_depth=0.9)
    assert found.metres == pytest.approx(1 / 0.3, rel=0.005) and found.scale_sigma < 0.015
    assert found.up == pytest.approx(S_map_room[:3, 2] / 0.3, abs=0.01)


def test_noisy_poses_do_not_bias_the_scale_and_its_sigma_fits_its_spread():
    log, random, errors = log_of(*samples()), np.random.default_rng(0), []
    for _ in range(40):
        poses = POSES.copy()
        poses[:, :3, 3] += random.normal(0, 0.015, (len(poses), 3))
        found = fit(log, poses, T_IMU_CAMERA, ERRORS, scene_depth=3.0)
        errors.append((found.metres - 1) / found.scale_sigma)
    assert abs(np.mean(errors)) < 3 / np.sqrt(len(errors)) and 0.5 < np.std(errors) < 2


def test_steady_motion_gives_gravity_but_no_scale():
    stamps, poses = samples()[0], np.array([se3.exp(np.array([0.05 * frame, 0, 0, 0, 0, 0])) for frame in KEYFRAMES])
    found = fit(log_of(stamps, np.tile([0, 0, 0, *-GRAVITY], (len(stamps), 1))), poses, np.eye(4), np.zeros(7), 3.0)
    assert found.scale_sigma > 1 and found.up == pytest.approx([0, 0, 1], abs=0.01)


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda t, v: (t, v * np.repeat([180 / np.pi, 1], 3)), "not degrees"),
        (lambda t, v: (t, v * np.repeat([1, 1 / 9.81], 3)), "not g"),
        (lambda t, v: (t, v - np.append(np.zeros(3), v[:, 3:].mean(axis=0))), "lacks gravity"),
        (lambda t, v: (t, v[:, [1, 2, 0, 4, 5, 3]]), "other axes"),
        (lambda t, v: (t, v * [1, -1, 1, 1, -1, 1]), "left-handed"),
        (lambda t, v: (t, v * np.repeat([2, 1], 3)), "2 times the camera's turns"),
        (lambda t, v: (t - 600_000_000, v), "one clock"),
        (lambda t, v: (t + 900 * 10**9, v), "one clock"),
    ],
)
def test_an_imu_that_does_not_fit_is_refused_with_its_cause(spoil, words):
    with pytest.raises(ImuMismatch, match=words):
        fit_gyroscope(log_of(*spoil(*samples())), STAMPS, R_MAP_IMU, np.zeros(7))
