"""The messages that tell the back end of a segment's frames."""

from collections.abc import Container, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from se_slam_ros.frontend.detection.markers import without_skew
from se_slam_ros.frontend.frame import Frame
from se_slam_ros.frontend.segment import SegmentTracker
from se_slam_ros.messages import FEATURE, TrackedFrame
from se_slam_ros.tuning import TRACKING


def report(
    segment: SegmentTracker, frame: Frame, previous: Frame | None, features: np.ndarray | None = None, live: bool = True
) -> TrackedFrame:
    """The message of a frame, which is a prior keyframe if it has `features`."""
    return TrackedFrame(
        run=segment.run,
        segment=segment.number,
        number=frame.number,
        stamp_ns=frame.stamp_ns,
        camera=frame.edgemap.camera,
        edges=frame.edgemap.edges,
        depth=frame.depth,
        previous=previous.number if previous else -1,
        matches=frame.matches,
        T_segment_camera=frame.T_segment_camera,
        is_prior_keyframe=features is not None,
        features=np.empty(0, FEATURE) if features is None else features,
        relocalised_against=segment.relocalised_against,
        live=live,
        placement=segment.placement,
        readings=frame.readings,
        measured_depth=frame.measured_depth,
        ranges=frame.ranges,
        markers=tuple(without_skew(sighting, frame.edgemap.camera, frame.skew) for sighting in frame.markers),
    )


def report_start(
    segment: SegmentTracker, keyframes: list[Frame], features: np.ndarray, waiting: Sequence[Frame]
) -> list[TrackedFrame]:
    """Of the keyframes that a map begins with, the last of which has the `features`, and of all frames that waited."""
    *earlier, newest = keyframes
    reports = [report(segment, new, old, live=False) for old, new in pairwise([None, *earlier]) if new]
    reports.append(report(segment, newest, earlier[-1], features))
    return reports + report_earlier(segment, newest, waiting, {keyframe.number for keyframe in keyframes})


def report_earlier(
    segment: SegmentTracker, first: Frame, waiting: Sequence[Frame], known: Container[int] = ()
) -> list[TrackedFrame]:
    """Of the frames that waited before `first`, which get their poses by being tracked backwards."""
    backwards = SegmentTracker(segment.run, segment.number, first, segment.placement)
    reports = []
    failures = 0
    for frame in (replace(old) for old in reversed(waiting) if old.number < first.number):
        if backwards.track(frame):
            failures = 0
            reports += report_poses(segment, frame, frame.number in known)
        elif (failures := failures + 1) > TRACKING.max_failures:
            break
    return reports


def report_poses(segment: SegmentTracker, frame: Frame, known: bool = False) -> list[TrackedFrame]:
    """Of a frame that got its pose afterwards, unless it is `known`, and of the still ones after it."""
    own = _without_edges(report(segment, frame, None, live=False))
    repeats = [replace(own, number=number, stamp_ns=stamp, still=True) for number, stamp in frame.repeats]
    return repeats if known else [own, *repeats]


def report_still(segment: SegmentTracker, frame: Frame) -> TrackedFrame:
    """Of a frame that shows what the segment's last did."""
    frame.T_segment_camera = segment.last.T_segment_camera
    return _without_edges(report(segment, frame, segment.last), still=True)


def _without_edges(whole: TrackedFrame, still: bool = False) -> TrackedFrame:
    edges = whole.edges[:0].copy()
    depth = whole.depth[:, :0].copy()
    matches = whole.matches[:0].copy()
    return replace(whole, edges=edges, depth=depth, matches=matches, measured_depth=None, ranges=None, still=still)
