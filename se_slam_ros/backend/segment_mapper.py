"""The back end's work on the segment that the tracker is in: its window and its local graph."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import takewhile

import numpy as np

from se_slam_ros.backend.atlas.maps import Atlas, MappedPlace
from se_slam_ros.backend.closure import WholeGraph, gauge_of
from se_slam_ros.backend.drift import doubt_of
from se_slam_ros.backend.graph import pose_graph
from se_slam_ros.backend.graph.inertial_factor import InertialFactor
from se_slam_ros.backend.graph.keyframe import Keyframe, Moment
from se_slam_ros.backend.graph.prior import Prior
from se_slam_ros.backend.graph.variables import Parameters, Variable
from se_slam_ros.backend.graph.wheel_factor import WheelFactor, wheel_factor
from se_slam_ros.backend.grounding import add_wheel_factors, chain_from
from se_slam_ros.backend.inertia import Inertia
from se_slam_ros.backend.local_graph import LocalGraph
from se_slam_ros.backend.window import Window
from se_slam_ros.config import Config
from se_slam_ros.edges import depth as depths
from se_slam_ros.edges.chaining import compose
from se_slam_ros.geometry import se3
from se_slam_ros.messages import Correction, TrackedFrame, WheelReading
from se_slam_ros.motion.wheels import CALIBRATION_SIGMA
from se_slam_ros.tuning import GRAPH, IMU, SCALE, WINDOW


class SegmentMapper:
    def __init__(
        self, atlas: Atlas, frame: TrackedFrame, config: Config, calibration: Parameters, inertia: Inertia
    ) -> None:
        self.atlas, self.config, self.segment = atlas, config, (frame.run, frame.segment)
        self.window, self.graph = Window(config.window), LocalGraph()
        self.map, self.S_map_segment = atlas.resolve(frame.placement)
        self.calibration = calibration  # of the wheels
        self._calibration_prior = pose_graph.held_near(
            calibration, CALIBRATION_SIGMA / GRAPH.edge_overconfidence**0.5, calibration.values
        )
        self.inertia, self.wheels_agreed = inertia, False
        inertia.begin_segment()
        self._chain_end: Keyframe | None = None  # the newest keyframe of the stored wheel factors
        self.place: MappedPlace | None = None  # the last prior keyframe
        self.first_id, self.last_number = atlas.next_keyframe_id, -1
        self._link: np.ndarray | None = None  # from the last frame received to the newest of the window
        self._prior_due = False
        self._reference: tuple[Keyframe, np.ndarray] | None = None  # the last frame optimised, and its T_segment_camera
        self._reference_number = -1
        self._passed: dict[Moment, np.ndarray] = {}  # T_segment_camera of those since
        if frame.previous < 0 and (anchor := atlas.find(frame.anchor)):  # relocalised: that keyframe's window is ours
            self.map, self.place = anchor
            self.S_map_segment = se3.similarity(
                self.place.keyframe.T_map_camera, np.eye(4), self.place.prior.present_unit()
            )
            for keyframe in reversed(self.place.prior.keyframes[: config.window]):
                self.window.push(keyframe, None)

    @property
    def sound(self) -> bool:
        return not self.place or self.place.sound

    def needs(self, frame: TrackedFrame) -> bool:
        """Whether a frame adds enough to be optimised. Any other would be the first to leave the window."""
        if not self._reference:
            return True
        with_imu, T = bool(len(self.inertia.log)), se3.relative(self._reference[1], frame.T_segment_camera)
        if frame.number > self._reference_number + (IMU.max_skipped if with_imu else WINDOW.max_skipped):
            return True
        if with_imu and T.trace() < 2 + 2 * math.cos(IMU.max_skipped_turn):
            return True
        return math.hypot(*T[:3, 3].tolist()) * depths.typical(frame.depth) > WINDOW.min_parallax

    def pass_over(self, frame: TrackedFrame) -> None:
        """Keep the tracker's pose for a frame that is not optimised, and its matches for the next that is."""
        if not frame.pose_only:
            self._follow(frame)
            self._passed[frame.run, frame.stamp_ns] = frame.T_segment_camera
        elif self.place:
            self.place.attach({(frame.run, frame.stamp_ns): se3.moved(self.S_map_segment, frame.T_segment_camera)})

    def optimize(self, frame: TrackedFrame) -> tuple[Correction | None, MappedPlace | None]:
        """Add a frame to the window and optimise. Returns the answer, and the new prior keyframe if it became one."""
        keyframe, unit = self._insert(frame), se3.scale_of(self.S_map_segment)
        prior = self._match(frame, unit) if self.place or self._prior_due else None
        if prior is None:
            self._settle(keyframe, frame, self.window.keyframes)
            return None, None
        wheels, inertial = self._wheel_factor(prior), self.inertia.factor(prior.keyframes)
        motions, states = [factor for factor in (wheels, inertial) if factor], inertial.states[1:] if inertial else []
        self.graph.free.update(states)
        if not self.place:
            self.graph.absolute.append(gauge_of(self.map, prior))
        if self._prior_due:
            self.graph.disable_redefined(prior)
        self.graph.optimize(prior, self.config.iterations + GRAPH.prior_iterations * self._prior_due, *motions)
        place = self._keep(prior, wheels, inertial, frame) if self._prior_due else None
        self.graph.free.difference_update([] if place else states)
        self.S_map_segment = se3.similarity(keyframe.T_map_camera, frame.T_segment_camera, unit)
        self._settle(keyframe, frame, prior.views)
        depth, in_segment = frame.depth.copy(), prior.depth * np.float32(unit / prior.present_unit())
        depths.spread(keyframe.edgemap.points, prior.chosen, in_segment, depth)
        return Correction(
            run=frame.run,
            segment=frame.segment,
            number=frame.number,
            depth=depth,
            placement=self.map.placement(self.S_map_segment, self.sound),
            wheel_calibration=self.calibration.values if wheels else None,
            inertial=self.inertia.state(keyframe, inertial),
        ), place

    def own_places(self) -> list[MappedPlace]:
        newest_first = takewhile(lambda place: place.keyframe.id >= self.first_id, reversed(self.map.places.values()))
        return list(newest_first)[::-1]

    def active_places(self) -> list[MappedPlace]:
        return [self.map.places[prior.host.id] for prior in self.graph.priors]

    def restart(self, whole: WholeGraph) -> None:
        """After the whole graph has moved."""
        priors = [self._calibration_prior, self.inertia.prior]
        self.graph.restart(
            whole, self._in_use(), *(prior for prior in priors if prior.parameters[0] in self.graph.free)
        )

    def take_up_sensors(self) -> None:
        """Once its map is grounded, or has joined one that is: the readings so far become factors."""
        if not self.map.grounded:
            return
        for keyframe in {keyframe for place in self.own_places() for keyframe in place.prior.keyframes} | {
            *self.window.keyframes
        }:
            keyframe.wheels = self._trusted(keyframe.wheels)
        self._chain_end = add_wheel_factors(self.map, self.first_id, self.calibration) or self._chain_end
        if self._chain_end:
            self.graph.free.add(self.calibration)
        self.inertia.take_up(self.own_places())
        for place in self.own_places():
            if place.motions:
                place.doubt, place.sound = SCALE.min_sigma, True
        if self.inertia.end:
            self.graph.free |= {self.inertia.calibration, self.inertia.end[1]}

    def loose_poses(self) -> dict[Moment, np.ndarray]:
        """T_map_camera of the recent frames that the map does not hold yet."""
        passed = {moment: se3.moved(self.S_map_segment, T) for moment, T in self._passed.items()}
        return passed | {
            keyframe.moment: keyframe.T_map_camera for keyframe in self.window.keyframes if not keyframe.users
        }

    @contextmanager
    def following(self, place: MappedPlace) -> Iterator[None]:
        """While the stored priors are optimised or moved: all that they do not measure goes along with `place`."""
        T_before, unit = place.keyframe.T_map_camera, place.prior.present_unit()
        yield
        S = se3.similarity(place.keyframe.T_map_camera, T_before, place.prior.present_unit() / unit)
        self.S_map_segment = S @ self.S_map_segment
        for keyframe in self.window.keyframes:
            if not keyframe.users:
                keyframe.T_map_camera = se3.orthonormal(se3.moved(S, keyframe.T_map_camera))

    def _match(self, frame: TrackedFrame, unit: float) -> Prior | None:
        """The newest keyframe's prior. Where another sensor places it, it need have no views."""
        prior = self.window.match_newest(frame.depth, unit, self._prior_due)
        if not (self.map.grounded and (prior.host.wheels or self.inertia.end)):
            return prior if prior.views else None
        prior.leans_on_depths = False
        return prior

    def _wheel_factor(self, prior: Prior) -> WheelFactor | None:
        if not (self.map.grounded and prior.host.wheels):
            return None
        if self.calibration not in self.graph.free:
            self.graph.free.add(self.calibration)
            self.graph.absolute.append(self._calibration_prior)
        own = [keyframe for keyframe in prior.keyframes if keyframe.id >= self.first_id]
        return wheel_factor(chain_from(self._chain_end, own), self.calibration)

    def _trusted(self, reading: WheelReading | None) -> WheelReading | None:
        """Suspect odometry may try to give a map its scale, but must not touch one that has it from elsewhere."""
        return None if reading and reading.suspect and self.map.metric and not self.wheels_agreed else reading

    def _in_use(self) -> list[Variable]:
        ends = [*([self._chain_end] if self._chain_end else []), *(self.inertia.end or ())]
        return [*self.window.keyframes, *ends, self.calibration, self.inertia.calibration]

    def _follow(self, frame: TrackedFrame) -> None:
        self._link = (
            compose(frame.matches, self._link)
            if self._link is not None and frame.previous == self.last_number
            else None
        )
        self.last_number = frame.number

    def _insert(self, frame: TrackedFrame) -> Keyframe:
        T_map_camera = se3.orthonormal(se3.moved(self.S_map_segment, frame.T_segment_camera))
        keyframe = Keyframe(
            self.atlas.next_keyframe_id,
            (frame.run, frame.stamp_ns),
            frame.camera,
            frame.edges,
            T_map_camera,
            self._trusted(frame.wheels),
        )
        self.atlas.next_keyframe_id += 1
        self._follow(frame)
        self.window.push(keyframe, self._link)
        self.graph.free.add(keyframe)
        self._link = np.arange(len(frame.edges), dtype=np.uint16)
        self._prior_due |= frame.is_prior or (
            frame.live and not self.place and len(self.window.keyframes) > WINDOW.min_first_views
        )
        self._prior_due |= self.inertia.needs_place(keyframe)
        return keyframe

    def _keep(
        self, prior: Prior, wheels: WheelFactor | None, inertial: InertialFactor | None, frame: TrackedFrame
    ) -> MappedPlace:
        # A start has had to prove itself, and other sensors carry the scale without any depths.
        doubt = doubt_of(prior, frame.depth) if self.place and not (wheels or inertial) else SCALE.min_sigma
        sound = bool(wheels or inertial) or (self.sound and doubt <= SCALE.degenerate_sigma)
        self.place = self.map.places[prior.host.id] = MappedPlace(
            prior=prior,
            depth=prior.depth,
            features=frame.features,
            wheels=wheels,
            inertial=inertial,
            doubt=doubt,
            sound=sound,
        )
        for factor in self.place.factors:
            factor.count_as_user(+1)
        if self.map.grounded and prior.host.wheels:
            self._chain_end = prior.host
        if inertial:
            self.inertia.keep(inertial)
        self.graph.add(prior, self._in_use(), self.place.motions)
        self._prior_due = False
        return self.place

    def _settle(self, keyframe: Keyframe, frame: TrackedFrame, covisible: list[Keyframe]) -> None:
        """Trim the window, and store the frames that were passed over or have left it as ordinary frames."""
        poses = self._passed_without_drift()
        self._reference, self._passed = (keyframe, frame.T_segment_camera), {}
        self._reference_number = frame.number
        for dropped in self.window.trim(covisible, self.place.keyframe if self.place else None):
            dropped.edgemap.forget_lookup()
            if not dropped.users:
                self.graph.free.discard(dropped)
                poses[dropped.moment] = dropped.T_map_camera
        if self.place:
            self.place.attach(poses)

    def _passed_without_drift(self) -> dict[Moment, np.ndarray]:
        """T_map_camera of the frames between two optimised ones, with the tracker's drift spread over them."""
        if not self._reference:
            return {}
        before, T_segment_before = self._reference
        S_before, poses = se3.similarity(before.T_map_camera, T_segment_before, se3.scale_of(self.S_map_segment)), {}
        for index, (moment, T_segment_camera) in enumerate(self._passed.items(), 1):
            early, late = se3.moved(S_before, T_segment_camera), se3.moved(self.S_map_segment, T_segment_camera)
            poses[moment] = early @ se3.exp(se3.log(se3.relative(early, late)) * index / (len(self._passed) + 1))
        return poses
