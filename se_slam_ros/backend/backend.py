"""The back end: takes tracked frames and loops, and keeps the maps."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from se_slam_ros.backend import closure, drift
from se_slam_ros.backend.atlas.cloud import build_cloud
from se_slam_ros.backend.atlas.map_file import read_atlas, write_atlas
from se_slam_ros.backend.atlas.maps import Atlas, Map, MappedPlace
from se_slam_ros.backend.atlas.pose_log import Poses
from se_slam_ros.backend.graph.variables import Parameters
from se_slam_ros.backend.grounding import world_by_wheels
from se_slam_ros.backend.inertia import Inertia
from se_slam_ros.backend.lens.check import Verdict
from se_slam_ros.backend.linking import Linker
from se_slam_ros.backend.pruning import prune
from se_slam_ros.backend.segment_mapper import SegmentMapper
from se_slam_ros.config import Config
from se_slam_ros.geometry import se3
from se_slam_ros.messages import Correction, Loop, MapUpdate, PriorKeyframe, TrackedFrame
from se_slam_ros.motion.scale import NotMetric
from se_slam_ros.motion.wheels import described
from se_slam_ros.result import Cloud, Result, Trajectory, WheelCalibration
from se_slam_ros.tuning import IMU

NOT_FOUND = "the robot never found itself in the older map, so these poses are not in its frame: revisit a place of it"
THINNED = "the run was long, so about {count} older frames were left out of the trajectories: raise 'kept_poses'"


class Backend:
    def __init__(self, config: Config) -> None:
        self.config, self.localize_only = config, config.localize_only
        self.atlas = Atlas()
        self._linker = Linker(self.atlas)
        self._mapper: SegmentMapper | None = None
        self.runs: set[int] = set()  # whose frames make up the trajectory; a loaded map holds others
        self._frames = self._edgepoints = self._loops = self._thinned = 0
        self._calibration = Parameters(id=-1)  # of the wheels
        self.inertia = Inertia(config)
        self._retracted: list[int] = []  # places that the loop closer has yet to forget
        self.trouble = ""  # why the wheels' readings do not put the map in metres, with the cure
        self.lens: Verdict | None = None  # of the final refinement, if it has found a better camera

    @property
    def map(self) -> Map:
        """The map that the camera is in, or else the largest."""
        return self._mapper.map if self._mapper and self._mapper.place else self.atlas.largest()

    def optimize(self, frames: Sequence[TrackedFrame]) -> tuple[Correction | None, MapUpdate | None]:
        """Take in frames, in their order. Of several, only the newest and the prior keyframes are optimised."""
        correction, places, removed, grounded = None, [], [], False
        newest = next((frame for frame in reversed(frames) if not frame.pose_only), None)
        for frame in frames:
            if frame.imu:
                self.inertia.take(frame.imu)
            mapper = self._admit(frame)
            if mapper is None:
                continue
            if not frame.pose_only and (
                frame.is_prior or not mapper.place or (frame is newest and mapper.needs(frame))
            ):
                correction, place = mapper.optimize(frame)
                if place:
                    place.temporary = self.localize_only
                    places.append(place)
                    removed += prune(mapper)
                    grounded |= self._ground(mapper, place)
            else:
                mapper.pass_over(frame)
        removed, self._retracted = removed + self._retracted, []
        moved = self.atlas.places if grounded else self._mapper.active_places() if self._mapper else []
        return correction, self._update(places, moved, removed) if places or removed else None

    def close_loop(self, loop: Loop) -> MapUpdate | None:
        """Tie two places together. Returns the keyframes that moved, or None if the loop is refused."""
        moved = self._linker.link(loop, self._mapper, self.localize_only)
        if moved is None:
            return None
        self._loops += 1
        return self._update([], moved.places.values() if isinstance(moved, Map) else moved)

    def refine(self) -> MapUpdate:
        """The final refinement. Tracking may go on after it, so it returns the keyframes' new poses."""
        mapper = self._mapper
        for map_ in self.atlas.maps.values():
            whole = closure.WholeGraph(map_, self.localize_only)
            if mapper and mapper.place and map_ is mapper.map:
                with mapper.following(mapper.place):
                    verdict = whole.refine()
                mapper.restart(whole)
            else:
                verdict = whole.refine()
            if verdict and map_ is self.atlas.largest(self.runs) and not (self.lens and self.lens.wrong):
                self.lens = verdict
        return self._update([], self.atlas.places)

    def thin(self, limit: int) -> None:
        """Bound the poses that a run without end keeps. Those of a loaded map stay."""
        self._thinned += self.atlas.thin(self.runs, limit)

    def whole_map(self) -> MapUpdate:
        places = self.atlas.places
        return self._update(places, places, whole=True)

    def trajectory(self, map_: Map | None = None) -> Trajectory:
        map_, mapper = map_ or self.map, self._mapper
        loose = mapper.loose_poses() if mapper and mapper.map is map_ else {}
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
        return Result(
            trajectory=self.trajectory(largest),
            live_trajectory=largest.in_world(largest.live.poses(), self.runs),
            cloud=build_cloud(largest, self.config.cloud_voxel),
            frames=self._frames,
            edgepoints_per_frame=self._edgepoints / max(self._frames, 1),
            keyframes=sum(not place.temporary for place in largest.places.values()),
            loops=self._loops,
            maps=sum(bool(map_.places) for map_ in self.atlas.maps.values()),
            metric=largest.metric,
            why_not_metric="" if largest.metric else self.trouble or self.inertia.trouble,
            warnings=(
                *([] if largest.found else [NOT_FOUND]),
                *drift.warnings(largest, self.runs),
                *([THINNED.format(count=self._thinned)] if self._thinned else []),
                *filter(None, [self.inertia.log.flaw, self.inertia.trouble * largest.metric]),
            ),
            other_maps=tuple(
                (self.trajectory(map_), build_cloud(map_, self.config.cloud_voxel))
                for map_ in self.atlas.maps.values()
                if map_ is not largest and any(place.keyframe.moment[0] in self.runs for place in map_.places.values())
            ),
            imu_calibration=self.inertia.described(),
            wheel_calibration=self.wheel_calibration(),
        )

    def wheel_calibration(self) -> WheelCalibration | None:
        """None until wheels have constrained a map."""
        return described(self._calibration.values) if self._calibration.values.any() else None

    def save(self, path: Path | str) -> None:
        self._attach_loose()
        write_atlas(Path(path), self.atlas)

    def load(self, path: Path | str, resume: bool = False) -> None:
        """Replace the maps. With `resume`, as after a restart, the file's frames are part of the trajectory."""
        self.atlas, self._mapper = read_atlas(Path(path)), None
        self._linker = Linker(self.atlas)
        self.runs = set(self.atlas.runs) if resume else set()

    def _admit(self, frame: TrackedFrame) -> SegmentMapper | None:
        """The mapper that a frame belongs to, begun if need be. None for a frame that is late or repeated."""
        mapper = self._mapper
        if not mapper or mapper.segment != (frame.run, frame.segment):
            if frame.pose_only or (mapper and mapper.segment[0] == frame.run and mapper.segment[1] > frame.segment):
                return None
            self._attach_loose()
            if frame.retracted and mapper:
                self._retract(mapper)
            mapper = self._mapper = SegmentMapper(self.atlas, frame, self.config, self._calibration, self.inertia)
            self.runs.add(frame.run)
        if not frame.pose_only and frame.number <= mapper.last_number:
            return None
        self._frames, self._edgepoints = self._frames + 1, self._edgepoints + len(frame.edges)
        if not self.localize_only:
            self.atlas.runs.add(frame.run)
        if frame.live:
            map_, S_map_segment = self.atlas.resolve(frame.placement)
            map_.live.add((frame.run, frame.stamp_ns), se3.moved(S_map_segment, frame.T_segment_camera))
        return mapper

    def _attach_loose(self) -> None:
        if self._mapper and self._mapper.place:
            self._mapper.place.attach(self._mapper.loose_poses())

    def _retract(self, mapper: SegmentMapper) -> None:
        """Forget a map that wrong odometry has built, unless it holds more than that one segment."""
        places = mapper.map.places
        if all(id_ >= mapper.first_id for id_ in places):
            self._retracted += places
            del self.atlas.maps[mapper.map.id]
        self._calibration = Parameters(id=-1)

    def _ground(self, mapper: SegmentMapper, place: MappedPlace) -> bool:
        """Hand a map over to the wheels or the IMU, once the camera agrees with one on its scale."""
        map_ = mapper.map
        if self.localize_only and not map_.metric:
            return False
        S_world_map = self._world_by_wheels(mapper) if place.keyframe.wheels and not map_.grounded else None
        by_wheels = S_world_map is not None
        mapper.wheels_agreed |= by_wheels and not map_.metric
        if not by_wheels and len(self.inertia.log):
            S_world_map = self.inertia.start(map_, mapper.own_places()[-IMU.start_keyframes :], mapper.first_id)
        if S_world_map is None:
            return False
        with mapper.following(place):
            if not map_.grounded:
                mapper.map, self.trouble = self.atlas.ground(map_, S_world_map, floored=by_wheels), ""
            mapper.take_up_sensors()
            whole = closure.WholeGraph(mapper.map, self.localize_only)
            whole.optimize(4)
        mapper.restart(whole)
        return True

    def _world_by_wheels(self, mapper: SegmentMapper) -> np.ndarray | None:
        try:
            return mapper.map.S_world_map if mapper.map.metric else world_by_wheels(mapper.map, mapper.segment[0])
        except NotMetric as reason:
            self.trouble = str(reason)
            return None

    def _update(
        self, new: Sequence[MappedPlace], moved: Iterable[MappedPlace], removed: Sequence[int] = (), whole: bool = False
    ) -> MapUpdate:
        map_ids = {id_: map_.id for map_ in self.atlas.maps.values() for id_ in map_.places}
        places = [place for place in dict.fromkeys([*new, *moved]) if place.keyframe.id in map_ids]
        current = self.map
        places.sort(key=lambda place: map_ids[place.keyframe.id] == current.id)  # the current map's come last
        return MapUpdate(
            whole=whole,
            keyframes=tuple(map(_message, new)),
            removed=np.array(removed, np.int64),
            ids=np.array([place.keyframe.id for place in places], np.int64),
            map_ids=np.array([map_ids[place.keyframe.id] for place in places], np.int64),
            poses=np.array([place.keyframe.T_map_camera for place in places]).reshape(-1, 4, 4),
            units=np.array([place.prior.present_unit() for place in places]),
            S_world_map=current.S_world_map,
            metric=current.metric,
            floored=current.floored,
            found=current.found,
            sound=np.array([place.sound for place in places], bool),
            hinted=current.hinted,
        )


def _message(place: MappedPlace) -> PriorKeyframe:
    keyframe, window = place.keyframe, np.array([view.id for view in place.prior.views], np.int64)
    return PriorKeyframe(
        id=keyframe.id,
        camera=keyframe.camera,
        edges=keyframe.edges,
        depth=place.depth,
        features=place.features,
        window=window,
    )
