"""The last work of a run, for both wirings: join the maps that remain, and refine."""

from se_slam_ros.backend.backend import Backend
from se_slam_ros.loop.closer import LoopCloser


def finish_maps(backend: Backend, closer: LoopCloser) -> None:
    """`closer` must know the back end's map. Tracking may go on afterwards."""
    for loop in closer.joins() if backend.config.loops and not backend.localize_only else ():
        if update := backend.close_loop(loop):
            closer.update(update)
    for loop in closer.repairs() if backend.config.revisits and not backend.localize_only else ():
        if update := backend.close_loop(loop):
            closer.update(update)
    if backend.config.final_refinement:
        closer.update(backend.refine())
