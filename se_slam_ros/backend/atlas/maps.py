"""All that the back end keeps: maps, each made of prior keyframes, loop priors and the poses of ordinary frames."""

from collections.abc import Container
from dataclasses import dataclass, field

import numpy as np

from se_slam_ros.backend.graph.keyframe import Keyframe, Moment
from se_slam_ros.backend.graph.prior import Prior
from se_slam_ros.geometry import se3
from se_slam_ros.result import Trajectory


@dataclass(eq=False, kw_only=True)
class MappedPlace:
    """A prior keyframe, with what hangs on it. Lengths are in the unit of its prior."""

    prior: Prior
    depth: np.ndarray  # (2, N) of all its edgepoints, also those that a later keyframe took over
    features: np.ndarray
    frames: dict[Moment, np.ndarray] = field(default_factory=dict)  # T_keyframe_camera of ordinary frames
    loops: list[Prior] = field(default_factory=list)  # that tie it to older places
    redundant: bool = False  # older places see what it sees
    temporary: bool = False  # made while only localising

    @property
    def keyframe(self) -> Keyframe:
        return self.prior.host

    @property
    def priors(self) -> list[Prior]:
        return [self.prior, *self.loops]

    def attach(self, poses: dict[Moment, np.ndarray]) -> None:
        """Keep the T_map_camera of ordinary frames, so that they move and scale with this keyframe."""
        if poses:
            relative = se3.inverse(self.keyframe.T_map_camera) @ np.array(list(poses.values()))
            self.frames.update(zip(poses, se3.scaled(relative, 1 / self.prior.present_unit()), strict=True))

    def poses(self) -> dict[Moment, np.ndarray]:
        """T_map_camera of its ordinary frames."""
        relative = se3.scaled(np.array(list(self.frames.values())).reshape(-1, 4, 4), self.prior.present_unit())
        return dict(zip(self.frames, self.keyframe.T_map_camera @ relative, strict=True))


@dataclass(eq=False, kw_only=True)
class Map:
    id: int
    places: dict[int, MappedPlace] = field(default_factory=dict)  # by keyframe id, oldest first
    live: dict[Moment, np.ndarray] = field(default_factory=dict)  # T_map_camera as it was first known
    S_world_map: np.ndarray = field(default_factory=se3.T_BODY_OPTICAL.copy)
    metric: bool = False

    @property
    def priors(self) -> list[Prior]:
        return [prior for place in self.places.values() for prior in place.priors]

    @property
    def keyframes(self) -> list[Keyframe]:
        measured = {keyframe for prior in self.priors for keyframe in prior.keyframes}
        return sorted(measured, key=lambda keyframe: keyframe.id)

    def poses(self) -> dict[Moment, np.ndarray]:
        """T_map_camera of every frame."""
        poses = {moment: T for place in self.places.values() for moment, T in place.poses().items()}
        return poses | {keyframe.moment: keyframe.T_map_camera for keyframe in self.keyframes}

    def in_world(self, poses: dict[Moment, np.ndarray], runs: Container[int]) -> Trajectory:
        """Those of `poses` that belong to these runs of the tracker, in the order of their stamps."""
        by_stamp = {stamp_ns: T for (run, stamp_ns), T in poses.items() if run in runs}
        stamps = sorted(by_stamp)
        stacked = np.array([by_stamp[stamp] for stamp in stamps]).reshape(-1, 4, 4)
        return Trajectory(np.array(stamps, np.int64), se3.moved(self.S_world_map, stacked))

    def remove(self, place: MappedPlace, heir: MappedPlace) -> None:
        """Forget a place. Its frames, and the keyframes that only it measured, become ordinary frames of `heir`."""
        poses = place.poses()
        del self.places[place.keyframe.id]
        for prior in place.priors:
            prior.count_as_user(-1)
        poses |= {k.moment: k.T_map_camera for prior in place.priors for k in prior.keyframes if not k.users}
        heir.attach(poses)


@dataclass(eq=False)
class Atlas:
    maps: dict[int, Map] = field(default_factory=dict)  # oldest first
    merged: dict[int, tuple[int, np.ndarray]] = field(default_factory=dict)  # old id: the new one, and S_new_old
    runs: set[int] = field(default_factory=set)  # of trackers that have added to it
    next_keyframe_id: int = 0

    @property
    def places(self) -> list[MappedPlace]:
        return [place for map_ in self.maps.values() for place in map_.places.values()]

    def find(self, keyframe_id: int) -> tuple[Map, MappedPlace] | None:
        return next(
            ((map_, map_.places[keyframe_id]) for map_ in self.maps.values() if keyframe_id in map_.places), None
        )

    def resolve(self, map_id: int) -> tuple[Map, np.ndarray]:
        """The map that has this id, or took over the one that had, and the similarity into it. Made if unknown."""
        S = np.eye(4)
        while map_id in self.merged:
            map_id, step = self.merged[map_id]
            S = step @ S
        if map_id not in self.maps:
            self.maps[map_id] = Map(id=map_id)
        return self.maps[map_id], S

    def largest(self, runs: Container[int] = ()) -> Map:
        """The map with the most frames of these runs, or else with the most places."""

        def size(map_: Map) -> tuple[int, int]:
            places = map_.places.values()
            return sum(run in runs for p in places for run, _ in (p.keyframe.moment, *p.frames)), len(places)

        return max(self.maps.values(), key=size, default=Map(id=0))

    def merge(self, kept: Map, other: Map, S_kept_other: np.ndarray) -> None:
        for keyframe in other.keyframes:
            keyframe.T_map_camera = se3.moved(S_kept_other, keyframe.T_map_camera)
        for prior in other.priors:
            prior.unit *= se3.scale_of(S_kept_other)
        kept.places = dict(sorted((kept.places | other.places).items()))
        kept.live |= {moment: se3.moved(S_kept_other, T) for moment, T in other.live.items()}
        self.merged[other.id] = kept.id, S_kept_other
        del self.maps[other.id]
