"""Edgepoints and their matches, packed into blocks for the Schur complement (paper, section X-B).

They are sorted by how far they reach into the window, so a block is one of the paper's groups and touches only the
views that it reaches.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from se_slam_ros.edges.blocks import BLOCK, one, put, put_lanes
from se_slam_ros.jit import f32, quick
from se_slam_ros.lanes import LANES, any_of, counting_from, filled, gather, indices_from, where
from se_slam_ros.messages import NO_MATCH

BEARING, STEP, ALPHA_WEIGHT, RHO, ALPHA, SIGMA = 0, 3, 6, 7, 8, 9  # rows of a block of `host`
MEASURED_RHO, MEASURED_WEIGHT = 10, 11  # and a sensor's inverse depth, with 1 / sigma or 0
PLANE, WEIGHT = 0, 3  # of a block of `planes`


class Observations(NamedTuple):
    """Of n edgepoints in V views. The last block is padded with zero weights."""

    host: np.ndarray  # (blocks, 12 BLOCK): bearing, d bearing / d alpha, 1 / sigma; rho, alpha and rho's sigma
    planes: np.ndarray  # (blocks, V, 4 BLOCK): the match's plane and 1 / sigma, as far as the block reaches
    reach: np.ndarray  # (blocks,): how many views the block needs
    order: np.ndarray  # (n,): which edgepoint each column holds


def pack(
    points: np.ndarray,
    chosen: np.ndarray,
    views: Sequence[np.ndarray],
    matches: np.ndarray,
    state: np.ndarray,
    sigma: float,
    measured: np.ndarray | None = None,
) -> Observations:
    """The `chosen` of some `points`, with their `matches` (V, n) among the points of V views.

    `state` (2, n) is their rho and alpha, and `sigma` that of each rho. `measured` (2, n) are a sensor's depths.
    """
    order, reach = _order_by_reach(matches)
    host = _gather_host(points, chosen.astype(np.int64), order, np.ascontiguousarray(state, np.float32), sigma)
    if measured is not None:
        _gather_measured(measured, order, host)
    planes = np.empty((len(host), len(views), 4 * BLOCK), np.float32)
    for index, view in enumerate(views):
        _gather_view(view, matches[index], order, reach, index, planes)
    return Observations(host, planes, reach, order)


@quick
def unpack(seen: Observations, widening: float) -> tuple[np.ndarray, np.ndarray]:
    """In the edgepoints' first order: the depths (2, n), with their sigmas times `widening`, and alpha."""
    depth = np.empty((2, len(seen.order)), np.float32)
    alpha = np.empty(len(seen.order), np.float32)
    for block in range(len(seen.host)):
        host = seen.host[block]
        for k, i in enumerate(seen.order[block * BLOCK : (block + 1) * BLOCK]):
            depth[0, i] = one(host, RHO, k)
            depth[1, i] = one(host, SIGMA, k) * widening
            alpha[i] = one(host, ALPHA, k)
    return depth, alpha


@quick
def _order_by_reach(matches: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Edgepoints in the order of the last view that has a match of theirs, by counting, and each block's reach."""
    views, count = matches.shape
    reach = np.zeros(count, np.uint16)
    starts = np.zeros(views + 2, np.int64)
    for view in range(views):
        row = matches[view]
        for k in range(count):
            reach[k] = max(reach[k], np.uint16(view + 1) * np.uint16(row[k] != NO_MATCH))
    for value in reach:
        starts[value + 1] += 1
    for group in range(1, len(starts)):
        starts[group] += starts[group - 1]
    order = np.empty(count, np.int64)
    of_blocks = np.zeros((count + BLOCK - 1) // BLOCK, np.int64)
    for k, value in enumerate(reach):
        order[starts[value]] = k
        starts[value] += 1
    for block in range(len(of_blocks)):
        of_blocks[block] = reach[order[min((block + 1) * BLOCK, count) - 1]]
    return order, of_blocks


@quick
def _gather_host(
    points: np.ndarray, chosen: np.ndarray, order: np.ndarray, state: np.ndarray, sigma: float
) -> np.ndarray:
    host = np.empty(((len(order) + BLOCK - 1) // BLOCK, 12 * BLOCK), np.float32)
    for block in range(len(host)):
        rows = host[block]
        for k in range(0, BLOCK, LANES):
            i = gather(order, indices_from(block * BLOCK + k, len(order)))
            point = gather(points, gather(chosen, i))
            put_lanes(rows, BEARING, k, (point.bx, point.by, point.bz, point.ax, point.ay, point.az))
            put_lanes(rows, ALPHA_WEIGHT, k, (1 / point.sigma, gather(state[0], i), gather(state[1], i), filled(sigma)))
            put_lanes(rows, MEASURED_RHO, k, (filled(0.0), filled(0.0)))
    return host


@quick
def _gather_measured(measured: np.ndarray, order: np.ndarray, host: np.ndarray) -> None:
    for column, i in enumerate(order):
        put(host[column // BLOCK], MEASURED_RHO, column % BLOCK, (measured[0, i], f32(1) / measured[1, i]))


@quick
def _gather_view(
    points: np.ndarray, matches: np.ndarray, order: np.ndarray, reach: np.ndarray, view: int, planes: np.ndarray
) -> None:
    for block in range(len(planes)):
        rows = planes[block, view]
        for k in range(0, BLOCK if view < reach[block] else 0, LANES):
            column = counting_from(block * BLOCK + k)
            j = gather(matches, gather(order, min(column, len(order) - 1)))
            is_matched = (j != NO_MATCH) & (column < len(order))
            px = py = pz = weight = filled(0.0)
            if any_of(is_matched):
                match = gather(points, where(is_matched, j, 0))
                px, py = where(is_matched, match.px, 0.0), where(is_matched, match.py, 0.0)
                pz, weight = where(is_matched, match.pz, 0.0), where(is_matched, 1 / match.sigma, 0.0)
            put_lanes(rows, PLANE, k, (px, py, pz, weight))
