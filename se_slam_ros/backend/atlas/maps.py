"""All that the back end keeps: maps, each made of prior keyframes, loop priors and the poses of ordinary frames."""

from collections.abc import Container
from dataclasses import dataclass, field

import numpy as np

from se_slam_ros.backend.atlas.pose_log import PoseLog, Poses, thin
from se_slam_ros.backend.graph.keyframe import Keyframe, Moment, count_users
from se_slam_ros.backend.graph.prior import RelativePrior
from se_slam_ros.backend.graph.scale import ScaleStep
from se_slam_ros.backend.graph.sensor_factor import SensorFactor
from se_slam_ros.geometry import se3
from se_slam_ros.messages import Kind, Placement, one_of
from se_slam_ros.result import Trajectory
from se_slam_ros.states import Event, Localisation, Scale, World, after
from se_slam_ros.tuning import SCALE


@dataclass(eq=False, kw_only=True)
class MappedPlace:
    """A prior keyframe, with what hangs on it. Lengths are in the unit of its prior."""

    prior: RelativePrior
    depth: np.ndarray  # (2, N) of all its edgepoints, also those that a later keyframe took over
    features: np.ndarray
    colours: np.ndarray | None = None  # these two as in a `TrackedFrame`
    ranges: np.ndarray | None = None
    frames: PoseLog = field(default_factory=PoseLog)  # T_keyframe_camera of ordinary frames
    loops: list[RelativePrior] = field(default_factory=list)  # that tie it to older places
    sensor_factors: dict[str, SensorFactor] = field(default_factory=dict)  # from the place before it, by sensor
    scale_step: ScaleStep | None = None  # likewise, for a camera alone
    loop_steps: dict[RelativePrior, ScaleStep] = field(default_factory=dict)  # of loops that measured its scale
    scale_sigma: float = SCALE.min_sigma  # of its log scale against the place before it
    scale: Scale = Scale.TIED
    disagreeing: frozenset[str] = frozenset()  # the sensors that did so with the camera when it was made
    growth: float = 0.0  # log scale: by which they then made it larger than the place before it
    redundant: bool = False  # older places see what it sees
    released: bool = False  # it was kept for a change that it saw, which is over
    temporary: bool = False  # made while only localising

    @property
    def keyframe(self) -> Keyframe:
        return self.prior.host

    @property
    def priors(self) -> list[RelativePrior]:
        return [self.prior, *self.loops]

    @property
    def factors(self) -> list[RelativePrior | SensorFactor]:
        return [*self.priors, *self.sensor_factors.values()]

    @property
    def has_measured_scale(self) -> bool:
        return bool(self.sensor_factors) or self.prior.is_rigid

    @property
    def steps(self) -> list[ScaleStep | SensorFactor]:
        """The factors that tie it to the place before it, beside its prior."""
        return [*([self.scale_step] if self.scale_step else []), *self.sensor_factors.values()]

    def add_factor(self, sensor: str, factor: SensorFactor) -> None:
        """It carries the scale without any depths, so the place's own is held from now on."""
        self.sensor_factors[sensor] = factor
        count_users(factor.keyframes, +1)
        self.scale_step = None
        self.scale_sigma = SCALE.min_sigma
        self.scale = after(self.scale, Event.SCALE_MEASURED)

    def drop_loop(self, loop: RelativePrior) -> None:
        self.loops.remove(loop)
        self.loop_steps.pop(loop, None)
        count_users(loop.keyframes, -1)
        self.attach({keyframe.moment: keyframe.T_map_camera for keyframe in loop.keyframes if not keyframe.users})

    def attach(self, poses: dict[Moment, np.ndarray]) -> None:
        """Keep the T_map_camera of ordinary frames, so that they move and scale with this keyframe."""
        if poses:
            self.take_over(Poses.of(poses))

    def detach_between(self, first: Moment, last: Moment) -> Poses:
        """Give up the frames between two moments of one run. Returns their T_map_camera."""
        moments, relative = self.frames.poses()
        runs, stamps_ns = moments.T
        between = (runs == last.run) & (first.stamp_ns < stamps_ns) & (stamps_ns < last.stamp_ns)
        detached = Poses(moments[between], self.poses().matrices[between])
        self.frames = PoseLog(Poses(moments[~between], relative[~between]))
        return detached

    def take_over(self, poses: Poses) -> None:
        relative = se3.inverse(self.keyframe.T_map_camera) @ poses.matrices
        self.frames.extend(Poses(poses.moments, se3.scaled(relative, 1 / self.prior.present_unit())))

    def poses(self) -> Poses:
        """T_map_camera of its ordinary frames."""
        moments, relative = self.frames.poses()
        return Poses(moments, self.keyframe.T_map_camera @ se3.scaled(relative, self.prior.present_unit()))

    def frame_count(self, runs: Container[int]) -> int:
        """Of these runs, its keyframe included."""
        return (self.keyframe.moment.run in runs) + sum(map(len, self.frames.of_runs(runs)))


