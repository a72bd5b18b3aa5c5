"""A window that has traded a turn for a shift, as edges with guessed depths allow."""

import numpy as np
import pytest
from scenes import ACCURATE, frames_of, true_depth, without_loops

from se_slam_ros.backend import segment_mapper
from se_slam_ros.backend.graph.keyframe import Moment
from se_slam_ros.backend.reinitialisation import _Corners, reinitialise
from se_slam_ros.edges import depth as depths
from se_slam_ros.frontend.segment import SegmentTracker
from se_slam_ros.geometry import se3
from se_slam_ros.messages import RHO, Correction, Placement


def with_checks(monkeypatch, film, spoil):
    """The back end after the film, and what came of each call. `spoil` gets the third."""
    results = []

    def watched(window, frame, unit, places, guessed):
        if len(results) == 2:
            spoil(window, unit / depths.typical(frame.depth), places[-1])
        results.append(reinitialise(window, frame, unit, places, guessed))
        return results[-1]

    monkeypatch.setattr(segment_mapper, "reinitialise", watched)
    return without_loops(film), results


def orbit(window, depth, place, angle=0.12):
    """All since the place, more and more, about a point in the middle of the scene: the image hardly changes."""
    first, last = place.keyframe.moment, window.keyframes[0].moment

    def moved(stamp_ns, T):
        share = max(stamp_ns - first.stamp_ns, 0) / (last.stamp_ns - first.stamp_ns)
        return T @ se3.exp(share * angle * np.array([0, depth, 0, 1, 0, 0]))

    for keyframe in window.keyframes:
        keyframe.T_map_camera = moved(keyframe.moment.stamp_ns, keyframe.T_map_camera)
    place.attach({Moment(*moment): moved(moment[1], T) for moment, T in zip(*place.poses(), strict=True)})


def test_corners_lead_a_window_out_of_a_false_minimum(monkeypatch, lap):
    backend, results = with_checks(monkeypatch, lap[:60], orbit)
    assert [result is not None for result in results] == [index == 2 for index in range(len(results))]
    trajectory = backend.trajectory()
    assert len(trajectory.poses) == 60, "the frames between the keyframes are kept, once each"
    assert lap.error(trajectory) < ACCURATE


def test_a_sound_window_is_left_alone(monkeypatch, lap):
    backend, results = with_checks(monkeypatch, lap[:100], lambda *_: None)
    assert len(results) > 5 and not any(results)
    assert lap.error(backend.trajectory()) < ACCURATE


@pytest.mark.parametrize(
    ("angle", "mismatched", "most_fit", "is_confirmed"),
    [(0, 80, True, True), (0, 110, False, False), (0.022, 0, True, False)],
)
def test_corners_confirm_a_motion_if_most_fit_and_few_narrowly_miss(angle, mismatched, most_fit, is_confirmed):
    rng = np.random.default_rng(0)
    points, T = rng.uniform((-2, -1, 2), (2, 1, 6), (200, 3)), se3.exp(np.array([0.0, 0, 0.5, 0, 0, 0]))
    seen = np.vstack([points[:mismatched][::-1], se3.transform(T, points[mismatched:])])
    corners = _Corners(None, *(each / np.linalg.norm(each, axis=1)[:, None] for each in (points, seen)), 0.003)
    tracked = T @ se3.exp(angle * np.array([0, 4.0, 0, 1, 0, 0]))
    assert (corners.inliers(tracked) > len(points) / 2) == most_fit
    assert corners.confirm(tracked) == is_confirmed


@pytest.mark.parametrize("reinitialisations", [0, 1])
def test_the_tracker_gives_up_surer_depths_only_after_a_reinitialisation(room, lap, reinitialisations):
    first, *later = frames_of(lap[:3])
    first.depth = true_depth(room, first.edgemap, lap.poses[0])
    placement = Placement(map_id=1, S_map_segment=np.eye(4), S_world_map=np.eye(4))
    segment = SegmentTracker(1, 1, first, placement)
    assert all(segment.track(frame) for frame in later)
    before = depths.typical(segment.last.depth)
    vague = np.stack([1.5 * first.depth[RHO], 0.3 * first.depth[RHO]])
    segment.correct(
        Correction(run=1, segment=1, number=0, depth=vague, placement=placement, reinitialisations=reinitialisations)
    )
    assert depths.typical(segment.last.depth) / before == pytest.approx(1.5 if reinitialisations else 1, abs=0.1)
