"""Which places to forget, so that a map stops growing in a room that it already holds."""

import numpy as np

from se_slam_ros.backend.atlas.maps import Map, MappedPlace
from se_slam_ros.backend.segment_mapper import SegmentMapper
from se_slam_ros.tuning import CLOSURE, GRAPH

LOOK_BACK = GRAPH.active_priors + 8


def prune(mapper: SegmentMapper) -> list[int]:
    """Remove the recent or released places that have left the local graph and add nothing. Returns their ids."""
    map_ = mapper.map
    removed = []
    places = list(reversed(map_.places.values()))
    _mark_missed_revisits(places)
    due = [at for at, place in enumerate(places) if at and (at < LOOK_BACK or place.released)]
    active = {*mapper.window.keyframes, *(prior.host for prior in mapper.graph.priors + mapper.graph.loops)}
    active |= {loop.host for place in places[: max(due, default=0) + 1] for loop in place.loops}
    for at in due:
        newer, place, *older = places[at - 1 : at + 2]
        # Both neighbours must hang on the old map by loops of their own, or the graph could fall apart.
        replaceable = place.redundant and newer.loops and older and older[0].loops
        if place.keyframe not in active and (place.temporary or replaceable):
            heir = _heir(map_, place, places[:LOOK_BACK] if at < LOOK_BACK else [newer, place, *older])
            if place.temporary or _leverage(heir, place) < CLOSURE.max_leverage:
                map_.remove(place, heir)
                removed.append(place.keyframe.id)
    return removed


def _mark_missed_revisits(places: list[MappedPlace]) -> None:
    """Now and then a revisit fails in a view that the map holds, as its two neighbours show. The newest is first."""
    for at in range(2, min(4, len(places) - 1)):  # once the newer neighbour has its loop, which may come late
        newer, place, older = places[at - 1 : at + 2]
        place.redundant |= newer.redundant and older.redundant and not place.loops


def _heir(map_: Map, place: MappedPlace, nearby: list[MappedPlace]) -> MappedPlace:
    """Who takes over its frames: an old place that it is tied to, or one of those `nearby` in time."""
    ids = [*(loop.host.id for near in nearby for loop in near.loops), *(near.keyframe.id for near in nearby)]
    others = [map_.places[id_] for id_ in ids if id_ in map_.places and id_ != place.keyframe.id]
    return min(others, key=lambda other: (other.temporary, _leverage(other, place)))


def _leverage(heir: MappedPlace, place: MappedPlace) -> float:
    """How far the place is from its heir, over the extent of the views or depths that give the heir its scale."""
    distance = np.linalg.norm(heir.keyframe.T_map_camera[:3, 3] - place.keyframe.T_map_camera[:3, 3])
    extent = 1 / heir.prior.rho_typical if heir.prior.is_rigid else np.linalg.norm(heir.prior.anchors[:, :3, 3])
    return float(distance / (heir.prior.present_unit() * extent + 1e-12))
