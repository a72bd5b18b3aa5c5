import numpy as np
import pytest
from parts import wheels_with
from rover import T_BASE_CAMERA, planar

from se_slam_ros.geometry import se3
from se_slam_ros.sensors.wheels import log as odometry_log
from se_slam_ros.sensors.wheels.log import OdometryLog
from se_slam_ros.sensors.wheels.reading import wheel_step
from se_slam_ros.sensors.wheels.twist import TwistIntegrator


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


def arc(seconds, speed=0.6):
    return planar(5, 1, 1) @ se3.exp(np.array([speed, 0, 0, 0, 0, 0.3]) * seconds)


WILD = {
    "absurd": lambda T: planar(1e300, 0, 0),
    "far": lambda T: planar(1e6, 0, 0) @ T,
    "near": lambda T: planar(0.5, 0, 0) @ T,
    "zeros": lambda T: np.eye(4),
    "turned": lambda T: T @ se3.exp(np.array([0, 0, 0, 1.0, -2.0, 0.5])),
}


@pytest.mark.parametrize("which", [[0], [1], [2], [0, 1], [20], [20, 21], [20, 22], [39]], ids=str)
@pytest.mark.parametrize("kind", WILD)
def test_wild_poses_are_left_out_and_counted(kind, which):
    log = log_of((k / 20, WILD[kind](arc(k / 20)) if k in which else arc(k / 20)) for k in range(40))
    for k in range(40):
        assert log.at(k * 50_000_000).T_odom_base == pytest.approx(arc(k / 20), abs=1e-9)
    assert log.warnings() == [f"the odometry has {len(which)} wild pose(s), which are left out: check its driver"]


@pytest.mark.parametrize("kind", WILD)
def test_a_longer_fault_does_not_move_what_follows_it(kind):
    log = log_of((k / 20, WILD[kind](arc(1)) if 20 <= k < 26 else arc(k / 20)) for k in range(40))
    assert log.at(log.newest_ns).T_odom_base == pytest.approx(arc(39 / 20), abs=1e-9)


def test_a_small_spike_is_no_restart():
    log = log_of((k / 20, planar(0.15 * (k == 20), 0, 0) @ arc(k / 20)) for k in range(40))
    assert (log.wild, log.jumps) == (1, 0) and log.at(10**9).T_odom_base == pytest.approx(arc(1))


def test_no_map_begins_on_a_lone_pose_that_is_tilted():
    assert log_of([(0, WILD["turned"](arc(0)))]).at(0) is None
    assert log_of([(0, arc(0))]).at(0).T_odom_base == pytest.approx(arc(0))


@pytest.mark.parametrize("speed", [0.3, 10])
@pytest.mark.parametrize("times", [2, 4])
def test_poses_that_repeat_are_stale_until_the_robot_stops(times, speed):
    log, live = OdometryLog(), []
    for k in range(60):
        log.add(k * 25_000_000, arc(min(k // times * times, 40) / 40, speed))
        live.append(log.at(k * 25_000_000))
    for k in (*range(20, 41), *range(40 + times, 60)):
        assert live[k].T_odom_base[:3, 3] - live[20].T_odom_base[:3, 3] == pytest.approx(
            (arc(min(k, 40) / 40, speed) - arc(0.5, speed))[:3, 3], abs=0.03 * speed * (speed > 1) + 1e-9
        )
    assert "repeat under a new stamp" in log.warnings()[-1]


def test_a_short_stop_and_a_creeping_robot_repeat_nothing():
    stop = log_of((k / 20, planar(0.03 * (min(k, 10) + max(k - 14, 0)), 0, 0)) for k in range(30))
    creep = log_of((k / 20, planar(0.001 * (k // 3), 0, 0)) for k in range(30))
    assert (len(stop), len(creep), stop.warnings(), creep.warnings()) == (30, 30, [], [])


@pytest.mark.parametrize("still", [None, np.eye(4)], ids=["no pose", "a still pose"])
def test_a_twist_alone_is_integrated_without_its_wild_samples(still):
    twists, twist = TwistIntegrator(), np.array([0.6, 0, 0, 0, 0, 0.3])
    factors = {10: 1e300, 11: np.nan, 20: 30}
    for k in range(41):
        given = planar(1e30, 0, 0) if k == 30 else still
        T = twists.pose(k * 50_000_000, given, twist * factors.get(k, 1))
    np.testing.assert_allclose(T, se3.exp(2 * twist), atol=1e-9)
    assert twists.warnings() == [
        "the odometry's pose never changes, so its twists are integrated, without 3 wild one(s)"
    ]


def test_poses_that_move_are_believed_whatever_the_twist_says():
    twists, poses = TwistIntegrator(), [arc(min(max(k - 10, 0), 20) / 20) for k in range(60)]
    given = [twists.pose(k * 50_000_000, T, np.full(6, 0.02 if k <= 10 else 0.9)) for k, T in enumerate(poses)]
    assert np.array_equal(given, poses) and not twists.warnings()


@pytest.mark.parametrize(("z", "base_height"), [(0, 0), (0.3, 0.3), (35, 0), (-2, 0)])
def test_a_small_z_is_the_bases_height_and_any_other_an_altitude(z, base_height):
    wheels, T = wheels_with(T_BASE_CAMERA), planar(1, 2, 3)
    T[2, 3] = z
    wheels.log.add(0, T)
    assert wheels.read(0).camera_height == pytest.approx(T_BASE_CAMERA[2, 3] + base_height)
    assert ["'camera_height'" in line for line in wheels.warnings()] == [True] * bool(z)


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
    far, near = (
        readings(random_twists(seed), origin=(512345, 5412345, 2)),
        readings(random_twists(seed), origin=(0, 0, 0)),
    )
    covariances = [wheel_step(far[0], later).covariance for later in far[3::4]]
    assert (np.diff([np.linalg.det(covariance) for covariance in covariances]) > 0).all()
    assert covariances[-1] == pytest.approx(wheel_step(near[0], near[-1]).covariance, abs=1e-9)
