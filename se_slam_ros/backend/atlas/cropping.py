"""Cuts a map down to a box."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import dok_matrix
from scipy.sparse.csgraph import dijkstra

from se_slam_ros.backend.atlas.cloud import certain_edgepoints
from se_slam_ros.backend.atlas.maps import Map, MappedPlace
from se_slam_ros.backend.atlas.pose_log import PoseLog, Poses
from se_slam_ros.errors import InputError
from se_slam_ros.geometry import se3
from se_slam_ros.messages import RHO
from se_slam_ros.tuning import EDITING


class Box(NamedTuple):
    low: np.ndarray  # (3,) in the world's frame
    high: np.ndarray

    def holds(self, points: np.ndarray) -> np.ndarray:
        return np.asarray(((points >= self.low) & (points <= self.high)).all(axis=1))

    def __str__(self) -> str:
        return " ".join(f"{value:.2f}" for value in (*self.low, *self.high))


def box_around(points: np.ndarray) -> Box:
    """Without the far strays."""
    return Box(*np.percentile(points, (1, 99), axis=0))


def crop(map_: Map, box: Box) -> None:
    """Keep the places that stand in the box or see into it, and those that tie them together. Only its points show."""
    places = list(map_.places.values())
    clouds = [se3.transform(map_.S_world_map, certain_edgepoints(place).points) for place in places]
    shares = np.array([box.holds(points).sum() / max(len(points), 1) for points in clouds])
    if not shares.any():
        points = np.concatenate(clouds)
        where = f"most lie within {box_around(points)}" if len(points) else "the map has none"
        raise InputError(f"the box {box} holds no point of the map, and {where}: give one in the frame of its map.ply")
    positions = se3.transform(map_.S_world_map, np.array([place.keyframe.T_map_camera[:3, 3] for place in places]))
    wanted = box.holds(positions) | (shares >= min(EDITING.min_share_in_box, shares.max()))
    map_.places = {places[at].keyframe.id: places[at] for at in _connected(places, np.flatnonzero(wanted).tolist())}
    for place in map_.places.values():
        for loop in [loop for loop in place.loops if loop.host.id not in map_.places]:
            place.drop_loop(loop)
        _hide_outside(place, map_.S_world_map, box)
    kept = set(map(tuple, map_.poses().moments.tolist()))
    moments, matrices = map_.live.poses()
    is_kept = np.array([tuple(moment) in kept for moment in moments.tolist()], bool)
    map_.live = PoseLog(Poses(moments[is_kept], matrices[is_kept]))


def _hide_outside(place: MappedPlace, S_world_map: np.ndarray, box: Box) -> None:
    """The edgepoints themselves stay, since they hold the poses and let a camera recognise the view."""
    prior = place.prior
    rays = (
        prior.host.edgemap.bearings[prior.chosen] * prior.present_unit() / np.maximum(prior.depth[RHO, :, None], 1e-9)
    )
    in_box = np.zeros(len(prior.host.edges), np.uint8)
    in_box[prior.chosen] = box.holds(se3.transform(S_world_map @ prior.host.T_map_camera, rays))
    prior.in_box = in_box if prior.in_box is None else in_box & prior.in_box


def _connected(places: Sequence[MappedPlace], wanted: list[int]) -> list[int]:
    """With the shortest chains between them, or else a later optimisation would let the pieces float apart."""
    links = _links(places).tocsr()
    kept, left = {wanted[0]}, set(wanted[1:])
    while left:
        distances, before, _ = dijkstra(links, False, sorted(kept), return_predecessors=True, min_only=True)
        at = min(left, key=lambda index: (distances[index], index))
        while at >= 0 and at not in kept:
            kept.add(at)
            at = int(before[at])
        left -= kept
    return sorted(kept)


def _links(places: Sequence[MappedPlace]) -> dok_matrix:
    """Each place hangs on the hosts of its loops, and on the last earlier place that shares a keyframe with it."""
    index = {place.keyframe: at for at, place in enumerate(places)}
    links = dok_matrix((len(places), len(places)))
    last_user: dict[int, int] = {}  # by the keyframe's id
    for at, place in enumerate(places):
        own = [keyframe.id for factor in place.factors if factor not in place.loops for keyframe in factor.keyframes]
        earlier = sorted(last_user[id_] for id_ in own if id_ in last_user)[-1:]
        for other in (*earlier, *(index[loop.host] for loop in place.loops if loop.host in index)):
            links[at, other] = 1
        last_user |= dict.fromkeys(own, at)
    return links
