"""For a node that needs only some of the kernels, and can wait a few milliseconds for each."""

from collections.abc import Callable

from se_slam_ros.compilation.cache import filled_mark
from se_slam_ros.geometry import se3
from se_slam_ros.threads import single_threaded


def fill_cache(announce: Callable[[str], None]) -> None:
    """Unless it is full. They then load as they are met, and the others take no memory."""
    if not filled_mark("se_slam_ros.warmup").exists():
        from se_slam_ros.warmup import warm_up

        warm_up(announce)
    single_threaded()
    se3.inverse(se3.IDENTITY)  # the first takes a hundred times as long to load
