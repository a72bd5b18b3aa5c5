"""Puts a map of the camera alone in metres by a marker, and checks by it the metres of any other."""

import math
from weakref import WeakKeyDictionary, WeakSet

from se_slam_ros.backend.atlas.maps import Map
from se_slam_ros.backend.factor_source import ScaleAudit, SensorReport
from se_slam_ros.backend.marker.measurement import MOVES, UNSEEN, Inconsistent, Measurement, measure
from se_slam_ros.backend.marker.visits import VisitLog
from se_slam_ros.errors import NotMetric
from se_slam_ros.geometry import se3
from se_slam_ros.geometry.camera import Camera
from se_slam_ros.messages import TrackedFrame
from se_slam_ros.tuning import MARKER, SCALE

HELD = "'localize_only' leaves the map as it is: turn that off, for the marker to scale it"
UNCHECKED = "the marker has not checked the metres, because {cause}"
OTHER_SIZE = (
    "the metres are in doubt, since the marker is {seen:.4g} m wide in them, and not {side:g}: "
    "measure its black square, and check what gave the map its scale"
)


class MarkerGauge:
    def __init__(self, side: float) -> None:
        self._side = side
        self._log = VisitLog()
        self._scaled: WeakSet[Map] = WeakSet()  # by it, and not before they were loaded
        self._found: WeakKeyDictionary[Map, Measurement | NotMetric] = WeakKeyDictionary()
        self._places = self._sightings = 0  # at the last measurement

    def add(self, frame: TrackedFrame) -> None:
        self._log.add(frame)

    def is_due(self, map_: Map) -> bool:
        """At once while it waits for a first result, and then so that a place costs the same in a map of any size."""
        if isinstance(self._found.get(map_), Measurement | Inconsistent):
            return len(map_.places) > self._places * SCALE.audit_growth
        return self._log.sightings > self._sightings

    def update(self, map_: Map, held: bool, camera: Camera | None) -> None:
        """A map that is `held` is only checked. `camera` is the refined lens."""
        if not (camera and map_.places):
            return
        self._places, self._sightings = len(map_.places), self._log.sightings
        may_scale = not held and (not map_.metric or self._has_scaled(map_))
        try:
            found = self._found[map_] = measure(map_, self._log.visits, camera)
        except NotMetric as reason:
            if isinstance(reason, Inconsistent) or not self._has_scaled(map_):  # or else its poses were only thinned
                self._found[map_] = reason.with_traceback(None)
                if may_scale and map_.metric:
                    map_.forget_metres()
            return
        if may_scale:
            map_.set_metres(self._side / math.exp(found.log_side), found.sigma)
            self._scaled.add(map_)

    def report(self, map_: Map) -> SensorReport:
        found = self._found.get(map_, UNSEEN)
        if isinstance(found, Measurement):
            left_out = tuple(f"a marker is left out, since {MOVES.format(tag=tag)}" for tag in found.moving)
            return SensorReport("" if map_.metric else HELD, left_out, {})
        if map_.metric:
            return SensorReport("", (UNCHECKED.format(cause=found),), {})
        return SensorReport(str(found), (), {})

    def audit(self, map_: Map) -> ScaleAudit | None:
        """If the map has other metres, and they are not the marker's. Nothing tells which of the two is wrong."""
        found = self._found.get(map_)
        if not (isinstance(found, Measurement) and map_.metric) or self._has_scaled(map_):
            return None
        seen = math.exp(found.log_side) * se3.scale_of(map_.S_world_map)
        error = abs(math.log(seen / self._side))
        if error < MARKER.gate * math.hypot(found.sigma, MARKER.sensor_sigma):
            return None
        return ScaleAudit(error, OTHER_SIZE.format(seen=seen, side=self._side))

    def _has_scaled(self, map_: Map) -> bool:
        """And nothing else has since."""
        is_alone = not any(place.has_measured_scale for place in map_.places.values())
        return map_ in self._scaled and map_.length_sigma is not None and is_alone
