"""The tracker: a pose for each image, without ever waiting for the other stages."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from se_slam_ros.config import Config
from se_slam_ros.edges import depth as depths
from se_slam_ros.frontend.colours import InColour
from se_slam_ros.frontend.detection.markers import MarkerFinder
from se_slam_ros.frontend.frame import Detection, Frame, FrameMaker
from se_slam_ros.frontend.fusion import CAMERA, Fusion
from se_slam_ros.frontend.motion_source import MotionSource, Origin
from se_slam_ros.frontend.pose_report import PoseReporter
from se_slam_ros.frontend.relocaliser import Relocaliser
from se_slam_ros.frontend.reports import report, report_earlier, report_poses, report_start, report_still
from se_slam_ros.frontend.segment import SegmentTracker
from se_slam_ros.frontend.start.cross_check import CrossCheck
from se_slam_ros.frontend.start.initialiser import Initialiser
from se_slam_ros.frontend.step import State, Step
from se_slam_ros.geometry import se3
from se_slam_ros.geometry.camera import Camera
from se_slam_ros.messages import RHO, SIGMA, Correction, Placement, Relocalisation, TrackedFrame
from se_slam_ros.states import Event, Localisation, Phase, Scale, Validation, World, after, allows
from se_slam_ros.tuning import DEPTH_FILTER, TRACKING

FIXED = "{share:.0%} of the image moves with the camera, as a robot's own body does, and is ignored"


class Tracker:
    def __init__(self, camera: Camera, config: Config, run: int = 1, sources: Sequence[MotionSource] = ()) -> None:
        self.config = config
        self.run = run
        self.phase = Phase.STARTING
        self.has_metric_map = False  # the back end has one, in which a robot must find itself before it has a pose
        self.has_map = False  # of any kind, in which the camera should look for itself before it begins another
        self._sources = sources
        self._founder: MotionSource | None = None  # of the segment's map
        self._retracting = False  # that map, with the next report
        self._maker = FrameMaker(camera, config)
        self._markers = MarkerFinder() if config.marker else None
        self._fusion: Fusion | None = None  # with its segment, until that is lost
        self._initialiser: Initialiser | None = None  # with the frames that wait for a pose
        self._cross_check: CrossCheck | None = None
        self._relocaliser = Relocaliser(run)
        self._reporter = PoseReporter()
        self._frame: Frame | None = None  # the last that is no repeat
        self._located: Detection | None = None  # until `complete`
        self._is_incomplete = False  # it was tracked, and may yet become a prior keyframe
        self._frames = self._segments = 0

    def track(self, image: np.ndarray, stamp_ns: int) -> Step:
        return self.complete(self.locate(self.detect(image, stamp_ns)))

    def detect(
        self, image: np.ndarray, stamp_ns: int, reduction: int = 1, in_colour: InColour | None = None
    ) -> Detection:
        """Another thread may run it ahead of `locate`, which must never use the finest detector or the clock."""
        grey = self._maker.working_image(image, reduction)
        self._frames += 1
        frame = self._maker.make(grey, self._frames - 1, stamp_ns)
        if self._markers:
            frame.markers = self._markers.find(image, self.working_camera, self._maker.mask)
        return Detection(frame, grey, in_colour or _if_colour(image))

    def locate(self, detection: Detection) -> Step:
        """The pose, as soon as it is known. The step is for the other stages only after `complete`."""
        frame = detection.frame
        self._located = detection
        frame.readings = tuple(filter(None, (source.read(frame.stamp_ns) for source in self._sources)))
        frame.is_aided = any(source.is_sending for source in self._sources)
        if step := self._repeat_last(frame):
            return step
        self._frame = frame
        if self._founder and self._founder.disowns_map:
            self._retract()
        elif self._depths_give_more(frame):
            self._give_up_segment()
            self.has_map = False  # the loop closer joins the two
        elif self._fusion and self._fusion.is_lost(frame):
            self._give_up_segment()
        return self._track(detection) or self._start_from_sensor(detection) or self._recover(detection)

    def complete(self, step: Step) -> Step:
        """With the features and the colours of a prior keyframe, and with a query while the scale is degenerate."""
        detection, self._located = self._located, None
        assert detection
        if self._is_incomplete and self._fusion:
            step = self._with_features(step, detection)
        self._is_incomplete = False
        if detection.in_colour:
            step = replace(step, frames=tuple(_coloured(frame, detection) for frame in step.frames))
        return step

    def correct(self, correction: Correction) -> None:
        if self._fusion and (correction.run, correction.segment) == (self.run, self._fusion.segment.number):
            self._fusion.segment.correct(correction)
            for source in self._sources:
                source.correct(correction.estimates)

    def relocalise(self, found: Relocalisation) -> None:
        degenerate = self._fusion and self._fusion.segment.placement.scale is Scale.DEGENERATE
        if found.run == self.run and (self._initialiser or degenerate) and not self._retracting:
            self._relocaliser.answer = found

    def restart(self, T_world_camera: np.ndarray | None = None) -> None:
        """Forget the motion so far, as after a jump in time. The map stays, and the tracker looks for itself in it.

        It looks first at `T_world_camera`, if a user has said that the next image is taken there.
        """
        self._give_up_segment()
        self._initialiser = self._relocaliser.answer = None
        self._relocaliser.T_world_hint = T_world_camera

    def change_camera(self, camera: Camera) -> None:
        """Start again with a better calibration, at any size, of the same camera. Its shutter stays measured."""
        shutter = self._maker.shutter
        self._maker = FrameMaker(camera.resized(self.camera.width, self.camera.height), self.config)
        self._maker.shutter = shutter
        self.restart()

    def trouble(self) -> str:
        """Why a sensor is of no use, with the cure."""
        return next(filter(None, (source.trouble() for source in self._sources)), "")

    def warnings(self) -> list[str]:
        """Of sensors that are of use all the same."""
        return [line for source in self._sources for line in source.warnings()]

    @property
    def camera(self) -> Camera:
        return self._maker.input_camera

    @property
    def working_camera(self) -> Camera:
        """Of the edgemaps."""
        return self._maker.camera

    @property
    def resets(self) -> int:
        """How often the frame or the unit of its poses has changed."""
        return self._reporter.gauge.resets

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
        frame = self._frame
        if frame is None:
            return np.empty((0, 2)), np.empty(0)
        tracked = self._fusion is not None and self._fusion.segment.last is frame
        known = tracked & (frame.depth[SIGMA] < DEPTH_FILTER.known_sigma * frame.depth[RHO])
        zoom = self.camera.width / self.working_camera.width
        return (frame.levels[0].pixels + 0.5) * zoom - 0.5, np.where(known, frame.depth[RHO], np.nan)

    @property
    def _depth_sources(self) -> list[MotionSource]:
        return [source for source in self._sources if source.has_depths]

    def _with_features(self, step: Step, detection: Detection) -> Step:
        assert self._fusion
        if not self._fusion.view_has_changed and self._fusion.segment.take_prior_keyframe():
            step = replace(step, frames=(self._as_prior_keyframe(step.frames[0], detection, self._fusion.segment),))
        if step.degenerate:
            step = replace(step, query=self._relocaliser.query(detection, has_pose=True))
        return step

    def _as_prior_keyframe(self, sent: TrackedFrame, detection: Detection, segment: SegmentTracker) -> TrackedFrame:
        for source in self._depth_sources:
            source.complete_keyframe(segment)
        last, features = segment.last, detection.features()
        return replace(
            sent, is_prior_keyframe=True, features=features, depth=last.depth, measured_depth=last.measured_depth
        )

    def _depths_give_more(self, frame: Frame) -> bool:
        """Whether a map that began now would have the metres or the floor that this one lacks."""
        if not self._fusion or self.config.localize_only or (world := self._fusion.segment.placement.world).level:
            return False
        return any(allows(world, source.finds) and source.origin(frame) for source in self._depth_sources)

    def _repeat_last(self, frame: Frame) -> Step | None:
        """While nothing moves and no answer waits, the last frame stands for this one."""
        if self._relocaliser.answer:
            return None
        if self._fusion and self._fusion.stands_still(frame):
            self._fusion.segment.stand(frame)
            return self._with_pose(Event.TRACKED, [report_still(self._fusion.segment, frame)])
        if (
            self._initialiser
            and not (self._fusion or frame.readings or self._depth_sources)
            and self._initialiser.repeats(frame)
        ):
            return self._without_pose(self._initialiser)
        return None

    def _track(self, detection: Detection) -> Step | None:
        """From the last frame of the segment."""
        frame = detection.frame
        if not (self._fusion and self._fusion.track(frame)):
            self.phase = after(self.phase, Event.FAILED)
            return None
        segment = self._fusion.segment
        self._initialiser = None
        if step := self._check_sensor(detection, segment):
            return step
        self._relocaliser.recent.append(frame)
        if segment.placement.scale is Scale.DEGENERATE and (step := self._resume(detection, self._relocaliser.recent)):
            return step
        self._relocaliser.answer = None
        self._is_incomplete = True
        return self._with_pose(Event.TRACKED, [report(segment, frame, segment.frames[-2])])

    def _recover(self, detection: Detection) -> Step:
        """Let the frame wait with the others that have no pose: for an old map to know one, or for parallax."""
        initialiser = self._initialiser = self._initialiser or Initialiser()
        initialiser.add(detection.frame, detection.image)
        if step := self._resume(detection, initialiser.waiting) or self._start_from_parallax(detection, initialiser):
            return step
        return replace(self._without_pose(initialiser), query=self._relocaliser.query(detection, has_pose=False))

    def _resume(self, detection: Detection, frames: Iterable[Frame]) -> Step | None:
        """Go on in an old map, if the loop closer has found one of these frames in it."""
        caught_up = self._relocaliser.catch_up(frames, detection.frame, self._segments + 1)
        if caught_up is None:
            return None
        segment, tracked = caught_up
        segment.take_prior_keyframe()
        earlier = []
        if self._initialiser:
            earlier += [pose for frame in tracked[:-1] for pose in report_poses(segment, frame)]
            earlier += report_earlier(segment, tracked[0], self._initialiser.waiting)
        self._enter(segment)
        reports = [report(segment, segment.last, None, detection.features()), *earlier]
        return self._with_pose(Event.RELOCALISED, reports)

    def _start_from_parallax(self, detection: Detection, initialiser: Initialiser) -> Step | None:
        """Begin a new map, if the camera has moved enough and the loop closer has had its time."""
        if self.config.localize_only or not allows(self.phase, Event.STARTED):
            return None
        if self.has_map and self._depth_sources:  # they begin a better one, as soon as the view holds a pose
            return None
        waiting = initialiser.waiting
        if detection.frame not in waiting or len(waiting) < self._query_latency:
            return None
        keyframes = initialiser.start()
        return self._start_from_keyframes(detection, keyframes, waiting) if keyframes else None

    @property
    def _query_latency(self) -> int:
        """Frames until the loop closer has answered."""
        return max(TRACKING.query_latency, self.config.lag + 2)

    def _start_from_keyframes(self, detection: Detection, keyframes: list[Frame], waiting: Sequence[Frame]) -> Step:
        segment = self._new_map(keyframes[-1], se3.T_BODY_OPTICAL, World.ARBITRARY, Localisation.LOCALISED)
        segment.expect_motion_from(keyframes[-2])
        reports = report_start(segment, keyframes, detection.features(), waiting)
        self._enter(segment)
        return self._with_pose(Event.STARTED, reports)

    def _start_from_sensor(self, detection: Detection) -> Step | None:
        """Begin a map in metres at once, where a sensor or a user says that the camera is."""
        if not allows(self.phase, Event.STARTED) or (self.config.localize_only and not self.has_metric_map):
            return None
        frame = detection.frame
        for source in self._sources:
            if source.validation is not Validation.REJECTED and (origin := source.origin(frame)):
                break
        else:
            return None
        if origin.found is Event.SCALE_MEASURED:
            return self._start_from_depths(detection, source, origin)
        frame.T_segment_camera = origin.T_world_camera
        frame.depth = depths.flat(len(frame.edgemap), 1 / origin.scene_depth)
        localisation = Localisation.LOCALISED
        if self.has_metric_map:
            localisation = after(localisation, Event.OLDER_MAP_EXISTS)
        if self._relocaliser.T_world_hint is not None:
            frame.T_segment_camera = self._relocaliser.T_world_hint
            localisation = after(localisation, Event.HINT_GIVEN)
        segment = self._new_map(frame, np.eye(4), after(World.ARBITRARY, origin.found), localisation)
        source.found_map()
        if source.validation is Validation.CHECKING:
            self._cross_check = CrossCheck(source)
            self._cross_check.add(detection.frame, detection.image, moved=True)
        self._enter(segment, source)
        return self._with_pose(Event.STARTED, [report(segment, frame, None, detection.features())])

    def _start_from_depths(self, detection: Detection, source: MotionSource, origin: Origin) -> Step | None:
        """Like a start from parallax, it gives a frame of its own, and so waits for an old map to know the view."""
        frame = detection.frame
        waiting = self._initialiser.waiting if self._initialiser else ()
        has_waited = waiting and frame.number >= waiting[0].number + self._query_latency
        if self.config.localize_only or self._relocaliser.answer or (self.has_map and not has_waited):
            return None
        frame.T_segment_camera = origin.T_world_camera
        frame.depth = depths.flat(len(frame.edgemap), 1 / origin.scene_depth)
        segment = self._new_map(frame, np.eye(4), after(World.ARBITRARY, origin.found), Localisation.LOCALISED)
        source.found_map()
        self._enter(segment, source)
        first = report(segment, frame, None, detection.features())
        return self._with_pose(Event.STARTED, [first, *report_earlier(segment, frame, waiting)])

    def _check_sensor(self, detection: Detection, segment: SegmentTracker) -> Step | None:
        """Begin again with the camera alone, if it contradicts the sensor that began this map."""
        check = self._cross_check
        if check is None:
            return None
        moved = np.abs(segment.T_previous_last - np.eye(4)).max() > 1e-3
        keyframes = check.add(detection.frame, detection.image, moved)
        if not check.running:
            self._cross_check = None
        if not keyframes:
            return None
        if self.config.localize_only:
            self.restart()
            return Step(state=State.LOST)
        self._retracting = True
        return self._start_from_keyframes(detection, keyframes, check.initialiser.waiting)

    def _new_map(
        self, first: Frame, S_world_map: np.ndarray, world: World, localisation: Localisation
    ) -> SegmentTracker:
        number = self._segments + 1
        placement = Placement(
            map_id=self.run << 20 | number,
            S_map_segment=np.eye(4),
            S_world_map=S_world_map,
            world=world,
            localisation=localisation,
        )
        return SegmentTracker(self.run, number, first, placement)

    def _enter(self, segment: SegmentTracker, founder: MotionSource | None = None) -> None:
        self._fusion = Fusion(segment, self._sources, founder.name if founder and not founder.has_depths else CAMERA)
        self._founder = founder
        self.has_map = True
        self._segments = segment.number
        self._frame = segment.last
        self._initialiser = self._relocaliser.T_world_hint = None

    def _give_up_segment(self) -> None:
        self.phase = after(self.phase, Event.RESET)
        if self._fusion and self._fusion.segment.placement.world.level:
            self.has_metric_map = True
        if self._cross_check:
            self._cross_check.conclude(Event.RESET)
        self._fusion = self._cross_check = self._founder = None

    def _retract(self) -> None:
        had_metric_map = self.has_metric_map
        self._give_up_segment()
        self.has_metric_map = had_metric_map
        self._retracting = True

    def _without_pose(self, initialiser: Initialiser) -> Step:
        return Step(state=State.STARTING if self.phase is Phase.STARTING else State.LOST, progress=initialiser.progress)

    def _with_pose(self, event: Event, reports: list[TrackedFrame]) -> Step:
        assert self._fusion
        self.phase = after(self.phase, event)
        if samples := tuple(filter(None, (source.unsent_samples() for source in self._sources))):
            reports[0] = replace(reports[0], samples=samples)
        if self._retracting:
            reports[0] = replace(reports[0], retracted=True)
            self._retracting = False
        measuring = self._depth_sources if self._fusion.segment.last.has_sensor_depths else []
        senses_gravity = any(source.senses_gravity for source in self._sources)
        return self._reporter.step(self._fusion, tuple(each.name for each in measuring), senses_gravity, tuple(reports))


def _coloured(sent: TrackedFrame, detection: Detection) -> TrackedFrame:
    is_due = sent.is_prior_keyframe and sent.number == detection.frame.number
    return replace(sent, colours=detection.colours()) if is_due else sent


def _if_colour(image: np.ndarray) -> InColour | None:
    return (lambda: image) if image.ndim == 3 else None
