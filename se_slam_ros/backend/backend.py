"""The back end: takes tracked frames and loops, and keeps the maps."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from se_slam_ros.backend import closure, drift, scale_audit
from se_slam_ros.backend.atlas.cloud import build_cloud
from se_slam_ros.backend.atlas.levelling import NO_CUE, turn_level
from se_slam_ros.backend.atlas.map_file import read_atlas, write_atlas
from se_slam_ros.backend.atlas.maps import Atlas, Map, MappedPlace
from se_slam_ros.backend.atlas.pose_log import Poses
from se_slam_ros.backend.factor_source import FactorSource, SensorReport
from se_slam_ros.backend.graph.keyframe import Moment
from se_slam_ros.backend.lens.check import LensCorrection
from se_slam_ros.backend.lens.refiner import LensRefiner
from se_slam_ros.backend.linking import Linker
from se_slam_ros.backend.marker.gauge import MarkerGauge
from se_slam_ros.backend.pruning import prune
from se_slam_ros.backend.same_floor import floor_steps
from se_slam_ros.backend.segment_mapper import SegmentMapper, moving_with
from se_slam_ros.config import Config
from se_slam_ros.geometry import se3
from se_slam_ros.messages import Correction, Loop, MapUpdate, PriorKeyframe, Relocalisation, TrackedFrame
from se_slam_ros.result import Cloud, Result, Trajectory
from se_slam_ros.states import Localisation, Scale
from se_slam_ros.tuning import CLOSURE

NOT_FOUND = "the robot never found itself in the older map, so these poses are not in its frame: revisit a place of it"
HELD_TILT = "the results are not turned level, since 'localize_only' keeps the map's frame: turn that off"
THINNED = "the run was long, so about {count} older frames were left out of the trajectories: raise 'kept_poses'"


class Backend:
    def __init__(self, config: Config, sources: Sequence[FactorSource] = ()) -> None:
        self.config = config
        self.localize_only = config.localize_only
        self.atlas = Atlas()
        self.runs: set[int] = set()  # whose frames make up the trajectory; a loaded map holds others
        self._lens = LensRefiner()
        self._sources = sources
        self._marker = self._new_marker()
        self._linker = Linker(self.atlas)
        self._mapper: SegmentMapper | None = None
        self._frames = self._edgepoints = self._loops = self._thinned = 0
        self._newest_ns = self._replayed_until_ns = -1  # stamps that come again, as from a looping bag, count once
        self._retracted: list[int] = []  # places that the loop closer has yet to forget

    @property
    def map(self) -> Map:
        """The map that the camera is in, or else the largest."""
        return self._mapper.map if self._mapper and self._mapper.place else self.atlas.largest()

    @property
    def lens(self) -> LensCorrection | None:
        """If it has found a better camera than the given one."""
        return self._lens.correction

    def optimize(self, frames: Sequence[TrackedFrame]) -> tuple[Correction | None, MapUpdate | None]:
        """Take in frames, in their order. Of several, only the newest and the prior keyframes are optimised."""
        correction = None
        places = []
        removed = []
        all_moved = False
        newest = next((frame for frame in reversed(frames) if not frame.pose_only), None)
        for frame in frames:
            for source in self._sources:
                source.take(frame.samples)
            if not (mapper := self._admit(frame)):
                continue
            if self._marker and not frame.still:
                self._marker.add(frame)
            if not mapper.needs(frame, frame is newest):
                mapper.skip(frame)
                continue
            correction, place = mapper.optimize(self._lens.corrected(frame))
            if place:
                place.temporary = self.localize_only
                places.append(place)
                removed += prune(mapper)
                all_moved |= self._find_world_frame(mapper, place) | self._refine_lens(mapper)
                is_audit_due = scale_audit.watch(mapper.map, place, self._sources)
                if self._marker and self._marker.is_due(mapper.map):
                    self._measure_marker(mapper.map)
                elif is_audit_due:
                    self._audit(mapper.map)
        removed += self._retracted
        self._retracted = []
        if not (self._mapper and (places or removed)):
            return correction, None
        return correction, self._update(
            places, self.atlas.places if all_moved else self._mapper.active_places(), removed
        )

    def close_loop(self, loop: Loop) -> MapUpdate | None:
        """Tie two places together. Returns the keyframes that moved, or None if the loop is refused."""
        if self._gives_poor_first_pose(loop):
            return None
        moved = self._linker.link(loop, self._mapper, self.localize_only)
        if moved is None:
            return None
        self._loops += 1
        return self._update([], moved.places.values() if isinstance(moved, Map) else moved)

    def refine(self) -> MapUpdate:
        """The final refinement. Tracking may go on after it, so it returns the keyframes' new poses."""
        window = self._mapper.window.keyframes if self._mapper else []
        for _ in range(2):  # the poses lean toward the old lens, so one step falls short
            if not self._lens.check(self.atlas, self.atlas.largest(self.runs), self.localize_only, window, last=True):
                break
            self._adjust_maps(2, last=False)
        self._adjust_maps(1, last=True)
        return self._update([], self.atlas.places)

    def settle_frames(self) -> None:
        """When a run ends: the marker's metres by the final poses, and z up if the settings ask for it."""
        self._attach_poses()
        for map_ in self.atlas.maps.values():
            self._measure_marker(map_)
            if self.config.level and not self.localize_only:
                turn_level(map_, self.config.cloud_voxel)

    def frames_with_pose(self) -> set[Moment]:
        """Those that have a pose in the largest map."""
        self._attach_poses()
        return set(map(Moment._make, self.atlas.largest(self.runs).poses().moments.tolist()))

    def add_frame(self, stamp_ns: int, found: Relocalisation) -> None:
        """One that was lost at the time, and has been found afterwards. Only the largest map takes it."""
        if place := self.atlas.largest(self.runs).places.get(found.keyframe):
            place.frames.add(Moment(found.run, stamp_ns), found.T_keyframe_camera)

    def thin(self, limit: int) -> None:
        """Bound the poses that a run without end keeps. Those of a loaded map stay."""
        self._thinned += self.atlas.thin(self.runs, limit)

    def whole_map(self) -> MapUpdate:
        places = self.atlas.places
        return self._update(places, places, whole=True)

    def trajectory(self, map_: Map | None = None) -> Trajectory:
        map_ = map_ or self.map
        mapper = self._mapper
        loose = mapper.unattached_poses() if mapper and mapper.map is map_ else {}
        return map_.in_world(Poses.joined([map_.poses(), Poses.of(loose)]), self.runs)

    def cloud(self, max_points: int | None = None) -> Cloud:
        return build_cloud(self.map, self.config.cloud_voxel, max_points)

    def keyframe_poses(self) -> np.ndarray:
        poses = np.array([place.keyframe.T_map_camera for place in self.map.places.values()])
        return se3.moved(self.map.S_world_map, poses.reshape(-1, 4, 4))

    def loop_links(self) -> np.ndarray:
        """(L, 2, 3): the positions of the two keyframes of each loop."""
        ends = [(loop.host, place.keyframe) for place in self.map.places.values() for loop in place.loops]
        positions = np.array([keyframe.T_map_camera[:3, 3] for pair in ends for keyframe in pair]).reshape(-1, 3)
        return se3.transform(self.map.S_world_map, positions).reshape(-1, 2, 3)

    def result(self) -> Result:
        """Of the largest map. It counts the frames that reached the back end."""
        largest = self.atlas.largest(self.runs)
        sensors = self.sensor_report(largest)
        self._audit(largest)
        metric = largest.metric and not largest.contradicted
        why_not_metric = "" if metric else next(iter(largest.disagreements.values()), sensors.why_not_metric)
        warnings = [] if largest.localisation is Localisation.LOCALISED else [NOT_FOUND]
        warnings += drift.warnings(largest, self.runs)
        if self.config.level and largest.places and not (largest.world.level or largest.levelled_by):
            warnings.append(HELD_TILT if self.localize_only else NO_CUE)
        if self._thinned:
            warnings.append(THINNED.format(count=self._thinned))
        warnings += [line for line in (*largest.scale_warnings, *sensors.warnings) if line != why_not_metric]
        return Result(
            trajectory=self.trajectory(largest),
            live_trajectory=largest.in_world(largest.live.poses(), self.runs),
            cloud=build_cloud(largest, self.config.cloud_voxel),
            frames=self._frames,
            edgepoints_per_frame=self._edgepoints / max(self._frames, 1),
            keyframes=sum(not place.temporary for place in largest.places.values()),
            loops=self._loops,
            maps=sum(bool(map_.places) for map_ in self.atlas.maps.values()),
            map_id=largest.id,
            metric=metric,
            scale_sigma=largest.scale_sigma,
            level=largest.world.level and metric,
            levelled_by="" if largest.world.level else largest.levelled_by,
            why_not_metric=why_not_metric,
            warnings=tuple(warnings),
            other_maps=tuple(
                (self.trajectory(map_), build_cloud(map_, self.config.cloud_voxel))
                for map_ in self.atlas.maps.values()
                if map_ is not largest and any(place.keyframe.moment.run in self.runs for place in map_.places.values())
            ),
            **sensors.calibrations,
        )

    def sensor_report(self, map_: Map | None = None) -> SensorReport:
        """Of all sensors beside the camera, and of the marker in this map or the current one."""
        reports = [source.report() for source in self._sources]
        if self._marker:
            reports.append(self._marker.report(map_ or self.map))
        return SensorReport(
            why_not_metric=next(filter(None, (report.why_not_metric for report in reports)), ""),
            warnings=tuple(line for report in reports for line in report.warnings),
            calibrations={name: found for report in reports for name, found in report.calibrations.items()},
        )

    def save(self, path: Path | str) -> None:
        self._attach_poses()
        write_atlas(Path(path), self.atlas, self._sources)

    def load(self, path: Path | str, resume: bool = False) -> None:
        """Replace the maps. With `resume`, as after a restart, the file's frames are part of the trajectory."""
        self.adopt(read_atlas(Path(path), self._sources), resume)

    def adopt(self, atlas: Atlas, resume: bool = False) -> None:
        self.atlas = atlas
        self._mapper = None
        self._marker = self._new_marker()
        self._linker = Linker(self.atlas)
        self.runs = set(self.atlas.runs) if resume else set()
        for map_ in self.atlas.maps.values():
            self._audit(map_)

    def _new_marker(self) -> MarkerGauge | None:
        return MarkerGauge(self.config.marker) if self.config.marker else None

    def _measure_marker(self, map_: Map) -> None:
        if self._marker:
            self._marker.update(map_, self.localize_only, self._lens.camera)
            self._audit(map_)

    def _audit(self, map_: Map) -> None:
        scale_audit.audit_scale(map_, self._sources, self._marker.audit(map_) if self._marker else None)

    def _admit(self, frame: TrackedFrame) -> SegmentMapper | None:
        """The mapper that a frame belongs to, begun if need be. None for a frame that is late or repeated."""
        mapper = self._mapper
        if not mapper or (mapper.segment.run, mapper.segment.number) != (frame.run, frame.segment):
            if frame.pose_only or (
                mapper and mapper.segment.run == frame.run and mapper.segment.number > frame.segment
            ):
                return None
            self._attach_poses()
            if frame.retracted and mapper:
                self._retract(mapper)
            mapper = self._mapper = SegmentMapper(self.atlas, frame, self.config, self._sources)
            if frame.run not in self.runs:
                self.runs.add(frame.run)
                self._newest_ns = self._replayed_until_ns = -1
            elif frame.stamp_ns <= self._newest_ns:
                self._replayed_until_ns = self._newest_ns
        if not frame.pose_only and frame.number <= mapper.last_number:
            return None
        self._newest_ns = max(self._newest_ns, frame.stamp_ns)
        if frame.stamp_ns > self._replayed_until_ns:
            self._frames = self._frames + 1
            self._edgepoints = self._edgepoints + len(frame.edges)
        if not self.localize_only:
            self.atlas.runs.add(frame.run)
        if frame.live and frame.placement.localisation is not Localisation.SEARCHING:  # or it was never published
            map_, S_map_segment = self.atlas.resolve(frame.placement)
            map_.live.add(Moment(frame.run, frame.stamp_ns), se3.moved(S_map_segment, frame.T_segment_camera))
        return mapper

    def _gives_poor_first_pose(self, loop: Loop) -> bool:
        """A robot drives by it at once. In a fast turn, with no depths and no shutter measured yet, it is 5 cm off."""
        place = self.map.places.get(loop.current)
        if not place or self.map.localisation is not Localisation.SEARCHING:
            return False
        path = np.array([own.keyframe.T_map_camera[:3, 3] for own in self.map.places.values()])
        if np.linalg.norm(np.diff(path, axis=0), axis=1).sum() > CLOSURE.first_pose_path:
            return False
        return any(source.turn_rate(place.keyframe) > CLOSURE.first_pose_turn for source in self._sources)

    def _attach_poses(self) -> None:
        if self._mapper and self._mapper.place:
            self._mapper.place.attach(self._mapper.unattached_poses())

    def _retract(self, mapper: SegmentMapper) -> None:
        """Forget a map that a wrong sensor has built, unless it holds more than that one segment."""
        places = mapper.map.places
        if all(id_ >= mapper.segment.first_id for id_ in places):
            self._retracted += places
            del self.atlas.maps[mapper.map.id]

    def _find_world_frame(self, mapper: SegmentMapper, place: MappedPlace) -> bool:
        """Put a map in the world's frame and optimise all of it, once the camera agrees with a sensor on its scale."""
        if self.localize_only and not mapper.map.world.level:
            return False
        world = next(filter(None, (source.align(place.keyframe) for source in self._sources)), None)
        if world is None:
            return False
        with mapper.moving_with(place):
            if not mapper.map.aligned:
                mapper.segment.map = self.atlas.align(mapper.map, *world)
            mapper.backfill_sensors()
            whole = closure.WholeGraph(mapper.map, self.localize_only)
            whole.optimize(4)
        mapper.remarginalise(whole)
        return True

    def _refine_lens(self, mapper: SegmentMapper) -> bool:
        """A camera alone needs it soon, since distortion makes its scale drift."""
        due = self._lens.count_place() and self.config.final_refinement and not mapper.map.in_metres
        if not (
            due and self._lens.check(self.atlas, mapper.map, self.localize_only, mapper.window.keyframes, last=False)
        ):
            return False
        self._adjust_maps(2, last=False)
        return True

    def _adjust_maps(self, rounds: int, last: bool) -> None:
        for map_ in self.atlas.maps.values():
            whole = closure.WholeGraph(map_, self.localize_only)
            mapper = self._mapper if self._mapper and self._mapper.place and map_ is self._mapper.map else None
            with moving_with(mapper):
                whole.adjust(rounds)
                may_drift = not map_.metric or map_.length_sigma is not None
                guesses = floor_steps(map_) if last and may_drift and not self.localize_only else []
                if guesses:
                    whole.optimize(8, *guesses)
            if mapper:
                mapper.remarginalise(whole, *guesses)

    def _update(
        self, new: Sequence[MappedPlace], moved: Iterable[MappedPlace], removed: Sequence[int] = (), whole: bool = False
    ) -> MapUpdate:
        map_ids = {id_: map_.id for map_ in self.atlas.maps.values() for id_ in map_.places}
        places = [place for place in dict.fromkeys([*new, *moved]) if place.keyframe.id in map_ids]
        current = self.map
        return MapUpdate(
            whole=whole,
            keyframes=tuple(map(_message, new)),
            removed=np.array(removed, np.int64),
            ids=np.array([place.keyframe.id for place in places], np.int64),
            map_ids=np.array([map_ids[place.keyframe.id] for place in places], np.int64),
            poses=np.array([place.keyframe.T_map_camera for place in places]).reshape(-1, 4, 4),
            units=np.array([place.prior.present_unit() for place in places]),
            degenerate=np.array([place.scale is Scale.DEGENERATE for place in places], bool),
            placement=current.placement(np.eye(4)),
        )


def _message(place: MappedPlace) -> PriorKeyframe:
    keyframe = place.keyframe
    window = np.array([view.id for view in place.prior.views], np.int64)
    return PriorKeyframe(
        id=keyframe.id,
        camera=keyframe.camera,
        edges=keyframe.edges,
        depth=place.depth,
        features=place.features,
        window=window,
    )
