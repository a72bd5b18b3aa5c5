"""Which places to forget, so that a map stops growing in a room that it already holds."""

from itertools import islice

import numpy as np

from se_slam_ros.backend.atlas.maps import Map, MappedPlace
from se_slam_ros.backend.segment_mapper import SegmentMapper
from se_slam_ros.tuning import CLOSURE, GRAPH

LOOK_BACK = GRAPH.active_priors + 8


def prune(mapper: SegmentMapper) -> list[int]:
    """Remove the recent places that have left the local graph and add nothing. Returns their ids."""
    map_ = mapper.map
    removed = []
    recent = list(islice(reversed(map_.places.values()), LOOK_BACK))
    active = {*mapper.window.keyframes, *(prior.host for prior in mapper.graph.priors + mapper.graph.loops)}
    active |= {loop.host for place in recent for loop in place.loops}
    for newer, place, older in zip(recent, recent[1:], [*recent[2:], None], strict=False):
        # Both neighbours must hang on the old map by loops of their own, or the graph could fall apart.
        replaceable = place.redundant and newer.loops and older and older.loops
        if place.keyframe not in active and (place.temporary or replaceable):
            heir = _heir(map_, place, recent)
            if place.temporary or _leverage(heir, place) < CLOSURE.max_leverage:
                map_.remove(place, heir)
                removed.append(place.keyframe.id)
    return removed


def _heir(map_: Map, place: MappedPlace, recent: list[MappedPlace]) -> MappedPlace:
    """Who takes over its frames: an old place that it is tied to, or a recent one."""
    ids = [*(loop.host.id for near in recent for loop in near.loops), *(near.keyframe.id for near in recent)]
    others = [map_.places[id_] for id_ in ids if id_ in map_.places and id_ != place.keyframe.id]
    return min(others, key=lambda other: (other.temporary, _leverage(other, place)))


def _leverage(heir: MappedPlace, place: MappedPlace) -> float:
    """How far the place is from its heir, over the extent of the views or depths that give the heir its scale."""
    distance = np.linalg.norm(heir.keyframe.T_map_camera[:3, 3] - place.keyframe.T_map_camera[:3, 3])
    extent = 1 / heir.prior.rho_typical if heir.prior.is_rigid else np.linalg.norm(heir.prior.anchors[:, :3, 3])
    return float(distance / (heir.prior.present_unit() * extent + 1e-12))
