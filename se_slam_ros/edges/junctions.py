"""Places where one straight edge ends and the next begins.

Straight edges alone do not tell in which direction a camera has moved along a line: the depth of each absorbs the
error. That two of them meet in space does tell it. So each junction is one more edgepoint, measured by both edges.
"""

import numpy as np

from se_slam_ros.jit import kernel, quick
from se_slam_ros.messages import NO_MATCH
from se_slam_ros.tuning import BUNDLE


@kernel
def find_junctions(points: np.ndarray) -> np.ndarray:
    """(2, J): the last straight edgepoint before each junction, and the first after it."""
    firsts = np.empty(len(points), np.int64)
    lasts = np.empty(len(points), np.int64)
    runs = length = 0
    for i in range(1, len(points)):
        before = points[i - 1]
        after = points[min(i + 1, len(points) - 1)]
        if before.linked and points[i].linked and before.nu * after.nu + before.nv * after.nv > BUNDLE.straight_cosine:
            length += 1
            continue
        if length >= BUNDLE.min_straight_run:
            firsts[runs] = i - length
            lasts[runs] = i - 1
            runs += 1
        length = 0
    u, v = np.empty(runs, np.float32), np.empty(runs, np.float32)
    for run in range(runs):
        u[run] = points[firsts[run]].u
        v[run] = points[firsts[run]].v
    pairs = np.empty((2, runs), np.int64)
    count = 0
    for i in lasts[:runs]:
        end = points[i]
        least = BUNDLE.max_junction_gap**2
        for run in range(runs):
            gap = (u[run] - end.u) ** 2 + (v[run] - end.v) ** 2
            if (
                gap < least
                and abs(end.nu * points[firsts[run]].nu + end.nv * points[firsts[run]].nv) < BUNDLE.max_junction_cosine
            ):
                pairs[0, count] = i
                pairs[1, count] = firsts[run]
                least = gap
        count += least < BUNDLE.max_junction_gap**2
    return pairs[:, :count].copy()


@quick
def with_junctions(count: int, stride: int, junctions: np.ndarray) -> np.ndarray:
    """Every `stride`-th of `count` edgepoints and those beside the junctions, in order."""
    wanted = np.zeros(count, np.uint8)
    chosen = np.empty(count + 1, np.int64)
    total = 0
    for i in range(0, count, stride):
        wanted[i] = 1
    for i in junctions.flat:
        wanted[i] = 1
    for i in range(count):
        chosen[total] = i
        total += wanted[i]
    return chosen[:total]


@quick
def matched_junctions(
    junctions: np.ndarray, chosen: np.ndarray, matches: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Those of which a view has matched both sides: their places (2, J) in `chosen`, and those matches (2 V, J)."""
    place = np.zeros(count, np.int32)
    sides = np.empty((2, junctions.shape[1]), np.int64)
    total = 0
    for k, i in enumerate(chosen):
        place[i] = k + 1
    for junction in range(junctions.shape[1]):
        before = place[junctions[0, junction]] - 1
        after = place[junctions[1, junction]] - 1
        found = False
        for view in range(len(matches) if min(before, after) >= 0 else 0):
            found |= max(matches[view, before], matches[view, after]) != NO_MATCH
        sides[0, total], sides[1, total] = before, after
        total += found
    paired = np.empty((2 * len(matches), total), np.uint16)
    for view in range(len(matches)):
        for k in range(total):
            first = matches[view, sides[0, k]]
            second = matches[view, sides[1, k]]
            missing = NO_MATCH * (max(first, second) == NO_MATCH)
            paired[2 * view, k] = first | missing
            paired[2 * view + 1, k] = second | missing
    return sides[:, :total], paired


@quick
def intersect(before: np.ndarray, after: np.ndarray) -> None:
    """Move the bearings of the edgepoints `before` to where their edges meet those `after`."""
    for k in range(len(before)):
        a, b = before[k], after[k]
        x, y, z = a.py * b.pz - a.pz * b.py, a.pz * b.px - a.px * b.pz, a.px * b.py - a.py * b.px
        gain = np.sign(x * a.bx + y * a.by + z * a.bz) / np.sqrt(x * x + y * y + z * z)
        a.bx = x * gain
        a.by = y * gain
        a.bz = z * gain
