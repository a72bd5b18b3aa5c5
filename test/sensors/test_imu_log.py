import numpy as np
import pytest
from finite_differences import numerical_jacobian
from flight import ERRORS, imu_pose, log_of, samples, velocity

from se_slam_ros.demo.sequence import RATE, stamp_ns
from se_slam_ros.geometry import se3
from se_slam_ros.sensors.imu.log import GRAVITY, KEPT_NS, ImuLog
from se_slam_ros.sensors.imu.screen import Screen
from se_slam_ros.tuning import IMU


@pytest.mark.parametrize(("first", "last"), [(0, 1), (7, 15), (40, 80)])
def test_a_preintegral_is_the_true_motion_without_gravity(first, last):
    step, (a, b) = log_of(*samples()).integrate(stamp_ns(first), stamp_ns(last), ERRORS), (first / RATE, last / RATE)
    R, t = imu_pose(a)[:3, :3], b - a
    assert step.T[:3, :3] == pytest.approx(R.T @ imu_pose(b)[:3, :3], abs=1e-4)
    assert step.velocity == pytest.approx((velocity(b) - velocity(a) - GRAVITY * t) @ R, abs=1e-3)
    shift = (imu_pose(b) - imu_pose(a))[:3, 3] - velocity(a) * t - GRAVITY * t * t / 2
    assert step.T[:3, 3] == pytest.approx(shift @ R, abs=1e-3)


def test_its_derivatives_by_the_biases_and_the_delay():
    log = log_of(*samples())
    step = log.integrate(stamp_ns(7), stamp_ns(15), ERRORS)

    def nudged(nudge):
        other = log.integrate(stamp_ns(7), stamp_ns(15), ERRORS + nudge)
        return np.concatenate([other.T[:3, 3], se3.log(se3.relative(step.T, other.T))[3:], other.velocity])

    numerical = numerical_jacobian(nudged, 7, 1e-4)
    assert (np.abs(step.by_biases - numerical) < 0.03 * np.abs(numerical).max(axis=0)).all()


@pytest.mark.parametrize("fault", ["gaps", "saturates"])
def test_a_gap_or_saturation_is_named_and_not_integrated(fault):
    stamps, values = samples()
    kept, values = np.arange(len(stamps)) // 30 != 3, values.copy()
    values[100:110, 0] = 4.36
    log = log_of(stamps[kept], values[kept]) if fault == "gaps" else log_of(stamps, values)
    assert log.integrate(stamp_ns(5), stamp_ns(12), ERRORS) is None and fault in log.fault
    assert log.integrate(stamp_ns(20), stamp_ns(25), ERRORS)


def test_the_log_is_bounded():
    log = ImuLog()
    log.extend(np.arange(0, 10 * KEPT_NS, 10**8), np.zeros((6000, 6)))
    assert 600 <= len(log) < 2500


@pytest.mark.parametrize("channel", range(6))
@pytest.mark.parametrize("value", [30.0, -1e3, 1e30])
def test_a_wild_sample_is_left_out_and_counted(channel, value):
    stamps, values = samples()
    spoilt = values.copy()
    spoilt[[100, 130, 131], channel] = value * (1 if channel < 3 else 5)
    log = ImuLog()
    for stamp, sample in zip(stamps, spoilt, strict=True):
        log.add(stamp, sample)
    step, clean = (each.integrate(stamp_ns(5), stamp_ns(15), ERRORS) for each in (log, log_of(stamps, values)))
    assert log.screen.count == 3
    assert np.abs(step.T - clean.T).max() < 1e-4


def test_a_drones_vibration_and_a_sudden_turn_are_not_wild():
    screen, random = Screen(), np.random.default_rng(0)
    values = samples()[1] + random.normal(size=samples()[1].shape) * np.repeat([0.1, 3.0], 3)
    assert all(screen.passes(sample) for sample in values.tolist())
    values[:, 0] += 8.0
    assert all([screen.passes(sample) for sample in values.tolist()][IMU.max_wild_run :])
