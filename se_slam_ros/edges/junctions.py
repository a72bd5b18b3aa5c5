"""Places where one straight edge ends and the next begins.

Straight edges alone do not tell in which direction a camera has moved along a line: the depth of each absorbs the
error. That two of them meet in space does tell it. So each junction is one more edgepoint, measured by both edges.
"""

import numpy as np

from se_slam_ros.jit import kernel

STRAIGHT = 0.99  # cosine between the normals on either side of an edgepoint
MIN_RUN = 3  # edgepoints
MAX_GAP = 12.0  # pixels between the two runs, which the blur has rounded off
MAX_COSINE = 0.8  # between the two edges


@kernel
def find_junctions(points: np.ndarray) -> np.ndarray:
    """(2, J): the last straight edgepoint before each junction, and the first after it."""
    firsts, lasts = np.empty(len(points), np.int64), np.empty(len(points), np.int64)
    runs = length = 0
    for i in range(1, len(points)):
        before, after = points[i - 1], points[min(i + 1, len(points) - 1)]
        if before.linked and points[i].linked and before.nu * after.nu + before.nv * after.nv > STRAIGHT:
            length += 1
            continue
        if length >= MIN_RUN:
            firsts[runs], lasts[runs] = i - length, i - 1
            runs += 1
        length = 0
    u, v = np.empty(runs, np.float32), np.empty(runs, np.float32)
    for run in range(runs):
        u[run], v[run] = points[firsts[run]].u, points[firsts[run]].v
    pairs, count = np.empty((2, runs), np.int64), 0
    for i in lasts[:runs]:
        end, least = points[i], MAX_GAP**2
        for run in range(runs):
            gap = (u[run] - end.u) ** 2 + (v[run] - end.v) ** 2
            if gap < least and abs(end.nu * points[firsts[run]].nu + end.nv * points[firsts[run]].nv) < MAX_COSINE:
                pairs[0, count], pairs[1, count], least = i, firsts[run], gap
        count += least < MAX_GAP**2
    return pairs[:, :count].copy()


@kernel
def intersect(points: np.ndarray, before: np.ndarray, after: np.ndarray, out: np.ndarray) -> None:
    """Move the bearings of `out`, which are copies of the edgepoints `before`, to where their edges meet."""
    for k in range(len(out)):
        a, b = points[before[k]], points[after[k]]
        x, y, z = a.py * b.pz - a.pz * b.py, a.pz * b.px - a.px * b.pz, a.px * b.py - a.py * b.px
        gain = np.sign(x * a.bx + y * a.by + z * a.bz) / np.sqrt(x * x + y * y + z * z)
        out[k].bx, out[k].by, out[k].bz = x * gain, y * gain, z * gain
