"""The messages that tell the back end of a segment's frames."""

from dataclasses import replace

import numpy as np

from se_slam_ros.frontend.frame import Frame
from se_slam_ros.frontend.segment import SegmentTracker
from se_slam_ros.messages import FEATURE, TrackedFrame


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
        is_prior=features is not None,
        features=np.empty(0, FEATURE) if features is None else features,
        anchor=segment.anchor,
        live=live,
        placement=segment.placement,
        wheels=frame.wheels,
    )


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
    edges, depth, matches = whole.edges[:0].copy(), whole.depth[:, :0].copy(), whole.matches[:0].copy()
    return replace(whole, edges=edges, depth=depth, matches=matches, still=still)
