import numpy as np
import pytest

from se_slam_ros.frontend.prediction import Motion, Prediction, fused
from se_slam_ros.geometry import se3


def motion(twist, sigmas):
    return Motion(se3.exp(np.array(twist, float)), np.diag(np.square(sigmas)))


def wheels(turn):
    measured = motion([0, 0, 0.03, 0, turn, 0], [1e-3] * 6)
    return Prediction(measured, ("wheels",), measured, motion([0] * 6, [1e-3, 1e-3, 1, 1e-3, 1, 1e-3]))


def gyroscope(turn):
    return Prediction(motion([0, 0, 0, 0, turn, 0], [1e3] * 3 + [1e-3] * 3), ("imu",), None)


@pytest.mark.parametrize("seed", range(5))
def test_informations_add_up_in_either_order(seed):
    rng = np.random.default_rng(seed)
    motions = [Motion(se3.exp(rng.normal(0, 1e-3, 6)), np.cov(rng.normal(size=(6, 20)))) for _ in range(2)]
    informations = [np.linalg.inv(each.covariance) for each in motions]
    mean = np.linalg.solve(sum(informations), sum(Y @ se3.log(m.T) for Y, m in zip(informations, motions, strict=True)))
    for order in (motions, motions[::-1]):
        both = fused([Prediction(each, (), None) for each in order]).motion
        assert np.linalg.inv(both.covariance) == pytest.approx(sum(informations))
        assert se3.log(both.T) == pytest.approx(mean, abs=1e-5)


def test_wheels_and_a_gyroscope_that_agree_share_the_turn():
    both = fused([wheels(0.010), gyroscope(0.012)])
    assert (both.sensors, both.outvoted) == (("wheels", "imu"), ())
    assert se3.log(both.motion.T)[[2, 4]] == pytest.approx([0.03, 0.011], abs=1e-5)


def test_wheels_that_skid_give_only_the_distance():
    both = fused([wheels(0.05), gyroscope(0.01)])
    assert both.outvoted == ("wheels",)
    for step in (both.motion, both.if_blind):
        assert se3.log(step.T)[[2, 4]] == pytest.approx([0.03, 0.01], abs=1e-4)


def test_a_bump_is_no_slip():
    pitching = Prediction(motion([0, 0, 0, 0.03, 0, 0], [1e3] * 3 + [1e-3] * 3), ("imu",), None)
    assert fused([wheels(0.0), pitching]).outvoted == ()


def test_odometry_that_is_back_corrects_the_whole_gap():
    correction = motion([0, 0, 0.5, 0, 0, 0], [0.03] * 6)
    coasting = motion([0, 0, 0.03, 0, 0, 0], [0.01] * 6)
    assert (
        fused([wheels(0.0)._replace(if_blind=correction), Prediction(coasting, ("imu",), coasting)]).if_blind
        is correction
    )
