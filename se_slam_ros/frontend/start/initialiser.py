"""Frames that wait for a pose, and the start of a map from them once the camera has moved enough.

The paper has no start. The hypotheses here are the tracker's own motion, two-view estimates that are adjusted on
corners, and the mirror image of the best. The edges choose, and the waiting frames are then tracked backwards.
"""

from collections import deque
from functools import reduce
from itertools import pairwise

import numpy as np

from se_slam_ros.edges import depth as depths
from se_slam_ros.edges.chaining import compose
from se_slam_ros.edges.hypotheses import Hypotheses
from se_slam_ros.frontend.frame import Frame
from se_slam_ros.frontend.frame_to_frame import pixels_between, track_frame
from se_slam_ros.frontend.start.corners import Corners, CornerTracker, seed_motions
from se_slam_ros.geometry import se3
from se_slam_ros.messages import NO_MATCH, SIGMA
from se_slam_ros.tuning import START, TRACKING


class Initialiser:
    """Chains the waiting frames together by tracking them with little trust in any depth."""

    def __init__(self) -> None:
        self.waiting: deque[Frame] = deque(maxlen=START.max_waiting)
        self.progress = 0.0
        self._corners: deque[Corners] = deque(maxlen=START.max_waiting)
        self._corner_tracker = CornerTracker()
        self._motion = np.eye(4)
        self._strictness = 1.0
        self._tried = (-START.max_waiting, 0.0)  # the frame number and parallax of the last attempt

    def repeats(self, frame: Frame) -> bool:
        """Take a frame if it shows what the last did. It will get that one's pose."""
        if still := bool(self.waiting) and frame.levels is self.waiting[-1].levels:
            self.waiting[-1].repeats.append((frame.number, frame.stamp_ns))
        return still

    def add(self, frame: Frame, image: np.ndarray) -> None:
        if len(frame.edgemap) < TRACKING.min_inliers:
            return
        frame.matches = np.full(len(frame.edgemap), NO_MATCH, np.uint16)  # any that it has lead to another frame
        slow = False
        if self.waiting:
            last = self.waiting[-1]
            frame.T_segment_camera = last.T_segment_camera
            found = track_frame(last, frame, self._motion, min_ratio=START.min_inlier_ratio)
            self._motion = found.T if found else np.eye(4)
            slow = found is not None and pixels_between(found.T, se3.IDENTITY, last) < START.slow_flow
            frame.depth[SIGMA] = np.maximum(frame.depth[SIGMA], 0.25 * depths.typical(frame.depth))
            last.forget_lookups()
        self.waiting.append(frame)
        self._corners.append(self._corner_tracker.track(image, frame.levels.mask(), slow))

    def start(self) -> list[Frame]:
        """A few frames with poses, each matched to the one before; the last is the newest, and has depths. Or none."""
        frames, parallax, turned_away = self._choose_views()
        self.progress = min(parallax / START.min_parallax, 1.0)
        number, tried_parallax = self._tried
        if (
            len(frames) < (3 if parallax > START.wide_parallax else 5)
            or parallax < START.min_parallax
            or (parallax < 1.2 * tried_parallax and frames[0].number < number + 10)
        ):
            return []
        host, *views = frames
        self._tried = host.number, parallax
        order = list(self.waiting)
        at = [order.index(frame) for frame in frames]
        links = [reduce(compose, [order[k].matches for k in range(a, b, -1)]) for a, b in pairwise(at)]
        tracked = np.array([se3.relative(view.T_segment_camera, host.T_segment_camera) for view in views])
        tracked = se3.scaled(tracked, depths.typical(host.depth))
        seeds = seed_motions(
            host.edgemap.camera, self._corners[-1], [self._corners[index] for index in at[1:]], tracked
        )
        hypotheses = Hypotheses(host.edgemap, [view.edgemap for view in views], links)
        solved = hypotheses.solve(tracked, seeds, self._strictness)
        self._strictness *= START.relaxation if turned_away else 1.0
        for view in views:
            view.forget_lookups()
        if solved is None:
            return []
        poses, host.depth = solved
        for frame, T_view_host in zip(frames, [np.eye(4), *poses], strict=True):
            frame.T_segment_camera = se3.inverse(T_view_host)
        for frame, link in zip(frames, links, strict=False):
            frame.matches = link
        return frames[::-1]

    def _choose_views(self) -> tuple[list[Frame], float, bool]:
        """The newest frame and others spread back to the farthest that it overlaps, and the parallax of that one.

        Last, whether earlier frames are out of sight already, so that waiting gains no more baseline.
        """
        if len(self.waiting) < 3:
            return [], 0.0, False
        frames: list[Frame] = []
        chain = np.arange(0, len(self.waiting[-1].edgemap), 8, dtype=np.uint16)
        for frame in reversed(self.waiting):
            if np.count_nonzero(chain != NO_MATCH) < START.min_overlap * len(chain):
                break
            frames.append(frame)
            chain = compose(chain, frame.matches)
        positions = np.array([frame.T_segment_camera[:3, 3] for frame in frames]) * depths.typical(frames[0].depth)
        baselines = np.linalg.norm(positions - positions[0], axis=1)
        farthest = int(np.argmax(baselines > min(0.9 * baselines.max(), START.wide_parallax)))
        path = np.append(0, np.cumsum(np.linalg.norm(np.diff(positions[: farthest + 1], axis=0), axis=1)))
        spread = np.unique(np.searchsorted(path, np.linspace(0, path[-1], START.views + 1)).clip(max=farthest))
        return [frames[index] for index in spread], float(baselines[farthest]), len(frames) < len(self.waiting)
