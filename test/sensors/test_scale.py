"""The scale from odometry, on poses alone."""

import numpy as np
import pytest
import rover
from rover import T_BASE_CAMERA, planar

from se_slam_ros import Config, InputError, Slam
from se_slam_ros.errors import NotMetric
from se_slam_ros.geometry import se3
from se_slam_ros.sensors.mounting import mounting_of
from se_slam_ros.sensors.wheels.scale import scale_from_odometry

METRES = 3.7
STRAIGHT, BEND, STILL = planar(0.3, 0, 0), planar(0.3, 0.05, 0.35), np.eye(4)
CIRCUIT = ([STRAIGHT] * 6 + [BEND] * 4) * 2


def poses(steps):
    chain = [np.eye(4)]
    for step in steps:
        chain.append(chain[-1] @ step)
    return np.array(chain)


def scale(true_steps, wheel_steps, mounting=T_BASE_CAMERA):
    seen = se3.scaled(poses(true_steps) @ T_BASE_CAMERA, 1 / METRES)
    return scale_from_odometry(seen, planar(5, -3, 1) @ poses(wheel_steps) @ mounting)


@pytest.mark.parametrize(
    ("truly", "by_wheels"),
    [
        pytest.param([STILL] * 50, [STILL] * 50, id="standing still"),
        pytest.param([STILL] * 3, [planar(20, 0, 0)] * 3, id="spinning against a wall"),
        pytest.param([STRAIGHT] * 8, [planar(0.5, 0, 0)] * 8, id="slipping"),
        pytest.param([planar(4, 0, 0)], [STILL], id="carried"),
        pytest.param([STRAIGHT], [planar(-6, -2, 0.4)], id="odometry restarts"),
        pytest.param([planar(0, 0, 0.3)] * 20, [planar(0, 0, 0.4)] * 20, id="skidding on the spot"),
    ],
)
def test_the_scale_survives(truly, by_wheels):
    assert scale([*CIRCUIT, *truly, *CIRCUIT], [*CIRCUIT, *by_wheels, *CIRCUIT]) == pytest.approx(METRES, rel=0.002)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (([], []), "drive the first metres"),
        (([STRAIGHT] * 2, [STRAIGHT] * 2), "drive the first metres"),
        ((CIRCUIT, CIRCUIT, planar(0, 0, 1.5) @ T_BASE_CAMERA), "different directions"),
        ((CIRCUIT, [STRAIGHT if step is STRAIGHT else planar(0.3, -0.05, -0.35) for step in CIRCUIT]), "z is up"),
        ((CIRCUIT, CIRCUIT[5:] + CIRCUIT[:5]), "one clock"),
        (([se3.scaled(STRAIGHT, 0.97**n) for n in range(40)], [STRAIGHT] * 40), "gone astray"),
    ],
)
def test_odometry_that_does_not_fit_is_refused_with_its_cause(arguments, words):
    with pytest.raises(NotMetric, match=words):
        scale(*arguments)


def test_a_mounting_is_given_as_in_a_urdf():
    T_base_camera = mounting_of((0.1, 0.2, 0.3, 0, np.pi / 4, np.pi / 2))
    assert T_base_camera[:3, 3] == pytest.approx([0.1, 0.2, 0.3])
    assert T_base_camera[:3, 2] == pytest.approx(np.array([0, 1, -1]) / 2**0.5), "it looks left and down"
    with pytest.raises(InputError, match="'camera_mounting' has 3 numbers"):
        Config(camera_mounting=[0, 0, 1])


@pytest.mark.parametrize("pose", [np.eye(3), np.full((4, 4), np.nan), np.diag([2.0, 2, 2, 1]), np.diag([1, 1, -1, 1])])
def test_what_is_no_pose_is_refused(pose):
    with pytest.raises(InputError, match="T_base_camera is not a rigid motion"):
        Slam(rover.LENS, T_base_camera=pose)
    with rover.new_slam() as slam, pytest.raises(InputError, match="T_odom_base is not a rigid motion"):
        slam.add_odometry(0, pose)
