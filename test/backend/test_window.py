"""Which keyframes the window keeps, and which edgepoints each prior keeps."""

import numpy as np
from scenes import without_loops
from synthetic import keyframes_at

from se_slam_ros.backend.window import Window
from se_slam_ros.geometry import se3
from se_slam_ros.messages import NO_MATCH


def window_along(positions, size):
    """A window of keyframes on a line, and those keyframes, oldest first."""
    window, keyframes = Window(size), keyframes_at([se3.exp(np.array([x, 0.0, 0, 0, 0, 0])) for x in positions])
    for keyframe in keyframes:
        window.push(keyframe, None)
    return window, keyframes


def test_a_full_window_drops_the_keyframe_with_the_least_translation():
    window, keyframes = window_along([0, 1, 2, 2.1, 2.3, 4], size=5)
    assert window.trim(keyframes, None) == [keyframes[3]]
    assert window.keyframes == [keyframes[n] for n in (5, 4, 2, 1, 0)]


def test_the_prior_keyframe_is_never_dropped():
    window, keyframes = window_along([0, 1, 2, 2.1, 2.3, 4], size=5)
    assert window.trim(keyframes, protected=keyframes[3]) == [keyframes[2]]
    window.trim([], protected=keyframes[3])
    assert window.keyframes == [keyframes[5], keyframes[3]]


def test_a_keyframe_out_of_sight_leaves_although_there_is_room():
    window, keyframes = window_along([0, 1, 2, 3], size=5)
    assert window.trim(keyframes[1:], None) == keyframes[:1]


def test_standing_still_does_not_cost_the_baseline():
    window, keyframes = window_along([0, 1, 2, 3] + [4] * 10, size=5)
    window.trim(keyframes, None)
    assert window.keyframes == [keyframes[-1], *keyframes[3::-1]]


def test_no_prior_has_more_views_than_the_window_holds(lap):
    backend = without_loops(lap[:40], window=5)
    assert max(len(prior.views) for prior in backend.map.priors) == 5


def test_an_edgepoint_that_the_next_prior_keyframe_redefines_is_mostly_disabled_and_no_other(lap):
    redefined, enabled = [], []
    for start in range(3):  # the shares depend on how far apart two places happen to be
        *_, old, new = without_loops(lap[start : start + 40]).map.priors
        matches, everything = new.matches[new.views.index(old.host)], np.arange(len(old.host.edges))
        redefined.append(np.isin(everything, matches[matches != NO_MATCH]))
        enabled.append(np.isin(everything, old.chosen))
    redefined, enabled = np.concatenate(redefined), np.concatenate(enabled)
    assert redefined.mean() > 0.3
    assert enabled[redefined].mean() < 0.4
    assert enabled[~redefined].mean() > 0.6
    assert len(new.chosen) == len(new.host.edges)
