"""The tracker: a pose for each image, without ever waiting for the other stages."""

from collections import deque
from dataclasses import dataclass, replace
from enum import Enum
from typing import NamedTuple

import numpy as np

from se_slam_ros.config import Config
from se_slam_ros.edges import depth as depths
from se_slam_ros.frontend.detection.features import detect_features
from se_slam_ros.frontend.frame import Frame, FrameMaker
from se_slam_ros.frontend.guide import Guide, scene_depth
from se_slam_ros.frontend.reports import report, report_poses, report_still
from se_slam_ros.frontend.segment import SegmentTracker
from se_slam_ros.frontend.smooth_path import SmoothPath
from se_slam_ros.frontend.start.initialiser import Initialiser
from se_slam_ros.frontend.start.probation import Probation
from se_slam_ros.geometry import se3
from se_slam_ros.geometry.camera import Camera
from se_slam_ros.messages import Correction, Placement, Query, Relocalisation, TrackedFrame
from se_slam_ros.motion.imu import Imu
from se_slam_ros.motion.wheels import Wheels
from se_slam_ros.tuning import TRACKING, WHEELS

FIXED = "{share:.0%} of the image moves with the camera, as a robot's own body does, and is ignored"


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
    drift: np.ndarray | None = None  # (6, 6) of all motions so far, likewise
    sensors: tuple[str, ...] = ()  # that gave the pose
    sound: bool = True
    metric: bool = False
    floored: bool = True  # as in `Placement`
    unit: float = 1.0  # the length in the world of the unit of its frames' depths
    frames: tuple[TrackedFrame, ...] = ()
    query: Query | None = None


class Detection(NamedTuple):
    frame: Frame
    image: np.ndarray  # grey, at the working size


