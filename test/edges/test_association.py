"""Tracking and matching between rendered frames, against the truth."""

from itertools import pairwise

import numpy as np
import pytest
from kernels import from_python
from scenes import frames_of, true_depth

from se_slam_ros.edges import depth as depths
from se_slam_ros.edges.alignment import align
from se_slam_ros.edges.association import associate, augment_and_correct
from se_slam_ros.edges.chaining import chain_back, compose
from se_slam_ros.edges.edgemap import Edgemap
from se_slam_ros.frontend.frame_to_frame import track_frame
from se_slam_ros.geometry import se3
from se_slam_ros.messages import NO_MATCH


@pytest.fixture
def frames(room, lap):
    """Six frames in a row, with their true poses and depths."""
    frames = frames_of(lap[:16])[10:]
    for frame, T in zip(frames, lap.poses[10:], strict=False):
        frame.T_segment_camera, frame.depth = T, true_depth(room, frame.edgemap, T)
    return frames


def motion(to, since):
    return se3.relative(to.T_segment_camera, since.T_segment_camera)


def matched(old, new):
    return associate(old.edgemap, old.depth, new.edgemap, motion(new, old), 1.0)


def share(matches):
    return np.mean(matches != NO_MATCH)


def pixels_off(frame, matches, other):
    """How far each match lies from where `other` truly sees that edgepoint of `frame`."""
    found = matches != NO_MATCH
    points = se3.transform(motion(other, frame), frame.edgemap.bearings[found] / frame.depth[0, found, None])
    return np.linalg.norm(other.edgemap.camera.project(points) - other.edgemap.pixels[matches[found]], axis=1)


@pytest.mark.parametrize("gap", [1, 3], ids=["next frame", "30 pixels on"])
def test_tracking_finds_the_motion_with_no_guess(frames, gap):
    old, new = frames[0], frames[gap]
    truth = motion(new, old)
    error = se3.log(se3.relative(track_frame(old, new, np.eye(4)).T, truth))
    assert np.linalg.norm(error[:3]) < 0.01
    assert np.linalg.norm(error[3:]) < 0.003


def test_tracking_does_not_believe_another_view(frames, lap):
    assert track_frame(frames[0], frames_of(lap[100:101])[0], np.eye(4)) is None


def test_most_edgepoints_are_matched_to_their_own_point(frames):
    old, new = frames[:2]
    matches = matched(old, new)
    assert share(matches) > 0.7
    assert np.percentile(pixels_off(new, matches, old), 95) < 2.5


def test_an_edge_of_the_other_polarity_is_no_match(frames, lap):
    (negative,) = frames_of(lap[10:11].spoiled([0], lambda image: 255 - image))
    old = frames[0]
    matches = associate(old.edgemap, old.depth, negative.edgemap, np.eye(4), 100.0)
    found = matches != NO_MATCH
    apart = np.linalg.norm(old.edgemap.pixels[matches[found]] - negative.edgemap.pixels[found], axis=1)
    assert np.count_nonzero(apart < 1) < 0.01 * len(matches)


def test_augmentation_walks_a_few_matches_along_their_edges(frames):
    old, new = frames[:2]
    matches = matched(old, new)
    matches[np.arange(len(matches)) % 8 > 0] = NO_MATCH
    from_python(augment_and_correct)(new.edgemap.points, matches, old.edgemap.points, old.depth, motion(old, new))
    assert share(matches) > 0.6
    assert np.percentile(pixels_off(new, matches, old), 95) < 2.5


def test_epipolar_correction_brings_back_matches_that_slid_along_their_edge(frames):
    old, new = frames[:2]
    matches = matched(old, new)
    for _ in range(3):
        found = np.flatnonzero(matches != NO_MATCH)
        matches[found] += old.edgemap.points["linked"][matches[found]]
    assert np.median(pixels_off(new, matches, old)) > 4
    from_python(augment_and_correct)(new.edgemap.points, matches, old.edgemap.points, old.depth, motion(old, new))
    assert share(matches) > 0.7
    assert np.median(pixels_off(new, matches, old)) < 1


def test_chaining_reaches_through_the_window_and_finds_the_depths(frames):
    host, *views = newest_first = frames[::-1]
    links = [matched(old, new) for new, old in pairwise(newest_first)]
    count, poses = len(host.edgemap), np.array([motion(view, host) for view in views])
    unknown, edgemaps = depths.flat(count, depths.typical(host.depth)), [view.edgemap for view in views]
    matches, depth = chain_back(host.edgemap, np.arange(count), unknown, edgemaps, links, poses)
    assert share(matches[-1]) > 0.4
    assert np.percentile(pixels_off(host, matches[-1], views[-1]), 80) < 2.5
    sure = depth[1] < 0.05 * depth[0]
    assert sure.mean() > 0.3
    assert np.median(np.abs(depth[0] / host.depth[0] - 1)[sure]) < 0.02


def test_matches_compose_and_a_gap_in_either_stays_one():
    first, second = np.array([2, NO_MATCH, 0, 1], np.uint16), np.array([7, NO_MATCH, 5], np.uint16)
    assert compose(first, second).tolist() == [5, NO_MATCH, 7, NO_MATCH]


def test_smoothing_evens_out_depth_along_each_edge_but_not_between_edges(frames):
    points = frames[0].edgemap.points
    edge = np.append(0, np.cumsum(points["linked"][:-1] == 0))
    truth, noise = 1 + edge % 2, np.random.default_rng(0).normal(0, 0.1, len(points))
    smooth = depths.smoothed(points, np.array([truth + noise, np.full(len(points), 0.1)], np.float32))
    assert np.std(smooth[0] - truth) < 0.06
    assert np.abs(smooth[0] - truth).max() < 0.25


def test_a_coarse_level_is_handed_the_depths_of_the_fine_one(frames, room):
    frame = frames[0]
    fine, coarse = frame.levels[0], frame.levels[1]
    depth = depths.handed_down(fine.points, fine.lookup, frame.depth, coarse.points)
    handed = np.isfinite(depth[1])
    assert handed.mean() > 0.6
    assert np.median(np.abs(depth[0] / true_depth(room, coarse, frame.T_segment_camera)[0] - 1)[handed]) < 0.01


def test_an_edgepoint_without_a_bearing_spoils_no_pose(frames):
    """Lanes without a match read the first."""
    old, new = frames[0], frames[1]
    target = Edgemap(new.edgemap.edges, new.edgemap.camera)
    for axis in ("bx", "px"):
        target.points[axis][0] = np.nan
    found = align(old.edgemap, old.depth, target, motion(new, old), (1.5, 0.8))
    assert found.inlier_ratio > 0.6 and np.isfinite(found.T).all()
