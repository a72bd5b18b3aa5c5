"""The last work of a run, for both wirings: join the maps that remain, refine, and find the frames that were lost."""

from collections import deque
from dataclasses import replace

from se_slam_ros.backend.backend import Backend
from se_slam_ros.loop.closer import LoopCloser
from se_slam_ros.messages import Query
from se_slam_ros.tuning import START


class LostFrames:
    """The newest queries of a tracker that had no pose. The finished map may hold what they saw."""

    def __init__(self) -> None:
        self._queries: deque[Query] = deque(maxlen=START.max_waiting)

    def add(self, query: Query) -> None:
        if not query.has_pose:
            self._queries.append(query)

    def locate(self, backend: Backend, closer: LoopCloser) -> None:
        with_pose = backend.frames_with_pose()
        for query in self._queries:
            is_missing = query.run in backend.runs and (query.run, query.stamp_ns) not in with_pose
            if is_missing and (found := closer.relocalise(replace(query, T_world_guess=None))):
                backend.add_frame(query.stamp_ns, found)


def finish_maps(backend: Backend, closer: LoopCloser, lost: LostFrames) -> None:
    """`closer` must know the back end's map. Tracking may go on afterwards."""
    for loop in closer.joins() if backend.config.loops and not backend.localize_only else ():
        if update := backend.close_loop(loop):
            closer.update(update)
    for loop in closer.repairs() if backend.config.revisits and not backend.localize_only else ():
        if update := backend.close_loop(loop):
            closer.update(update)
    if backend.config.final_refinement:
        closer.update(backend.refine())
    if not backend.localize_only:  # or else the map is the one that they have failed in
        lost.locate(backend, closer)
    backend.settle_frames()
