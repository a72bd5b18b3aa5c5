"""The tracker's side of relocalisation: ask the loop closer, and catch up from the frame that it has found."""

from collections import deque
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from se_slam_ros.frontend.frame import Detection, Frame
from se_slam_ros.frontend.segment import SegmentTracker
from se_slam_ros.messages import Query, Relocalisation
from se_slam_ros.tuning import TRACKING


class Relocaliser:
    def __init__(self, run: int) -> None:
        self.answer: Relocalisation | None = None
        self.T_world_hint: np.ndarray | None = None  # where a user has said that the camera is
        # Tracked frames, one of which a query may find while their scale is degenerate.
        self.recent: deque[Frame] = deque(maxlen=TRACKING.query_latency + 3)
        self._run = run
        self._next_number = self._next_ns = 0  # a query is due at either

    def query(self, detection: Detection, has_pose: bool) -> Query | None:
        frame = detection.frame
        is_due = frame.number >= self._next_number or frame.stamp_ns >= self._next_ns
        if not is_due or len(frame.edgemap) < TRACKING.min_inliers:
            return None
        self._next_number = frame.number + TRACKING.query_period
        self._next_ns = frame.stamp_ns + TRACKING.sparse_ns
        return Query(
            run=self._run,
            number=frame.number,
            stamp_ns=frame.stamp_ns,
            camera=frame.edgemap.camera,
            edges=frame.edgemap.edges,
            features=detection.features(),
            T_world_guess=self.T_world_hint,
            has_pose=has_pose,
        )

    def catch_up(
        self, frames: Iterable[Frame], newest: Frame, number: int
    ) -> tuple[SegmentTracker, list[Frame]] | None:
        """A segment in an old map, and its frames: those from the one that was found up to the `newest`."""
        found = self.answer
        self.answer = None
        if found is None:
            return None
        copies = [replace(frame) for frame in frames if frame.number >= found.number]  # a failure must not change them
        if len(copies) < 2 or copies[0].number != found.number or copies[0].depth.shape != found.depth.shape:
            return None
        first, *later = copies
        first.T_segment_camera = found.T_keyframe_camera
        first.depth = found.depth
        segment = SegmentTracker(self._run, number, first, found.placement, found.keyframe)
        tracked = [first, *(frame for frame in later if segment.track(frame))]
        if segment.last.number != newest.number:
            return None
        self.recent.clear()
        return segment, tracked