@dataclass(eq=False, kw_only=True)
class Map:
    id: int
    places: dict[int, MappedPlace] = field(default_factory=dict)  # by keyframe id, oldest first
    live: PoseLog = field(default_factory=PoseLog)  # T_map_camera as it was first known
    S_world_map: np.ndarray = field(default_factory=se3.T_BODY_OPTICAL.copy)
    world: World = World.ARBITRARY
    localisation: Localisation = Localisation.LOCALISED
    aligned: bool = False  # its own frame is the world's, so that factors in metres apply
    fixed: bool = False  # it was saved in metres without such factors, and new ones must not tilt or scale it
    length_sigma: float | None = None  # of metres that a known length gave it, which only `S_world_map` holds
    levelled_by: str = ""  # the cue, if `S_world_map` turns it level by an estimate
    # What the last audit of its scale has found
    scale_sigma: float | None = None  # as a share
    disagreements: dict[str, str] = field(default_factory=dict)  # with the camera, by sensor
    contradicted: bool = False  # by these, so that users are not told that it is in metres
    doubt: str = ""  # of a marker, which only checks another sensor's metres
    audited_places: int = 0

    @property
    def scale_warnings(self) -> list[str]:
        return [*self.disagreements.values(), *filter(None, [self.doubt])]

    @property
    def metric(self) -> bool:
        return self.world is not World.ARBITRARY

    @property
    def in_metres(self) -> bool:
        """In its own frame, and not only in the world's."""
        return self.aligned or (self.world is World.SCALED and self.length_sigma is None)

    def set_metres(self, metres: float, sigma: float) -> None:
        """By a known length. `metres` is that of the map's unit, and the world's origin and axes stay."""
        self._set_world_unit(metres)
        self.world = after(self.world, Event.SCALE_MEASURED)
        self.length_sigma = sigma

    def forget_metres(self) -> None:
        self._set_world_unit(1.0)
        self.world = after(self.world, Event.SCALE_LOST)
        self.length_sigma = None

    def _set_world_unit(self, length: float) -> None:
        self.S_world_map = np.diag([*[length / se3.scale_of(self.S_world_map)] * 3, 1.0]) @ self.S_world_map

    @property
    def scene_depth(self) -> float:
        """Of a typical edge, in the map's unit. It is 1 while the map is empty."""
        priors = [place.prior for place in self.places.values() if not place.temporary]
        return float(np.median([prior.present_unit() / prior.rho_typical for prior in priors])) if priors else 1.0

    def placement(self, S_map_segment: np.ndarray, scale: Scale = Scale.TIED) -> Placement:
        return Placement(
            map_id=self.id,
            S_map_segment=S_map_segment,
            S_world_map=self.S_world_map,
            world=self.world,
            localisation=self.localisation,
            scale=scale,
            scale_sigma=self.scale_sigma,
            contradicted=self.contradicted,
        )

    @property
    def priors(self) -> list[RelativePrior]:
        return [prior for place in self.places.values() for prior in place.priors]

    @property
    def keyframes(self) -> list[Keyframe]:
        measured = {keyframe for place in self.places.values() for f in place.factors for keyframe in f.keyframes}
        return sorted(measured, key=lambda keyframe: keyframe.id)

    def measured_by(self, kind: type[Kind]) -> list[tuple[MappedPlace, Kind]]:
        """Each place that has such a sensor's factor, with that factor. Oldest first."""
        factors = ((place, one_of(place.sensor_factors.values(), kind)) for place in self.places.values())
        return [(place, factor) for place, factor in factors if factor]

    def poses(self) -> Poses:
        """T_map_camera of every frame. Of one that comes twice, the later counts."""
        keyframes = Poses.of({keyframe.moment: keyframe.T_map_camera for keyframe in self.keyframes})
        return Poses.joined([*(place.poses() for place in self.places.values()), keyframes])

    def in_world(self, poses: Poses, runs: Container[int]) -> Trajectory:
        """Those of `poses` that belong to these runs of the tracker, in the order of their stamps."""
        moments, T_map_camera = poses.of_runs(runs).by_stamp()
        return Trajectory(moments[:, 1].copy(), se3.moved(self.S_world_map, T_map_camera))

    def move(self, S: np.ndarray) -> None:
        """Carry its places through a similarity."""
        for keyframe in self.keyframes:
            keyframe.T_map_camera = se3.moved(S, keyframe.T_map_camera)
        for prior in self.priors:
            prior.unit *= se3.scale_of(S)
        factors = (factor for place in self.places.values() for factor in place.sensor_factors.values())
        for state in {state for factor in factors for state in factor.states}:
            state.rotate(S[:3, :3])

    def remove(self, place: MappedPlace, heir: MappedPlace) -> None:
        """Forget a place. Its frames, and the keyframes that only it measured, become ordinary frames of `heir`."""
        heir.take_over(place.poses())
        del self.places[place.keyframe.id]
        for factor in place.factors:
            count_users(factor.keyframes, -1)
        heir.attach({k.moment: k.T_map_camera for factor in place.factors for k in factor.keyframes if not k.users})


