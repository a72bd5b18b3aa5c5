"""Which places to forget, so that a map stops growing in a room that it already holds."""

from itertools import islice

from se_slam_ros.backend.atlas import Map, Place
from se_slam_ros.backend.local_graph import ACTIVE_PRIORS
from se_slam_ros.backend.session import Session

LOOK_BACK = ACTIVE_PRIORS + 8


def prune(session: Session) -> list[int]:
    """Remove the recent places that have left the local graph and add nothing. Returns their ids."""
    map_, removed = session.map, []
    recent = list(islice(reversed(map_.places.values()), LOOK_BACK))
    active = {*session.window.keyframes, *(prior.host for prior in session.graph.priors + session.graph.loops)}
    active |= {loop.host for place in recent for loop in place.loops}
    for newer, place, older in zip(recent, recent[1:], [*recent[2:], None], strict=False):
        # Both neighbours must hang on the old map by loops of their own, or the graph could fall apart.
        replaceable = place.redundant and newer.loops and older and older.loops
        if place.keyframe not in active and (place.temporary or replaceable):
            map_.remove(place, _heir(map_, place))
            removed.append(place.keyframe.id)
    return removed


def _heir(map_: Map, place: Place) -> Place:
    """The old place that it was tied to, or else one that stays."""
    tied = (map_.places[loop.host.id] for loop in place.loops if loop.host.id in map_.places)
    lasting = (other for other in reversed(map_.places.values()) if other is not place and not other.temporary)
    return next(tied, None) or next(lasting, None) or next(reversed(map_.places.values()))
