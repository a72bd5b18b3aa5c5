"""The tracker: a pose for each image, without ever waiting for the other stages."""

from dataclasses import dataclass, replace
from enum import Enum
from typing import NamedTuple

import numpy as np

from se_slam_ros.config import Config
from se_slam_ros.frontend.detection.features import detect_features
from se_slam_ros.frontend.frame import Frame, FrameMaker
from se_slam_ros.frontend.frame_to_frame import MIN_INLIERS
from se_slam_ros.frontend.segment import SegmentTracker
from se_slam_ros.frontend.start.initialiser import Initialiser
from se_slam_ros.geometry import se3
from se_slam_ros.geometry.camera import Camera
from se_slam_ros.messages import FEATURE, Correction, Placement, Query, Relocalisation, TrackedFrame

PATIENCE = 10  # frames that may fail, as in a flash or a blur, before the segment is given up
QUERY_PERIOD = 3  # frames
HEAD_START = 9  # frames that a query's answer may take, before which no new map is begun


class State(str, Enum):
    STARTING = "starting"
    TRACKING = "tracking"
    LOST = "lost"

    def __str__(self) -> str:
        return self.value


@dataclass(frozen=True, kw_only=True)
class Step:
    """What came of one image."""

    state: State
    progress: float = 1.0  # of the motion that a start needs
    T_world_camera: np.ndarray | None = None
    T_smooth_camera: np.ndarray | None = None  # the same motion without jumps
    covariance: np.ndarray | None = None  # (6, 6) of the motion since the last pose, in the camera's axes
    metric: bool = False
    unit: float = 1.0  # the length in the world of the unit of its frames' depths
    frames: tuple[TrackedFrame, ...] = ()
    query: Query | None = None


class Detection(NamedTuple):
    frame: Frame
    image: np.ndarray  # grey, at the working size


