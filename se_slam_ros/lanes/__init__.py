"""Eight numbers at once, for kernels that follow indices, whose loops no compiler vectorises.

Lanes hold float32, int32 or truth values. They take Python's operators, `abs`, `min`, `max` and `np.sqrt`, with each
other and with plain numbers, so one formula serves an edgepoint or eight. LLVM makes them AVX2, SSE or NEON.

    for k in range(0, len(chosen), LANES):
        point = gather(points, load(chosen, k))
        store(out, k, where(point.bz > 0, point.bx / point.bz, 0.0))
"""

from se_slam_ros.lanes.arithmetic import (
    LANES,
    Lanes,
    any_of,
    counting_from,
    filled,
    indices_from,
    sum_of,
    truncated,
    where,
)
from se_slam_ros.lanes.memory import append_where, gather, gather_run, load, scatter, store

__all__ = [
    "LANES",
    "Lanes",
    "any_of",
    "append_where",
    "counting_from",
    "filled",
    "gather",
    "gather_run",
    "indices_from",
    "load",
    "scatter",
    "store",
    "sum_of",
    "truncated",
    "where",
]
