"""Two atlases as one, whose maps are still apart."""

import numpy as np

from se_slam_ros.backend.atlas.maps import Atlas, Map
from se_slam_ros.backend.atlas.pose_log import PoseLog, Poses
from se_slam_ros.backend.graph.keyframe import Moment
from se_slam_ros.backend.graph.variables import Parameters


def appended(first: Atlas, second: Atlas) -> Atlas:
    """It uses up both. The keyframes and the runs of the second are numbered as if it had been mapped later."""
    last_run = max(first.runs, default=0)
    runs = {run: last_run + count for count, run in enumerate(sorted(second.runs), 1)}
    for map_ in second.maps.values():
        _renumber(map_, first.next_keyframe_id, runs)
    maps = dict(enumerate([*first.maps.values(), *second.maps.values()], 1))  # below the ids that a tracker gives
    for id_, map_ in maps.items():
        map_.id = id_
    return Atlas(maps, {}, {*first.runs, *runs.values()}, first.next_keyframe_id + second.next_keyframe_id)


def _renumber(map_: Map, offset: int, runs: dict[int, int]) -> None:
    for keyframe in map_.keyframes:
        keyframe.id += offset
        keyframe.moment = Moment(runs.get(keyframe.moment.run, 0), keyframe.moment.stamp_ns)
    states: set[Parameters] = {prior.scale for prior in map_.priors}
    for place in map_.places.values():
        states.update(state for factor in place.sensor_factors.values() for state in factor.states)
        place.frames = _of_other_runs(place.frames, runs)
    for state in states:
        state.id += offset
    map_.places = {place.keyframe.id: place for place in map_.places.values()}
    map_.live = _of_other_runs(map_.live, runs)


def _of_other_runs(log: PoseLog, runs: dict[int, int]) -> PoseLog:
    moments, matrices = log.poses().of_runs(runs)
    renamed = np.array([(runs[run], stamp_ns) for run, stamp_ns in moments.tolist()], np.int64)
    return PoseLog(Poses(renamed.reshape(-1, 2), matrices))
