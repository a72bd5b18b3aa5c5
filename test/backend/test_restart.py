"""A window that has traded a turn for a shift, as edges with guessed depths allow."""

import numpy as np
from scenes import ACCURATE, without_loops

from se_slam_ros.backend import segment_mapper
from se_slam_ros.backend.restart import restart_window
from se_slam_ros.edges import depth as depths
from se_slam_ros.geometry import se3


def with_restarts(monkeypatch, film, spoil):
    """The back end after the film, and what came of each call. `spoil` gets the third."""
    restarts = []

    def watched(window, frame, unit, places, guessed):
        if len(restarts) == 2:
            spoil(window, unit / depths.typical(frame.depth), places[-1].keyframe)
        restarts.append(restart_window(window, frame, unit, places, guessed))
        return restarts[-1]

    monkeypatch.setattr(segment_mapper, "restart_window", watched)
    return without_loops(film), restarts


def orbit(window, depth, last, angle=0.12):
    """About a point in the middle of the scene, so that the image hardly changes."""
    keyframes = window.keyframes[: window.keyframes.index(last)]
    for keyframe, share in zip(keyframes, np.linspace(1, 0, len(keyframes), endpoint=False), strict=True):
        keyframe.T_map_camera = keyframe.T_map_camera @ se3.exp(share * angle * np.array([0, depth, 0, 1, 0, 0]))


def test_corners_lead_a_window_out_of_a_false_minimum(monkeypatch, lap):
    backend, restarts = with_restarts(monkeypatch, lap[:60], orbit)
    assert [restart is not None for restart in restarts] == [index == 2 for index in range(len(restarts))]
    trajectory = backend.trajectory()
    assert len(trajectory.poses) == 60, "the frames between the keyframes are kept, once each"
    assert lap.error(trajectory) < ACCURATE


def test_a_sound_window_is_left_alone(monkeypatch, lap):
    backend, restarts = with_restarts(monkeypatch, lap[:100], lambda *_: None)
    assert len(restarts) > 5 and not any(restarts)
    assert lap.error(backend.trajectory()) < ACCURATE