@dataclass(eq=False)
class Atlas:
    maps: dict[int, Map] = field(default_factory=dict)  # oldest first
    merged: dict[int, tuple[int, np.ndarray]] = field(default_factory=dict)  # old id: the new one, and S_new_old
    runs: set[int] = field(default_factory=set)  # of trackers that have added to it
    next_keyframe_id: int = 0

    @property
    def places(self) -> list[MappedPlace]:
        return [place for map_ in self.maps.values() for place in map_.places.values()]

    @property
    def has_metric_map(self) -> bool:
        """One that is level too, so that a robot can drive by it."""
        return any(map_.world.level and map_.places for map_ in self.maps.values())

    @property
    def parts(self) -> list[Map]:
        """Its maps. First is that of the newest run's results, and then the one with the most places."""
        first = self.largest({max(self.runs, default=0)})
        return sorted(self.maps.values(), key=lambda map_: (map_ is not first, -len(map_.places)))

    def find(self, keyframe_id: int) -> tuple[Map, MappedPlace] | None:
        return next(
            ((map_, map_.places[keyframe_id]) for map_ in self.maps.values() if keyframe_id in map_.places), None
        )

    def resolve(self, placement: Placement) -> tuple[Map, np.ndarray]:
        """The map that a segment lies in now, which is made if it is new, and `S_map_segment`."""
        map_id = placement.map_id
        S = placement.S_map_segment
        while map_id in self.merged:
            map_id, step = self.merged[map_id]
            S = step @ S
        if map_id not in self.maps:
            self.maps[map_id] = self._begun_by_sensor(map_id, placement) if placement.metric else Map(id=map_id)
        return self.maps[map_id], S

    def _begun_by_sensor(self, map_id: int, placement: Placement) -> Map:
        map_ = Map(id=map_id, S_world_map=np.eye(4), world=placement.world, aligned=placement.world.level)
        if map_.aligned and self.has_metric_map:
            map_.localisation = after(map_.localisation, Event.OLDER_MAP_EXISTS)
        if placement.localisation is Localisation.HINTED:
            map_.localisation = after(map_.localisation, Event.HINT_GIVEN)
        return map_

    def align(self, map_: Map, S_world_map: np.ndarray, found: Event) -> Map:
        """The same map in the world's frame. It has another id, since messages under way are in the old frame."""
        localisation = map_.localisation
        if found is Event.FLOOR_FOUND and not map_.world.level and self.has_metric_map:
            localisation = after(localisation, Event.OLDER_MAP_EXISTS)  # a robot must not drive by another frame
        aligned = self.maps[-map_.id] = Map(
            id=-map_.id,
            S_world_map=np.eye(4),
            world=after(map_.world, found),
            localisation=localisation,
            aligned=True,
            fixed=map_.fixed,
        )
        self.merge(aligned, map_, S_world_map)
        return aligned

    def largest(self, runs: Container[int] = ()) -> Map:
        """The map with the most frames of these runs, or else with the most places."""

        def size(map_: Map) -> tuple[int, int]:
            return sum(place.frame_count(runs) for place in map_.places.values()), len(map_.places)

        return max(self.maps.values(), key=size, default=Map(id=0))

    def thin(self, runs: Container[int], limit: int) -> int:
        """Keep at most so many ordinary frames of these runs, and as many live poses. Returns how many frames went."""
        thin([track for map_ in self.maps.values() for track in map_.live.of_runs(runs)], limit)
        return thin([track for place in self.places for track in place.frames.of_runs(runs)], limit)

    def merge(self, kept: Map, other: Map, S_kept_other: np.ndarray) -> None:
        other.move(S_kept_other)
        kept.disagreements |= other.disagreements
        kept.places = dict(sorted((kept.places | other.places).items()))
        moments, T_other_camera = other.live.poses()
        kept.live.extend(Poses(moments, se3.moved(S_kept_other, T_other_camera)))
        self.merged[other.id] = kept.id, S_kept_other
        del self.maps[other.id]
