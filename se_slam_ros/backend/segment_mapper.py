"""The back end's work on the segment that the tracker is in: its window and its local graph."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from se_slam_ros.backend.atlas.cloud import inherited_colours
from se_slam_ros.backend.atlas.maps import Atlas, Map, MappedPlace
from se_slam_ros.backend.closure import WholeGraph, gauge_of
from se_slam_ros.backend.factor_source import FactorSource, MappedSegment, Spacing
from se_slam_ros.backend.graph.keyframe import Keyframe, Moment, count_users
from se_slam_ros.backend.graph.prior import RelativePrior
from se_slam_ros.backend.graph.scale import ScaleStep, carried_sigma
from se_slam_ros.backend.graph.sensor_factor import SensorFactor
from se_slam_ros.backend.graph.variables import Parameters, Variable
from se_slam_ros.backend.local_graph import LocalGraph
from se_slam_ros.backend.reinitialisation import Reinitialisation, reinitialise
from se_slam_ros.backend.window import Window
from se_slam_ros.config import Config
from se_slam_ros.edges import depth as depths
from se_slam_ros.edges.chaining import compose
from se_slam_ros.geometry import se3
from se_slam_ros.messages import Correction, TrackedFrame
from se_slam_ros.states import Event, Scale, after
from se_slam_ros.tuning import GRAPH, SCALE, WINDOW

SensorFactors = dict[str, SensorFactor]  # by the sensor's name


class Reference(NamedTuple):
    """The last frame that was optimised."""

    keyframe: Keyframe
    number: int
    T_segment_camera: np.ndarray


class SegmentMapper:
    def __init__(self, atlas: Atlas, frame: TrackedFrame, config: Config, sources: Sequence[FactorSource]) -> None:
        map_, self.S_map_segment = atlas.resolve(frame.placement)
        self.segment = MappedSegment(
            run=frame.run,
            number=frame.segment,
            first_id=atlas.next_keyframe_id,
            began_ns=frame.stamp_ns,
            map=map_,
            retracts=frame.retracted,
        )
        self.window = Window(config.window)
        self.graph = LocalGraph()
        self.place: MappedPlace | None = None  # the last prior keyframe
        self.last_number = -1  # of the frames received
        self._atlas = atlas
        self._iterations = config.iterations
        self._sources = sources
        self._matches_to_window: np.ndarray | None = None  # from the last frame received to the newest of the window
        self._place_due = False
        self._reinitialisation: Reinitialisation | None = None  # of the newest keyframe
        self._reinitialisations = 0
        self._place_was_reinitialised = False  # the last place came from one
        self._reference: Reference | None = None
        self._skipped: dict[Moment, np.ndarray] = {}  # T_segment_camera of the frames since then
        known = atlas.find(frame.relocalised_against) if frame.previous < 0 else None
        if known:  # relocalised: that keyframe's window is ours
            self.segment.map, self.place = known
            unit = self.place.prior.present_unit()
            self.S_map_segment = se3.similarity(self.place.keyframe.T_map_camera, np.eye(4), unit)
            for keyframe in reversed(self.place.prior.keyframes[: config.window]):
                self.window.push(keyframe, None)
        for source in sources:
            source.begin_segment(self.segment)

    @property
    def map(self) -> Map:
        return self.segment.map

    def optimize(self, frame: TrackedFrame) -> tuple[Correction | None, MappedPlace | None]:
        """One step of the paper's algorithm (VIII-F). Returns the answer, and the frame's place if it became one."""
        keyframe = self._add_to_window(frame)
        unit = se3.scale_of(self.S_map_segment)
        sensors = [source for source in self._sources if self.map.aligned and source.measures(keyframe)]
        is_aided = bool(sensors) or frame.measured_depth is not None
        self._reinitialisation = None if is_aided else self._reinitialise(frame, unit)
        prior = self._match(frame, unit, bool(sensors))
        if prior is None:
            self._trim_window(keyframe, frame, self.window.keyframes)
            return None, None
        factors = self._sensor_factors(prior, sensors)
        step = self._scale_step(prior)
        self._solve(prior, step, factors)
        place = self._keep(frame, prior, step, factors, sensors) if self._place_due else None
        if not place:
            self.graph.free -= {state for factor in factors.values() for state in factor.states[1:]}
        self.S_map_segment = se3.similarity(keyframe.T_map_camera, frame.T_segment_camera, unit)
        self._trim_window(keyframe, frame, prior.views)
        return self._correction(frame, prior, factors, unit), place

    def needs(self, frame: TrackedFrame, is_newest: bool) -> bool:
        """Whether a frame adds enough to be optimised. Any other would be the first to leave the window."""
        if frame.pose_only:
            return False
        if frame.is_prior_keyframe or not self.place:
            return True
        if not (is_newest and self._reference):
            return is_newest
        spacings = (source.spacing for source in self._sources)
        spacing = next(filter(None, spacings), Spacing(WINDOW.max_skipped, math.pi))
        T = se3.relative(self._reference.T_segment_camera, frame.T_segment_camera)
        return (
            frame.number > self._reference.number + spacing.max_skipped
            or se3.turns_more_than(T, spacing.max_turn)
            or math.hypot(*T[:3, 3].tolist()) * depths.typical(frame.depth) > WINDOW.min_parallax
        )

    def skip(self, frame: TrackedFrame) -> None:
        """Keep the tracker's pose for a frame that is not optimised, and its matches for the next that is."""
        moment = Moment(frame.run, frame.stamp_ns)
        if not frame.pose_only:
            self._extend_matches(frame)
            self._skipped[moment] = frame.T_segment_camera
        elif self.place:
            self.place.attach({moment: se3.moved(self.S_map_segment, frame.T_segment_camera)})

    def active_places(self) -> list[MappedPlace]:
        return [self.map.places[prior.host.id] for prior in self.graph.priors]

    def remarginalise(self, whole: WholeGraph, *guesses: ScaleStep) -> None:
        """After the whole graph has been optimised, with these `guesses`."""
        priors = [source.calibration_prior() for source in self._sources if source.calibration in self.graph.free]
        self.graph.remarginalise(whole, self._in_use(), *priors, *guesses)

    def backfill_sensors(self) -> None:
        """Once its map is aligned, or has joined one that is: the readings so far become factors."""
        if not self.map.aligned:
            return
        for source in self._sources:
            source.backfill()
            if source.chain_end:
                states = (variable for variable in source.chain_end if isinstance(variable, Parameters))
                self.graph.free |= {source.calibration, *states}

    def unattached_poses(self) -> dict[Moment, np.ndarray]:
        """T_map_camera of the recent frames that the map does not hold yet."""
        skipped = {moment: se3.moved(self.S_map_segment, T) for moment, T in self._skipped.items()}
        return skipped | {k.moment: k.T_map_camera for k in self.window.keyframes if not k.users}

    @contextmanager
    def moving_with(self, place: MappedPlace) -> Iterator[None]:
        """While the stored priors are optimised or moved: all that they do not measure goes along with `place`."""
        T_before = place.keyframe.T_map_camera
        unit = place.prior.present_unit()
        yield
        S = se3.similarity(place.keyframe.T_map_camera, T_before, place.prior.present_unit() / unit)
        self.S_map_segment = S @ self.S_map_segment
        for keyframe in self.window.keyframes:
            if not keyframe.users:
                keyframe.T_map_camera = se3.orthonormal(se3.moved(S, keyframe.T_map_camera))

    def _add_to_window(self, frame: TrackedFrame) -> Keyframe:
        keyframe = Keyframe(
            id=self._atlas.next_keyframe_id,
            moment=Moment(frame.run, frame.stamp_ns),
            camera=frame.camera,
            edges=frame.edges,
            T_map_camera=se3.orthonormal(se3.moved(self.S_map_segment, frame.T_segment_camera)),
            readings=frame.readings,
        )
        self._atlas.next_keyframe_id += 1
        self._extend_matches(frame)
        self.window.push(keyframe, self._matches_to_window)
        self.graph.free.add(keyframe)
        self._matches_to_window = np.arange(len(frame.edges), dtype=np.uint16)
        lacks_first = frame.live and not self.place and len(self.window.keyframes) > WINDOW.min_first_views
        if frame.is_prior_keyframe or lacks_first or any(source.needs_place(keyframe) for source in self._sources):
            self._place_due = True
        return keyframe

    def _extend_matches(self, frame: TrackedFrame) -> None:
        if self._matches_to_window is not None:
            self._matches_to_window = (
                compose(frame.matches, self._matches_to_window) if frame.previous == self.last_number else None
            )
        self.last_number = frame.number

    def _reinitialise(self, frame: TrackedFrame, unit: float) -> Reinitialisation | None:
        """At each place, if the window has settled in a false minimum. It has not, if a loop has just confirmed it."""
        places = self.active_places()[-2:]
        if not (self._place_due and places):
            return None
        guessed = places[-1].scale_sigma > SCALE.lost_sigma and not self._place_was_reinitialised
        restart = None if places[-1].loop_steps else reinitialise(self.window, frame, unit, places, guessed)
        self._place_was_reinitialised = restart is not None
        self._reinitialisations += self._place_was_reinitialised
        return restart

    def _match(self, frame: TrackedFrame, unit: float, has_sensor_pose: bool) -> RelativePrior | None:
        """The newest keyframe's prior. It needs no views if a sensor has measured its pose, or begins the map."""
        if not (self.place or self._place_due):
            return None
        depth, max_views = (
            (self._reinitialisation.depth, self._reinitialisation.view_count)
            if self._reinitialisation
            else (frame.depth, None)
        )
        prior = self.window.match_newest(depth, unit, self._place_due, max_views)
        if frame.measured_depth is not None:
            prior.measured_depth = frame.measured_depth.take(prior.chosen, axis=1)
        if has_sensor_pose or prior.is_rigid:
            prior.tracker_depth = None
        is_first = prior.is_rigid and not self.place
        return prior if prior.views or has_sensor_pose or is_first else None

    def _sensor_factors(self, prior: RelativePrior, sensors: list[FactorSource]) -> SensorFactors:
        """Each from the last place to the newest keyframe. Their variables join the graph."""
        factors = {}
        for source in sensors:
            if source.calibration not in self.graph.free:
                self.graph.free.add(source.calibration)
                self.graph.absolute.append(source.calibration_prior())
            if factor := source.factor(prior.keyframes):
                self.graph.free.update(factor.states[1:])
                factors[source.name] = factor
        return factors

    def _scale_step(self, prior: RelativePrior) -> ScaleStep | None:
        """From the last place to a new one. The scale of any other prior is held."""
        if not self._place_due or prior.tracker_depth is None:
            return None
        self.graph.free.add(prior.scale)
        if not self.place:
            return None
        sigma = carried_sigma(prior.tracker_depth, prior.seen_from(self.place.keyframe))
        return ScaleStep(
            self.place.prior.scale,
            prior.scale,
            max(sigma, self._reinitialisation.scale_sigma) if self._reinitialisation else sigma,
        )

    def _solve(self, prior: RelativePrior, step: ScaleStep | None, factors: SensorFactors) -> None:
        if not self.place:
            self.graph.absolute.append(gauge_of(self.map, prior))
        iterations = self._iterations
        if prior.tracker_depth is not None and carried_sigma(prior.tracker_depth) > SCALE.firm_sigma:
            iterations += GRAPH.seed_iterations
        if self._place_due:
            self.graph.disable_redefined(prior)
            iterations += GRAPH.prior_iterations
        self.graph.optimize(prior, iterations, *factors.values(), *([step] if step else []))
        prior.tracker_depth = None

    def _keep(
        self,
        frame: TrackedFrame,
        prior: RelativePrior,
        step: ScaleStep | None,
        factors: SensorFactors,
        sensors: list[FactorSource],
    ) -> MappedPlace:
        place = MappedPlace(prior=prior, depth=prior.depth, features=frame.features, scale_step=step)
        place.colours = frame.colours if frame.is_prior_keyframe else inherited_colours(prior, self.place)
        place.ranges = frame.ranges if prior.is_rigid else None  # or else the camera has yet to confirm them
        count_users(prior.keyframes, +1)
        if self.place and step:
            place.scale_sigma = step.sigma
            weak = place.scale_sigma > SCALE.degenerate_sigma
            place.scale = after(self.place.scale, Event.WEAK_LINK) if weak else self.place.scale
        for name, factor in factors.items():
            place.add_factor(name, factor)
        for source in sensors:
            source.keep(prior.host, factors.get(source.name))
        self.place = self.map.places[prior.host.id] = place
        self.graph.add(place, self._in_use())
        self._place_due = False
        return place

    def _correction(self, frame: TrackedFrame, prior: RelativePrior, factors: SensorFactors, unit: float) -> Correction:
        depth = frame.depth.copy()
        in_segment = prior.depth * np.float32(unit / prior.present_unit())
        depths.spread(prior.host.edgemap.points, prior.chosen, in_segment, depth)
        estimates = (source.estimate(prior.host, factors.get(source.name)) for source in self._sources)
        return Correction(
            run=frame.run,
            segment=frame.segment,
            number=frame.number,
            depth=depth,
            placement=self.map.placement(self.S_map_segment, self.place.scale if self.place else Scale.TIED),
            reinitialisations=self._reinitialisations,
            estimates=tuple(filter(None, estimates)),
        )

    def _in_use(self) -> list[Variable]:
        of_sensors = [variable for source in self._sources for variable in (source.calibration, *source.chain_end)]
        return [*self.window.keyframes, *of_sensors]

    def _trim_window(self, keyframe: Keyframe, frame: TrackedFrame, covisible: list[Keyframe]) -> None:
        """The keyframes that leave it, and the frames that were skipped, are stored as ordinary frames."""
        poses = self._skipped_without_drift()
        if self._reinitialisation:
            poses |= {moment: keyframe.T_map_camera @ T for moment, T in self._reinitialisation.frames.items()}
        self._reference = Reference(keyframe, frame.number, frame.T_segment_camera)
        self._skipped = {}
        for dropped in self.window.trim(covisible, self.place.keyframe if self.place else None):
            dropped.edgemap.forget_lookup()
            if not dropped.users:
                self.graph.free.discard(dropped)
                poses[dropped.moment] = dropped.T_map_camera
        if self.place:
            self.place.attach(poses)

    def _skipped_without_drift(self) -> dict[Moment, np.ndarray]:
        """T_map_camera of the frames between two optimised ones, with the tracker's drift spread over them."""
        if not (before := self._reference):
            return {}
        unit = se3.scale_of(self.S_map_segment)
        S_before = se3.similarity(before.keyframe.T_map_camera, before.T_segment_camera, unit)
        poses = {}
        for index, (moment, T_segment_camera) in enumerate(self._skipped.items(), 1):
            early = se3.moved(S_before, T_segment_camera)
            late = se3.moved(self.S_map_segment, T_segment_camera)
            poses[moment] = se3.between(early, late, index / (len(self._skipped) + 1))
        return poses


@contextmanager
def moving_with(mapper: SegmentMapper | None) -> Iterator[None]:
    """`SegmentMapper.moving_with` its last place, if there is one."""
    if mapper and mapper.place:
        with mapper.moving_with(mapper.place):
            yield
    else:
        yield