class Tracker:
    def __init__(self, camera: Camera, config: Config, run: int = 1) -> None:
        self.config, self.run = config, run
        self._maker = FrameMaker(camera, config)
        self._segment: SegmentTracker | None = None
        self._initialiser: Initialiser | None = None
        self._relocalisation: Relocalisation | None = None
        self._frame: Frame | None = None
        self._count = self._segments = self._next_query = 0
        self._T_smooth_camera = se3.T_BODY_OPTICAL

    def track(self, image: np.ndarray, stamp_ns: int) -> Step:
        return self.follow(self.detect(image, stamp_ns))

    def detect(self, image: np.ndarray, stamp_ns: int) -> Detection:
        """Another thread may run it ahead of `follow`, which must never use the finest detector or the clock."""
        image = self._maker.working_image(image)
        self._count += 1
        return Detection(self._maker.make(image, self._count - 1, stamp_ns), image)

    def follow(self, detection: Detection) -> Step:
        frame, image = detection
        self._frame = frame
        if self._segment and frame.number > self._segment.last.number + PATIENCE:
            self._segment = None
        if self._segment and self._segment.extend(frame):
            self._initialiser = None
            previous = self._segment.frames[-2]
            features = detect_features(image, self._maker.mask) if self._segment.take_prior_keyframe() else None
            return self._tracked(self._segment, previous, [self._report(self._segment, frame, previous, features)])

        self._initialiser = self._initialiser or Initialiser(self._maker.mask)
        self._initialiser.add(frame, image)
        step = self._resume(self._initialiser, frame, image) or self._start(self._initialiser, frame, image)
        if step:
            self._initialiser = None
            return step
        state = State.LOST if self._segments else State.STARTING
        return Step(state=state, progress=self._initialiser.progress, query=self._query(frame, image))

    def correct(self, correction: Correction) -> None:
        if self._segment and (correction.run, correction.segment) == (self.run, self._segment.number):
            self._segment.correct(correction)

    def relocalise(self, found: Relocalisation) -> None:
        if found.run == self.run and self._initialiser:
            self._relocalisation = found

    def restart(self) -> None:
        """Forget the motion so far, as after a jump in time. The map stays, and the tracker looks for itself in it."""
        self._segment = self._initialiser = self._relocalisation = None

    @property
    def edgepoint_count(self) -> int:
        return len(self._frame.edgemap) if self._frame else 0

    def edgepoints(self) -> tuple[np.ndarray, np.ndarray]:
        """The last frame's edgepoints: pixels (N, 2) of the input image, and inverse depths that are NaN if unknown."""
        if self._frame is None:
            return np.empty((0, 2)), np.empty(0)
        rho, sigma = self._frame.depth
        tracked = self._segment is not None and self._segment.last is self._frame
        scale = self._maker.input_camera.width / self._maker.camera.width
        return (self._frame.levels[0].pixels + 0.5) * scale - 0.5, np.where(tracked & (sigma < 0.3 * rho), rho, np.nan)

    def _start(self, initialiser: Initialiser, frame: Frame, image: np.ndarray) -> Step | None:
        """Begin a new map, if the camera has moved enough."""
        if (
            self.config.localize_only
            or self._segment
            or frame not in initialiser.waiting
            or len(initialiser.waiting) < max(HEAD_START, self.config.lag + 2)
        ):
            return None
        keyframes = initialiser.start()
        if not keyframes:
            return None
        self._segments += 1
        placement = Placement(
            map_id=self.run << 20 | self._segments,
            S_map_segment=np.eye(4),
            S_world_map=se3.T_BODY_OPTICAL,
            metric=False,
        )
        segment = SegmentTracker(self._segments, frame, placement)
        segment.expect_motion_from(keyframes[-2])
        reports = [
            self._report(segment, new, old, live=False)
            for old, new in zip([None, *keyframes], keyframes[:-1], strict=False)
        ]
        reports.append(self._report(segment, frame, keyframes[-2], detect_features(image, self._maker.mask)))
        reports += self._track_back(segment, initialiser, frame, {keyframe.number for keyframe in keyframes})
        return self._tracked(segment, frame, reports)

    def _resume(self, initialiser: Initialiser, frame: Frame, image: np.ndarray) -> Step | None:
        """Go on in an old map, from the waiting frame that the loop closer has found in it."""
        found, self._relocalisation = self._relocalisation, None
        waiting = [old for old in initialiser.waiting if found and old.number >= found.number]
        if (
            not found
            or len(waiting) < 2
            or waiting[0].number != found.number
            or waiting[0].depth.shape != found.depth.shape
        ):
            return None
        first, *later = (replace(old) for old in waiting)  # copies, so that a failure leaves the waiting frames be
        first.T_segment_camera, first.depth = found.T_keyframe_camera, found.depth
        segment = SegmentTracker(self._segments + 1, first, found.placement, found.keyframe)
        tracked = [first, *(new for new in later if segment.extend(new))]
        if segment.last.number != frame.number:
            return None
        self._segments, self._frame = segment.number, segment.last
        segment.take_prior_keyframe()
        reports = [self._report(segment, segment.last, None, detect_features(image, self._maker.mask))]
        reports += [self._report_pose(segment, old) for old in tracked[:-1]]
        reports += self._track_back(segment, initialiser, first, set())
        return self._tracked(segment, segment.last, reports)

    def _track_back(
        self, segment: SegmentTracker, initialiser: Initialiser, first: Frame, known: set[int]
    ) -> list[TrackedFrame]:
        """Give their poses to the frames that waited before `first`, by tracking them backwards."""
        backwards, reports, failures = SegmentTracker(segment.number, first, segment.placement), [], 0
        for frame in (replace(old) for old in reversed(initialiser.waiting) if old.number < first.number):
            failures = 0 if backwards.extend(frame) else failures + 1
            if failures > PATIENCE:
                break
            if not failures and frame.number not in known:
                reports.append(self._report_pose(segment, frame))
        return reports

    def _query(self, frame: Frame, image: np.ndarray) -> Query | None:
        if frame.number < self._next_query or len(frame.edgemap) < MIN_INLIERS:
            return None
        self._next_query = frame.number + QUERY_PERIOD
        features = detect_features(image, self._maker.mask)
        return Query(
            run=self.run, number=frame.number, camera=self._maker.camera, edges=frame.edgemap.edges, features=features
        )

    def _report(
        self,
        segment: SegmentTracker,
        frame: Frame,
        previous: Frame | None,
        features: np.ndarray | None = None,
        live: bool = True,
    ) -> TrackedFrame:
        """The message of a frame, which is a prior keyframe if it has `features`."""
        return TrackedFrame(
            run=self.run,
            segment=segment.number,
            number=frame.number,
            stamp_ns=frame.stamp_ns,
            camera=self._maker.camera,
            edges=frame.edgemap.edges,
            depth=frame.depth,
            previous=previous.number if previous else -1,
            matches=frame.matches,
            T_segment_camera=frame.T_segment_camera,
            is_prior=features is not None,
            features=np.empty(0, FEATURE) if features is None else features,
            anchor=segment.anchor,
            live=live,
            map_id=segment.placement.map_id,
            S_map_segment=segment.placement.S_map_segment,
        )

    def _report_pose(self, segment: SegmentTracker, frame: Frame) -> TrackedFrame:
        whole = self._report(segment, frame, None, live=False)
        return replace(
            whole, edges=whole.edges[:0].copy(), depth=whole.depth[:, :0].copy(), matches=whole.matches[:0].copy()
        )

    def _tracked(self, segment: SegmentTracker, previous: Frame, reports: list[TrackedFrame]) -> Step:
        self._segment = segment
        S_world_segment = segment.placement.S_world_map @ segment.placement.S_map_segment
        scale, T_segment_camera = se3.scale_of(S_world_segment), segment.last.T_segment_camera
        motion = se3.scaled(se3.relative(previous.T_segment_camera, T_segment_camera), scale)
        self._T_smooth_camera = se3.orthonormal(self._T_smooth_camera @ motion)
        units = np.array([scale, scale, scale, 1.0, 1.0, 1.0])
        return Step(
            state=State.TRACKING,
            T_world_camera=se3.moved(S_world_segment, T_segment_camera),
            T_smooth_camera=self._T_smooth_camera,
            covariance=np.linalg.inv(segment.information) * units * units[:, None],
            metric=segment.placement.metric,
            unit=scale,
            frames=tuple(reports),
        )
