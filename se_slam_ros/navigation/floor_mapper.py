"""Draws the grid of a robot's map. Without wheels, it first puts the map in metres by the camera's height."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice, pairwise
from weakref import WeakKeyDictionary, WeakSet

import numpy as np

from se_slam_ros.backend.atlas.maps import Map, MappedPlace
from se_slam_ros.backend.backend import Backend
from se_slam_ros.config import Config
from se_slam_ros.errors import NotMetric
from se_slam_ros.geometry import se3
from se_slam_ros.messages import one_of
from se_slam_ros.navigation.changes import MIN_CHANGE, changed_points
from se_slam_ros.navigation.floor import gauge_by_height
from se_slam_ros.navigation.grid import build_grid
from se_slam_ros.navigation.obstacles import MAX_RANGE
from se_slam_ros.navigation.scan import KeyframeScan, PosedScan, scan_of
from se_slam_ros.result import Grid, Result
from se_slam_ros.sensors.mounting import mounting_of
from se_slam_ros.sensors.wheels.factor import WheelFactor
from se_slam_ros.states import Event, Localisation, World, after

GROWTH = 0.05  # of a map until its scale is measured again, so that a keyframe costs the same in any map
SAME_SPOT, SAME_COSINE = 0.4, 0.94  # metres and 20°: about as far as from one place to the next
RECENT = 4  # places that a loop may have found redundant since the last update


class FloorMapper:
    """Call `update` whenever keyframes come or move. A map that was in metres when it was loaded keeps its frame."""

    def __init__(self, config: Config, T_base_camera: np.ndarray | None = None) -> None:
        self.config = config
        self.T_base_camera = mounting_of(config.camera_mounting) if T_base_camera is None else T_base_camera
        self.trouble = ""  # why the camera's height gave no scale, with the cure
        self._updates = 0  # since it was last measured
        self._measured: WeakSet[Map] = WeakSet()
        self._judged: WeakSet[MappedPlace] = WeakSet()
        # Each with the pose, from its own, where it helped to see a change.
        self._witnesses: WeakKeyDictionary[MappedPlace, np.ndarray] = WeakKeyDictionary()
        self._scans: WeakKeyDictionary[MappedPlace, KeyframeScan] = WeakKeyDictionary()

    def update(self, backend: Backend) -> None:
        map_ = backend.map
        self._updates = self._updates + 1
        if not map_.metric or self._updates >= GROWTH * len(map_.places):
            self._measure_by_height(backend, map_)
        if map_.world is World.ON_FLOOR and not backend.localize_only:
            self._keep_changes(map_)

    def result(self, backend: Backend) -> Result:
        """The back end's result, with its grid."""
        self._scans.clear()
        largest = backend.atlas.largest(backend.runs)
        for map_ in sorted(backend.atlas.maps.values(), key=lambda map_: map_ is largest):
            self._measure_by_height(backend, map_)
        result = backend.result()
        return replace(
            result,
            grid=self.grid(backend, largest) if result.metric else None,
            why_not_metric=result.why_not_metric or ("" if result.metric else self.trouble),
        )

    def grid(self, backend: Backend, map_: Map | None = None) -> Grid | None:
        """Of a map in metres. By default that is the current one, or the one in which the robot looks for itself."""
        if map_ is None:
            maps = backend.map, *sorted(backend.atlas.maps.values(), key=lambda map_: -len(map_.places))
            localised = (map_ for map_ in maps if map_.localisation is Localisation.LOCALISED)
            map_ = next((map_ for map_ in localised if map_.world.level and map_.places), backend.map)
        lasting = _without_replays(map_, [place for place in map_.places.values() if not place.temporary])
        return (
            build_grid(self._posed_scans(map_, lasting), self.config.robot_radius)
            if map_.world is World.ON_FLOOR and lasting
            else None
        )

    def _measure_by_height(self, backend: Backend, map_: Map) -> None:
        self.trouble = ""
        self._updates = 0
        has_other_metres = map_.metric and map_ not in self._measured and not map_.length_sigma  # or a floor adds z
        if map_.aligned or has_other_metres or backend.localize_only:
            return
        places = [place for place in map_.places.values() if place.keyframe.moment.run in backend.runs]
        if not (places and self.config.camera_height):
            return
        try:
            map_.S_world_map = gauge_by_height(places, self.T_base_camera, self.config.camera_height)
        except NotMetric as reason:
            self.trouble = str(reason)
            if map_.world is World.ON_FLOOR:  # no grid is safer than a wrong one
                map_.S_world_map = se3.T_BODY_OPTICAL.copy()
                map_.world = after(map_.world, Event.FLOOR_LOST)
            return
        if map_ not in self._measured and backend.atlas.has_metric_map:  # it has metres, but not that one's frame
            map_.localisation = after(map_.localisation, Event.OLDER_MAP_EXISTS)
        map_.world = after(map_.world, Event.FLOOR_FOUND)
        map_.length_sigma, map_.levelled_by = None, ""
        self._measured.add(map_)

    def _keep_changes(self, map_: Map) -> None:
        """Two places that see an obstacle come or go are not redundant: the grid needs them, also in a saved map.

        They are let go when two later ones see from there what the map would show without them.
        """
        for place, before in pairwise(islice(reversed(map_.places.values()), RECENT + 1)):
            if not place.redundant or place in self._judged:
                continue
            self._judged.add(place)
            kept = [old for old in map_.places.values() if not old.redundant and _overlap(map_, old, place)]
            if self._change(map_, place, before, kept) >= MIN_CHANGE:
                for witness in (each for each in (before, place) if each.redundant):
                    self._witnesses[witness] = _in_metres(map_, witness, place)
                place.redundant = before.redundant = False
                continue
            witnesses = [old for old in kept if old in self._witnesses and self._has_passed(map_, old, place, before)]
            others = [old for old in kept if old not in witnesses]
            if witnesses and others and self._change(map_, place, before, others) < MIN_CHANGE / 2:
                for witness in witnesses:
                    witness.redundant = witness.released = True

    def _change(self, map_: Map, place: MappedPlace, before: MappedPlace, kept: list[MappedPlace]) -> int:
        if not kept:
            return 0
        *earlier, witness, view = self._posed_scans(map_, [*kept, before, place], paths=False)
        return changed_points(view, witness, earlier)

    def _has_passed(self, map_: Map, witness: MappedPlace, place: MappedPlace, before: MappedPlace) -> bool:
        """Whether `place` looks from where the change was seen, on a later visit."""
        T = se3.relative(self._witnesses[witness], _in_metres(map_, witness, place))
        is_there = T[2, 2] > SAME_COSINE and np.linalg.norm(T[:3, 3]) < SAME_SPOT
        return bool(is_there) and witness is not before and witness.keyframe not in before.prior.views

    def _posed_scans(self, map_: Map, places: Sequence[MappedPlace], paths: bool = True) -> list[PosedScan]:
        if not places:
            return []
        S = map_.S_world_map
        first = next(iter(map_.places.values()))
        factors = (one_of(place.sensor_factors.values(), WheelFactor) for place in map_.places.values())
        mounting = next((factor.mountings[0] for factor in factors if factor), self.T_base_camera)
        T_camera_base = np.eye(4) if mounting is None else se3.inverse(mounting)
        height = se3.moved(S, first.keyframe.T_map_camera)[2, 3]
        scans = []
        for place in places:
            if wheels := one_of(place.sensor_factors.values(), WheelFactor):  # the camera may move on its robot
                T_camera_base = se3.inverse(wheels.mountings[-1])
                height = wheels.base_height + wheels.mountings[-1, 2, 3]
            keyframes = np.array([keyframe.T_map_camera for keyframe in place.prior.keyframes])
            poses = se3.moved(S, np.concatenate([keyframes, place.poses().matrices]) if paths else keyframes)
            T_world_camera = poses[0].copy()
            metres = se3.scale_of(S) * place.prior.present_unit()
            T_world_camera[2, 3] = height  # the robot stays on the floor, however the map drifts
            scan = self._scans.get(place)
            if scan is None or abs(scan.metres / metres - 1) > 0.005:
                scan = self._scans[place] = scan_of(place, T_world_camera, metres, self.config.robot_height)
            scans.append(PosedScan(scan, T_world_camera, (poses @ T_camera_base[:, 3])[:, :2]))
        return scans


def _without_replays(map_: Map, places: list[MappedPlace]) -> list[MappedPlace]:
    """A bag that loops shows each mistake again, which is no second witness. A simulator that restarts shows news."""
    runs: dict[int, list[MappedPlace]] = defaultdict(list)  # each in the order of its stamps
    kept = []
    for place in places:
        run = runs[place.keyframe.moment.run]
        at = bisect_left(run, place.keyframe.moment, key=lambda old: old.keyframe.moment)
        if at == len(run) or not any(_overlap(map_, old, place) for old in run[max(at - 1, 0) : at + 1]):
            run.insert(at, place)
            kept.append(place)
    return kept


def _in_metres(map_: Map, a: MappedPlace, b: MappedPlace) -> np.ndarray:
    """T_a_b."""
    return se3.scaled(se3.relative(a.keyframe.T_map_camera, b.keyframe.T_map_camera), se3.scale_of(map_.S_world_map))


def _overlap(map_: Map, a: MappedPlace, b: MappedPlace) -> bool:
    T = _in_metres(map_, a, b)
    return bool(T[2, 2] > 0.5 and np.linalg.norm(T[:3, 3]) < MAX_RANGE)
