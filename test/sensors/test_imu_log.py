import flight
import numpy as np
import pytest
from finite_differences import numerical_jacobian
from flight import ERRORS, T_IMU_CAMERA, imu_pose, log_of, samples, velocity

from se_slam_ros.demo.sequence import RATE, stamp_ns
from se_slam_ros.geometry import se3
from se_slam_ros.sensors.imu.initialisation import ImuMismatch, fit_gravity_and_scale, fit_gyroscope
from se_slam_ros.sensors.imu.log import GRAVITY, KEPT_NS, ImuLog

KEYFRAMES = range(0, 100, 4)
STAMPS = [stamp_ns(frame) for frame in KEYFRAMES]
R_MAP_IMU = np.array([imu_pose(frame / RATE)[:3, :3] for frame in KEYFRAMES])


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


def test_a_start_finds_the_errors_gravity_and_the_scale():
    log, S_map_room = log_of(*samples()), se3.exp(np.array([1, 2, 3, 0.5, -0.4, 1.0])) @ np.diag([0.3, 0.3, 0.3, 1])
    errors = fit_gyroscope(log, STAMPS, R_MAP_IMU, np.zeros(7))
    assert errors[:4] == pytest.approx(ERRORS[:4], abs=1e-3)
    poses = se3.moved(S_map_room, np.array([flight.pose(frame / RATE) for frame in KEYFRAMES]))
    found = fit_gravity_and_scale(log, STAMPS, poses, T_IMU_CAMERA, errors)
    assert found.metres == pytest.approx(1 / 0.3, rel=0.005) and found.scale_sigma < 0.015
    assert found.up == pytest.approx(S_map_room[:3, 2] / 0.3, abs=0.01)


def test_steady_motion_gives_gravity_but_no_scale():
    stamps, poses = samples()[0], np.array([se3.exp(np.array([0.05 * frame, 0, 0, 0, 0, 0])) for frame in KEYFRAMES])
    log = log_of(stamps, np.tile([0, 0, 0, *-GRAVITY], (len(stamps), 1)))
    found = fit_gravity_and_scale(log, STAMPS, poses, np.eye(4), np.zeros(7))
    assert found.scale_sigma > 1 and found.up == pytest.approx([0, 0, 1], abs=0.01)


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda t, v: (t, v * np.repeat([180 / np.pi, 1], 3)), "not degrees"),
        (lambda t, v: (t, v * np.repeat([1, 1 / 9.81], 3)), "not g"),
        (lambda t, v: (t, v - np.append(np.zeros(3), v[:, 3:].mean(axis=0))), "lacks gravity"),
        (lambda t, v: (t, v[:, [1, 2, 0, 4, 5, 3]]), "other axes"),
        (lambda t, v: (t - 600_000_000, v), "one clock"),
        (lambda t, v: (t + 900 * 10**9, v), "one clock"),
    ],
)
def test_an_imu_that_does_not_fit_is_refused_with_its_cause(spoil, words):
    with pytest.raises(ImuMismatch, match=words):
        fit_gyroscope(log_of(*spoil(*samples())), STAMPS, R_MAP_IMU, np.zeros(7))
