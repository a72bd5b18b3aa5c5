"""When a parked robot may turn to find itself, and when it must stop."""

import math

import pytest
from rover import planar

from se_slam_ros.navigation.search_turn import WAIT_S, SearchTurn

RATE, HZ = 0.4, 10


def commands(rate=RATE, grip=lambda seconds: 1, searching=lambda seconds: True, pushed=lambda seconds: (0, 0, 0)):
    """Of a minute, and how far the robot has turned in it."""
    turn, heading, sent = SearchTurn(rate), 0.0, []
    for step in range(60 * HZ):
        T_odom_base = planar(3, -2, 3 + heading) @ planar(*pushed(step / HZ))
        sent.append(turn.command(step * 10**9 // HZ, T_odom_base, searching(step / HZ)))
        heading += grip(step / HZ) * (sent[-1] or 0) / HZ
    return sent, heading


def test_it_waits_turns_once_and_stops():
    sent, heading = commands()
    assert sent.index(RATE) == WAIT_S * HZ and heading == pytest.approx(math.tau, abs=0.05)
    assert sent.count(0.0) == 1 and set(sent[sent.index(0.0) + 1 :]) == {None}


@pytest.mark.parametrize(
    "case",
    [
        {"searching": lambda seconds: not 4 <= seconds < 10},
        {"pushed": lambda seconds: (0.2 * (seconds >= 4), 0, 0)},
        {"grip": lambda seconds: 0},
    ],
    ids=["found", "driven", "held"],
)
def test_it_stops_early_and_for_good(case):
    sent, _ = commands(**case)
    assert RATE in sent and sent.index(0.0) <= 5 * HZ and set(sent[sent.index(0.0) + 1 :]) == {None}


def test_it_does_not_push_on_against_what_it_meets_late():
    assert 14 * HZ < commands(grip=lambda seconds: seconds < 14)[0].index(0.0) <= 17 * HZ


@pytest.mark.parametrize(
    "case",
    [
        {"rate": 0.0},
        {"searching": lambda seconds: seconds > 1},
        {"pushed": lambda seconds: (0, 0, 0.2 * (seconds > 1))},
    ],
    ids=["off", "lost later", "turned by another"],
)
def test_it_leaves_the_robot_alone(case):
    assert set(commands(**case)[0]) == {None}