class Tracker:
    def __init__(
        self, camera: Camera, config: Config, run: int = 1, wheels: Wheels | None = None, imu: Imu | None = None
    ) -> None:
        self.config, self.run = config, run
        self.wheels, self.imu = wheels or Wheels(None), imu or Imu()
        self.has_metric_map = False  # the back end has one, in which a robot must find itself before it has a pose
        self._maker = FrameMaker(camera, config)
        self._segment: SegmentTracker | None = None
        self._guide: Guide | None = None
        self._initialiser: Initialiser | None = None
        self._probation: Probation | None = None
        self._relocalisation: Relocalisation | None = None
        self._hint: np.ndarray | None = None  # T_world_camera, by a user's word
        self._frame: Frame | None = None
        self._incomplete: Detection | None = None
        self._recent: deque[Frame] = deque(
            maxlen=TRACKING.query_latency + 3
        )  # tracked frames, one of which a query may find
        self._was_metric = False
        self._count = self._segments = self._next_query = 0
        self._path = SmoothPath()

    def track(self, image: np.ndarray, stamp_ns: int) -> Step:
        return self.follow(self.detect(image, stamp_ns))

    def detect(self, image: np.ndarray, stamp_ns: int, reduction: int = 1) -> Detection:
        """Another thread may run it ahead of `follow`, which must never use the finest detector or the clock."""
        image = self._maker.working_image(image, reduction)
        self._count += 1
        return Detection(self._maker.make(image, self._count - 1, stamp_ns), image)

    def follow(self, detection: Detection) -> Step:
        return self.complete(self.locate(detection))

    def locate(self, detection: Detection) -> Step:
        """The pose, as soon as it is known. The step is for the other stages only after `complete`."""
        frame, image = detection
        frame.wheels = self.wheels.read(frame.stamp_ns)
        if step := self._stand(frame):
            return step
        self._frame = frame
        if self._guide and self._is_over(self._guide, frame):
            self.restart(keep_waiting=True)
        if self._guide and self._guide.extend(frame):
            self._initialiser, segment = None, self._guide.segment
            if step := self._check_wheels(self._guide, frame, image):
                return step
            self._recent.append(frame)
            if not segment.placement.sound and (step := self._resume(self._recent, frame, image)):
                return step
            self._incomplete, self._relocalisation = detection, None
            return self._tracked(segment, [report(segment, frame, segment.frames[-2])])
        if step := self._start_on_wheels(frame, image):
            return step

        self._initialiser = self._initialiser or Initialiser()
        self._initialiser.add(frame, image)
        step = self._resume(self._initialiser.waiting, frame, image) or self._start(self._initialiser, frame, image)
        if step:
            self._initialiser = None
            return step
        return self._waiting(self._initialiser, self._query(frame, image))

    def complete(self, step: Step) -> Step:
        """With the features of a prior keyframe, or of a query if the pose is in doubt."""
        detection, self._incomplete = self._incomplete, None
        if not (detection and self._guide):
            return step
        frame, image = detection
        if not self._guide.strange and self._guide.segment.take_prior_keyframe():
            features = detect_features(image, frame.levels.mask())
            step = replace(step, frames=(replace(step.frames[0], is_prior=True, features=features),))
        return step if step.sound else replace(step, query=self._query(frame, image))

    def correct(self, correction: Correction) -> None:
        if self._segment and (correction.run, correction.segment) == (self.run, self._segment.number):
            self._segment.correct(correction)
            self.imu.state = correction.inertial
            if correction.wheel_calibration is not None:
                self.wheels.calibration = correction.wheel_calibration
                self.wheels.proven = self.wheels.proven if self._probation else True

    def relocalise(self, found: Relocalisation) -> None:
        if found.run == self.run and (self._initialiser or (self._segment and not self._segment.placement.sound)):
            self._relocalisation = found

    def restart(self, T_world_camera: np.ndarray | None = None, keep_waiting: bool = False) -> None:
        """Forget the motion so far, as after a jump in time. The map stays, and the tracker looks for itself in it.

        It looks first at `T_world_camera`, if a user has said that the next image is taken there.
        """
        self.has_metric_map |= bool(self._segment and self._segment.placement.metric)
        self._segment = self._guide = self._probation = None
        self._hint = T_world_camera
        if not keep_waiting:
            self._initialiser = self._relocalisation = None

    def change_camera(self, camera: Camera) -> None:
        """Start again with a better calibration, at any size, of the same camera. Its shutter stays measured."""
        shutter, camera = self._maker.shutter, camera.resized(self.camera.width, self.camera.height)
        self._maker = FrameMaker(camera, self.config)
        self._maker.shutter = shutter
        self.restart()

    def trouble(self) -> str:
        """Why the odometry or the IMU is of no use, with the cure."""
        if self._guide and self._guide.distrusted:
            return (
                "the camera keeps seeing another motion than the odometry reports, and goes on alone: "
                "check the wheels' grip and encoders"
            )
        return self.wheels.trouble() or self.imu.trouble()

    @property
    def camera(self) -> Camera:
        return self._maker.input_camera

    @property
    def working_camera(self) -> Camera:
        """Of the edgemaps."""
        return self._maker.camera

    @property
    def readout(self) -> float:
        """Seconds that a rolling shutter takes, or 0 while there seems to be none."""
        return self._maker.shutter.readout

    @property
    def fixed_share(self) -> float:
        """Of the image, that is known to be fixed in it and is ignored."""
        return self._maker.fixtures.share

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

    def _stand(self, frame: Frame) -> Step | None:
        """While nothing moves and no answer waits, the last frame stands for this one."""
        if self._relocalisation:
            return None
        if self._guide and self._guide.stands(frame):
            self._guide.segment.stand(frame)
            return self._tracked(self._guide.segment, [report_still(self._guide.segment, frame)])
        if self._initialiser and not (self._guide or frame.wheels) and self._initialiser.repeats(frame):
            return self._waiting(self._initialiser, None)
        return None

    def _waiting(self, initialiser: Initialiser, query: Query | None) -> Step:
        return Step(state=State.LOST if self._segments else State.STARTING, progress=initialiser.progress, query=query)

    def _start(self, initialiser: Initialiser, frame: Frame, image: np.ndarray) -> Step | None:
        """Begin a new map, if the camera has moved enough."""
        if (
            self.config.localize_only
            or self._segment
            or frame not in initialiser.waiting
            or len(initialiser.waiting) < max(TRACKING.query_latency, self.config.lag + 2)
        ):
            return None
        keyframes = initialiser.start()
        return self._begin_map(initialiser, keyframes, image) if keyframes else None

    def _begin_map(self, initialiser: Initialiser, keyframes: list[Frame], image: np.ndarray) -> Step:
        frame = keyframes[-1]
        segment = self._new_segment(frame, se3.T_BODY_OPTICAL, metric=False)
        segment.expect_motion_from(keyframes[-2])
        reports = [
            report(segment, new, old, live=False) for old, new in zip([None, *keyframes], keyframes[:-1], strict=False)
        ]
        reports.append(report(segment, frame, keyframes[-2], detect_features(image, frame.levels.mask())))
        reports += self._track_back(segment, initialiser, frame, {keyframe.number for keyframe in keyframes})
        return self._tracked(segment, reports)

    def _start_on_wheels(self, frame: Frame, image: np.ndarray) -> Step | None:
        """Begin a map in metres at once, where the odometry or a user says that the robot is."""
        useless = self.wheels.proven is False or (self.config.localize_only and not self.has_metric_map)
        if self._segment or not frame.wheels or useless:
            return None
        hint, self._initialiser = self._hint, None
        frame.T_segment_camera = self.wheels.camera_pose(frame.wheels) if hint is None else hint
        frame.depth = depths.flat(len(frame.edgemap), 1 / scene_depth(self.wheels))
        segment = self._new_segment(frame, np.eye(4), metric=True)
        segment.placement = replace(segment.placement, found=not self.has_metric_map, hinted=hint is not None)
        segment.covariance = np.zeros((6, 6))
        if not self.wheels.proven:
            self._probation = Probation(self.wheels)
            self._probation.contradiction(frame, image, moved=True)
        return self._tracked(segment, [report(segment, frame, None, detect_features(image, frame.levels.mask()))])

    def _check_wheels(self, guide: Guide, frame: Frame, image: np.ndarray) -> Step | None:
        """Begin again with the camera alone, if it contradicts the wheels that began this map."""
        if not (probation := self._probation):
            return None
        moved = np.abs(guide.segment.T_previous_last - np.eye(4)).max() > 1e-3
        keyframes = probation.contradiction(frame, image, moved)
        if probation.over:
            self._probation, self.wheels.proven = None, not keyframes
        if not keyframes:
            return None
        self._frame, self.wheels.calibration = keyframes[-1], np.zeros(6)
        if self.config.localize_only:
            self.restart()
            return Step(state=State.LOST)
        for keyframe in keyframes:
            keyframe.wheels = keyframe.wheels and replace(keyframe.wheels, suspect=True)
        keyframes[-1].shutter = frame.shutter
        step = self._begin_map(probation.initialiser, keyframes, image)
        return replace(step, frames=(replace(step.frames[0], retracted=True), *step.frames[1:]))

    def _new_segment(self, first: Frame, S_world_map: np.ndarray, metric: bool) -> SegmentTracker:
        """In a new map."""
        self._segments += 1
        placement = Placement(
            map_id=self.run << 20 | self._segments, S_map_segment=np.eye(4), S_world_map=S_world_map, metric=metric
        )
        return SegmentTracker(self.run, self._segments, first, placement)

    @staticmethod
    def _is_over(guide: Guide, frame: Frame) -> bool:
        last = guide.segment.last
        if guide.segment.placement.metric and guide.has_read and not guide.distrusted:
            return guide.carried or (not frame.wheels and frame.stamp_ns > last.stamp_ns + WHEELS.max_outage_ns)
        return frame.number > guide.segment.placed + TRACKING.max_failures

    def _resume(self, frames: deque[Frame], frame: Frame, image: np.ndarray) -> Step | None:
        """Go on in an old map, from the waiting frame that the loop closer has found in it."""
        found, self._relocalisation = self._relocalisation, None
        waiting = [old for old in frames if found and old.number >= found.number]
        if (
            not found
            or len(waiting) < 2
            or waiting[0].number != found.number
            or waiting[0].depth.shape != found.depth.shape
        ):
            return None
        first, *later = (replace(old) for old in waiting)  # copies, so that a failure leaves the waiting frames be
        first.T_segment_camera, first.depth = found.T_keyframe_camera, found.depth
        segment = SegmentTracker(self.run, self._segments + 1, first, found.placement, found.keyframe)
        tracked = [first, *(new for new in later if segment.extend(new))]
        if segment.last.number != frame.number:
            return None
        self._segments, self._frame = segment.number, segment.last
        segment.take_prior_keyframe()
        reports = [report(segment, segment.last, None, detect_features(image, frame.levels.mask()))]
        if self._initialiser:
            reports += [pose for old in tracked[:-1] for pose in report_poses(segment, old)]
            reports += self._track_back(segment, self._initialiser, first, set())
        self._recent.clear()
        return self._tracked(segment, reports)

    def _track_back(
        self, segment: SegmentTracker, initialiser: Initialiser, first: Frame, known: set[int]
    ) -> list[TrackedFrame]:
        """Give their poses to the frames that waited before `first`, by tracking them backwards."""
        backwards, reports, failures = SegmentTracker(self.run, segment.number, first, segment.placement), [], 0
        for frame in (replace(old) for old in reversed(initialiser.waiting) if old.number < first.number):
            failures = 0 if backwards.extend(frame) else failures + 1
            if failures > TRACKING.max_failures:
                break
            if not failures:
                reports += report_poses(segment, frame, frame.number in known)
        return reports

    def _query(self, frame: Frame, image: np.ndarray) -> Query | None:
        if frame.number < self._next_query or len(frame.edgemap) < TRACKING.min_inliers:
            return None
        self._next_query = frame.number + TRACKING.query_period
        features = detect_features(image, frame.levels.mask())
        edges, camera = frame.edgemap.edges, self._maker.camera
        return Query(
            run=self.run,
            number=frame.number,
            camera=camera,
            edges=edges,
            features=features,
            T_world_guess=self._hint,
            sound_only=not self._initialiser,
        )

    def _tracked(self, segment: SegmentTracker, reports: list[TrackedFrame]) -> Step:
        if not self._guide or segment is not self._segment:
            self.imu.state = self.imu.state and replace(self.imu.state, velocity=None, gravity=None)
            self._segment, self._guide, self._hint = segment, Guide(self.wheels, self.imu, segment), None
        if imu := self.imu.unsent():
            reports[0] = replace(reports[0], imu=imu)
        placement, S_world_segment = segment.placement, segment.S_world_segment
        scale, T_world_camera = se3.scale_of(S_world_segment), se3.moved(S_world_segment, segment.last.T_segment_camera)
        self._path.advance(segment.T_previous_last, segment.covariance, scale, placement.sound)
        if placement.metric and not self._was_metric and self.imu.state:  # an autopilot needs it level
            self._path.T_smooth_camera, self._path.drift = T_world_camera, self._path.covariance
        self._was_metric |= placement.metric
        return Step(
            state=State.TRACKING if placement.found else State.LOST,
            sensors=self._guide.sensors if placement.found else (),
            T_world_camera=T_world_camera if placement.found else None,
            T_smooth_camera=self._path.T_smooth_camera,
            covariance=self._path.covariance,
            drift=self._path.drift,
            sound=placement.sound,
            metric=placement.metric,
            floored=placement.floored,
            unit=scale,
            frames=tuple(reports),
        )
