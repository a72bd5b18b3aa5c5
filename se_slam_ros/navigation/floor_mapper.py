"""Puts a wheeled robot's maps in metres, stands them on the floor, and draws their grid."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import islice, takewhile
from weakref import WeakKeyDictionary, WeakSet

import numpy as np

from se_slam_ros.backend.atlas.maps import Map, MappedPlace
from se_slam_ros.backend.backend import Backend
from se_slam_ros.config import Config
from se_slam_ros.geometry import se3
from se_slam_ros.motion.wheels import OdometryLog, mounting_of
from se_slam_ros.navigation.changes import shows_change
from se_slam_ros.navigation.gauge import Tie, gauge_by_height, gauge_by_odometry
from se_slam_ros.navigation.grid import build_grid
from se_slam_ros.navigation.obstacles import MAX_RANGE
from se_slam_ros.navigation.scale import NotMetric
from se_slam_ros.navigation.scan import KeyframeScan, PosedScan, scan_of
from se_slam_ros.result import Grid, Result

GROWTH = 0.05  # of a metric map between two surveys, so that a keyframe costs the same in a map of any size
RECENT = 4  # places that a loop may have found redundant since the last update
NO_MOUNTING = "the camera's mounting is unknown: give the setting 'camera_mounting', or TF from the base to the camera"


class FloorMapper:
    """Call `update` whenever keyframes come or move. A map that was in metres when it was loaded keeps its frame."""

    def __init__(self, config: Config, T_base_camera: np.ndarray | None = None) -> None:
        self.config, self.odometry = config, OdometryLog()
        self.T_base_camera = mounting_of(config.camera_mounting) if T_base_camera is None else T_base_camera
        self.seed: Tie | None = None  # where the user has said that the robot is
        self.trouble = ""  # why the last survey failed, with the cure
        self._updates = 0  # since the last survey
        self._surveyed: WeakSet[Map] = WeakSet()
        self._judged: WeakSet[MappedPlace] = WeakSet()
        self._scans: WeakKeyDictionary[MappedPlace, KeyframeScan] = WeakKeyDictionary()

    @property
    def has_measure(self) -> bool:
        return bool(len(self.odometry) or self.config.camera_height)

    def update(self, backend: Backend) -> None:
        if self.has_measure:
            map_, self._updates = backend.map, self._updates + 1
            for place in islice(reversed(map_.places.values()), RECENT):
                self.odometry.at(place.keyframe.moment[1])  # while the log still has it
            if not map_.metric or self._updates >= GROWTH * len(map_.places):
                self._survey(backend, map_)
        if backend.map.metric and not backend.localize_only:
            self._keep_changes(backend.map)

    def result(self, backend: Backend) -> Result:
        """The back end's result, with its grid."""
        self._survey_all(backend)
        result, largest = backend.result(), backend.atlas.largest(backend.runs)
        return replace(result, grid=self.grid(backend, largest) if result.metric else None, why_not_metric=self.trouble)

    def grid(self, backend: Backend, map_: Map | None = None) -> Grid | None:
        """Of a map, by default the current one, and of those that odometry ties to it. None if none is in metres."""
        scans: dict[int, PosedScan] = {}
        for member in self._one_world(backend, map_ or backend.map):
            lasting = {id_: place for id_, place in member.places.items() if not place.temporary}
            scans.update(zip(lasting, self._posed_scans(member, list(lasting.values())), strict=True))
        in_order = [scans[id_] for id_ in sorted(scans)]
        return build_grid(in_order, self.config.robot_radius) if in_order else None

    def _survey_all(self, backend: Backend) -> None:
        self._scans.clear()
        troubles = {}
        for map_ in backend.atlas.maps.values() if self.has_measure else ():
            self._survey(backend, map_)
            troubles[map_] = self.trouble
        self.trouble = troubles.get(backend.atlas.largest(backend.runs), "")

    def _survey(self, backend: Backend, map_: Map) -> None:
        self.trouble, self._updates = "", 0
        if (map_.metric and map_ not in self._surveyed) or backend.localize_only:
            return
        places, height = _places_of(backend, map_), self.config.camera_height
        if not places:
            return
        try:
            if len(self.odometry) and self.T_base_camera is not None:
                ties = self._ties(backend, map_, places[0])
                map_.S_world_map = gauge_by_odometry(places, self.odometry, self.T_base_camera, height, ties)
            elif height:
                map_.S_world_map = gauge_by_height(places, self.T_base_camera, height)
            else:
                raise NotMetric(NO_MOUNTING)
        except NotMetric as reason:
            # Also if it was in metres before: no grid is safer than a wrong one.
            self.trouble, map_.S_world_map, map_.metric = str(reason), se3.T_BODY_OPTICAL.copy(), False
        else:
            map_.metric = True
            self._surveyed.add(map_)

    def _ties(self, backend: Backend, map_: Map, first: MappedPlace) -> list[Tie]:
        """Where the odometry lay in older maps. So a map that begins after a loss continues their frame."""
        ties = [self.seed] if self.seed and self.seed[0] <= first.keyframe.moment[1] else []
        for older in takewhile(lambda other: other is not map_, backend.atlas.maps.values()):
            for keyframe in (place.keyframe for place in _places_of(backend, older) if older.metric):
                if (T_odom_base := self.odometry.at(keyframe.moment[1])) is not None:
                    T_world_camera = se3.moved(older.S_world_map, keyframe.T_map_camera)
                    ties.append((keyframe.moment[1], T_world_camera @ se3.inverse(T_odom_base @ self.T_base_camera)))
        return ties

    def _one_world(self, backend: Backend, map_: Map) -> list[Map]:
        """The metric maps whose frames agree. Until the robot is in any of them, the loaded one."""
        metric = [other for other in backend.atlas.maps.values() if other.metric]
        if not len(self.odometry):
            return [map_] if map_.metric else metric[:1]
        visited = [other for other in metric if _places_of(backend, other)]
        loaded = [other for other in metric[:1] if other not in visited]
        return visited + loaded if self.seed or not visited else visited

    def _keep_changes(self, map_: Map) -> None:
        """A place that sees an obstacle come or go is not redundant: the grid needs it, also in the saved map."""
        for place in islice(reversed(map_.places.values()), RECENT):
            if place.redundant and place not in self._judged:
                self._judged.add(place)
                kept = [old for old in map_.places.values() if not old.redundant and _overlap(map_, old, place)]
                if kept:
                    *earlier, view = self._posed_scans(map_, [*kept, place])
                    place.redundant = not shows_change(view, earlier)

    def _posed_scans(self, map_: Map, places: Sequence[MappedPlace]) -> list[PosedScan]:
        if not places:
            return []
        S, first = map_.S_world_map, next(iter(map_.places.values()))
        T_camera_base = np.eye(4) if self.T_base_camera is None else se3.inverse(self.T_base_camera)
        height, scans = se3.moved(S, first.keyframe.T_map_camera)[2, 3], []
        for place in places:
            poses = se3.moved(S, np.array([*(k.T_map_camera for k in place.prior.keyframes), *place.poses().values()]))
            T_world_camera, metres = poses[0].copy(), se3.scale_of(S) * place.prior.present_unit()
            T_world_camera[2, 3] = height  # the robot stays on the floor, however the map drifts
            scan = self._scans.get(place)
            if scan is None or abs(scan.metres / metres - 1) > 0.005:
                scan = self._scans[place] = scan_of(place, T_world_camera, metres, self.config.robot_height)
            scans.append(PosedScan(scan, T_world_camera, (poses @ T_camera_base[:, 3])[:, :2]))
        return scans


def _places_of(backend: Backend, map_: Map) -> list[MappedPlace]:
    """Those that were not loaded, and so share the odometry's clock."""
    return [place for place in map_.places.values() if place.keyframe.moment[0] in backend.runs]


def _overlap(map_: Map, a: MappedPlace, b: MappedPlace) -> bool:
    T = se3.relative(a.keyframe.T_map_camera, b.keyframe.T_map_camera)
    return bool(T[2, 2] > 0.5 and np.linalg.norm(T[:3, 3]) * se3.scale_of(map_.S_world_map) < MAX_RANGE)
