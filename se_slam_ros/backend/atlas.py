"""All that the back end keeps: maps, each made of prior keyframes, loop priors and the poses of ordinary frames."""

from dataclasses import dataclass, field

import numpy as np

from se_slam_ros.backend.keyframe import Keyframe
from se_slam_ros.backend.prior import Prior
from se_slam_ros.geometry import se3
from se_slam_ros.result import Trajectory


@dataclass(eq=False, kw_only=True)
class Place:
    """A prior keyframe, with what hangs on it. Lengths are in the unit of its prior."""

    prior: Prior
    depth: np.ndarray  # (2, N) of all its edgepoints, also those that a later keyframe took over
    features: np.ndarray
    frames: dict[int, np.ndarray] = field(default_factory=dict)  # by stamp: T_keyframe_camera of ordinary frames

    @property
    def keyframe(self) -> Keyframe:
        return self.prior.host

    def attach(self, stamp_ns: int, T_map_camera: np.ndarray) -> None:
        """Keep an ordinary frame's pose, so that it moves and scales with this keyframe."""
        T = se3.relative(self.keyframe.T_map_camera, T_map_camera)
        self.frames[stamp_ns] = se3.scaled(T, 1 / self.prior.present_unit())

    def poses(self) -> dict[int, np.ndarray]:
        """T_map_camera of its ordinary frames."""
        relative = se3.scaled(np.array(list(self.frames.values())).reshape(-1, 4, 4), self.prior.present_unit())
        return dict(zip(self.frames, self.keyframe.T_map_camera @ relative, strict=True))


@dataclass(eq=False, kw_only=True)
class Map:
    id: int
    places: dict[int, Place] = field(default_factory=dict)  # by keyframe id, oldest first
    loops: list[Prior] = field(default_factory=list)
    live: dict[int, np.ndarray] = field(default_factory=dict)  # by stamp: T_map_camera as it was first known
    S_world_map: np.ndarray = field(default_factory=se3.T_BODY_OPTICAL.copy)
    metric: bool = False

    @property
    def priors(self) -> list[Prior]:
        return [place.prior for place in self.places.values()] + self.loops

    @property
    def keyframes(self) -> list[Keyframe]:
        measured = {keyframe for prior in self.priors for keyframe in prior.keyframes}
        return sorted(measured, key=lambda keyframe: keyframe.id)

    def poses(self) -> dict[int, np.ndarray]:
        """T_map_camera of every frame, by stamp."""
        poses = {stamp: T for place in self.places.values() for stamp, T in place.poses().items()}
        return poses | {keyframe.stamp_ns: keyframe.T_map_camera for keyframe in self.keyframes}

    def in_world(self, poses: dict[int, np.ndarray]) -> Trajectory:
        stamps = sorted(poses)
        stacked = np.array([poses[stamp] for stamp in stamps]).reshape(-1, 4, 4)
        return Trajectory(np.array(stamps, np.int64), se3.moved(self.S_world_map, stacked))


@dataclass(eq=False)
class Atlas:
    maps: dict[int, Map] = field(default_factory=dict)
    merged: dict[int, tuple[int, np.ndarray]] = field(default_factory=dict)  # old id: the new one, and S_new_old
    next_keyframe_id: int = 0

    def find(self, keyframe_id: int) -> tuple[Map, Place] | None:
        return next(((map_, map_.places[keyframe_id]) for map_ in self.maps.values() if keyframe_id in map_.places), None)

    def resolve(self, map_id: int) -> tuple[Map, np.ndarray]:
        """The map that has this id, or took over the one that had, and the similarity into it. Made if unknown."""
        S = np.eye(4)
        while map_id in self.merged:
            map_id, step = self.merged[map_id]
            S = step @ S
        return self.maps.setdefault(map_id, Map(id=map_id)), S

    def largest(self) -> Map:
        return max(self.maps.values(), key=lambda map_: sum(1 + len(p.frames) for p in map_.places.values()), default=Map(id=0))

    def merge(self, kept: Map, other: Map, S_kept_other: np.ndarray, loose: list[Keyframe]) -> None:
        """Move `other` into `kept`, along with its `loose` keyframes that no prior measures yet."""
        for keyframe in {*other.keyframes, *loose}:
            keyframe.T_map_camera = se3.moved(S_kept_other, keyframe.T_map_camera)
        for prior in other.priors:
            prior.unit *= se3.scale_of(S_kept_other)
        kept.places = dict(sorted((kept.places | other.places).items()))
        kept.loops += other.loops
        kept.live |= {stamp: se3.moved(S_kept_other, T) for stamp, T in other.live.items()}
        self.merged[other.id] = kept.id, S_kept_other
        del self.maps[other.id]
