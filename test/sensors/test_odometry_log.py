import numpy as np
import pytest
from parts import wheels_with
from rover import T_BASE_CAMERA, planar

from se_slam_ros.geometry import se3
from se_slam_ros.sensors.wheels import log as odometry_log
from se_slam_ros.sensors.wheels.log import OdometryLog
from se_slam_ros.sensors.wheels.reading import wheel_step


def log_of(samples, log=None):
    log = OdometryLog() if log is None else log
    for seconds, T_odom_base in samples:
        log.add(round(seconds * 1e9), T_odom_base)
    return log


def x_at(log, seconds):
    sample = log.at(round(seconds * 1e9))
    return sample and sample.T_odom_base[0, 3]


def test_it_interpolates_and_carries_a_late_pose_forward_but_not_across_a_gap():
    log = log_of((seconds, planar(seconds, 0, 0)) for seconds in (0, 0.2, 0.2, 0.1, 2.2, 2.4))
    assert [x_at(log, seconds) for seconds in (0.05, 2.3, 2.5)] == pytest.approx([0.05, 2.3, 2.5])
    assert [x_at(log, seconds) for seconds in (-1, 1, 3)] == [None] * 3


def test_it_is_bounded(monkeypatch):
    monkeypatch.setattr(odometry_log, "MAX_POSES", 5)
    assert len(log_of((seconds, planar(seconds, 0, 0)) for seconds in np.arange(0, 10, 0.1))) <= 10


def test_it_follows_a_jump_back_in_time():
    log = log_of([(9, planar(9, 0, 0)), (0, planar(0, 0, 0)), (0.2, planar(0.2, 0, 0))])
    assert x_at(log, 0.1) == pytest.approx(0.1)


@pytest.mark.parametrize("silence", [0.1, 3.0])
def test_a_driver_that_restarts_at_zero_goes_on_where_it_was(silence):
    log = log_of((seconds, planar(5, 1, 1)) for seconds in (0, 0.1, 0.2))
    log_of(((0.2 + silence + seconds, planar(seconds, 0, 0)) for seconds in (0, 0.1, 0.2)), log)
    assert log.at(log.newest_ns).T_odom_base == pytest.approx(planar(5, 1, 1) @ planar(0.2, 0, 0))


def readings(twists, delay=0.0, origin=(40, -25, 2)):
    """At 20 Hz, of a base that follows twists at 100 Hz."""
    wheels, T = wheels_with(T_BASE_CAMERA), planar(*origin)
    for index, twist in enumerate(twists):
        wheels.log.add(round((index / 100 - delay) * 1e9), T)
        T = T @ se3.exp(twist / 100)
    return [wheels.read(stamp) for stamp in range(10**8, 9 * 10**8, 5 * 10**7)]


def random_twists(seed):
    (speed, turn), ramp = np.random.default_rng(seed).uniform(0.3, 1, 2), np.linspace(0.3, 1, 100)
    return np.outer(ramp, [speed, 0, 0, 0, 0, 0]) + np.outer(ramp[::-1], [0, 0, 0, 0, 0, turn])


@pytest.mark.parametrize("seed", range(5))
def test_a_step_knows_how_it_changes_with_the_calibration(seed):
    twists, nudge = random_twists(seed), 1e-4
    step, yaw = wheel_step(*readings(twists)[::15]), np.eye(6)[5]
    changed = (
        readings(twists + nudge * np.outer(twists[:, 5], yaw)),
        readings(twists + nudge * np.outer(twists[:, 0], yaw)),
        readings(twists, delay=nudge),
    )
    for column, other in zip(step.by_calibration.T, changed, strict=True):
        numerical = se3.log(se3.relative(step.T_old_new, wheel_step(*other[::15]).T_old_new)) / nudge
        assert column == pytest.approx(numerical, abs=0.02 * np.abs(numerical).max())


@pytest.mark.parametrize("seed", range(5))
def test_a_steps_uncertainty_grows_with_its_length_wherever_the_origin_is(seed):
    far, near = readings(random_twists(seed)), readings(random_twists(seed), origin=(0, 0, 0))
    covariances = [wheel_step(far[0], later).covariance for later in far[3::4]]
    assert (np.diff([np.linalg.det(covariance) for covariance in covariances]) > 0).all()
    assert covariances[-1] == pytest.approx(wheel_step(near[0], near[-1]).covariance, abs=1e-9)
