"""Inverse depths, (2, N) with their sigma: carried between frames, guessed, smoothed and handed to coarse levels."""

import numpy as np

from se_slam_ros.edges.lookup import nearest
from se_slam_ros.edges.matching import predict, residual, single, stepped
from se_slam_ros.geometry.se3 import inverse
from se_slam_ros.jit import f32, i64, inline, kernel, quick
from se_slam_ros.lanes import (
    LANES,
    Lanes,
    any_of,
    filled,
    gather,
    gather_run,
    indices_from,
    load,
    store,
    truncated,
    where,
)
from se_slam_ros.messages import NO_MATCH, RHO, SIGMA, SUBPIXELS
from se_slam_ros.tuning import DEPTH_FILTER

_TENT = (1, 2, 1)
_TILES = 0xFFFF // SUBPIXELS // DEPTH_FILTER.guess_tile + 4  # along a side of the largest image, with a margin


def flat(count: int, rho: float = 1.0) -> np.ndarray:
    """Depths of which nothing is known."""
    return np.full((2, count), rho, np.float32)


@quick
def typical(depth: np.ndarray) -> float:
    """The mean inverse depth, without the nearest few. A median could be zero: the far half of a street."""
    sample = depth[RHO, :: 1 + depth.shape[1] // 512]
    limit = np.inf
    mean = 1.0
    for _ in range(2):
        total = 0.0
        count = 0
        for rho in sample:
            total = total + min(rho, limit)
            count = count + 1
        mean = max(total / count, 1e-9) if count else mean
        limit = 2.5 * mean
    return mean


def measured(depth: np.ndarray) -> np.ndarray:
    """`depth` without its seeds, whose sigma becomes infinite."""
    known = depth[SIGMA] < DEPTH_FILTER.measured_sigma * np.maximum(depth[RHO], typical(depth))
    return np.stack([depth[RHO], np.where(known, depth[SIGMA], np.float32(np.inf))])


@kernel
def carry(
    new: np.ndarray, matches: np.ndarray, old: np.ndarray, depth: np.ndarray, T_new_old: np.ndarray
) -> np.ndarray:
    """A Kalman step from the old edgepoints' depths to their matches'. Sigma is infinite where there is none."""
    forth = single(T_new_old)
    back = single(inverse(T_new_old))
    turn = f32(3 - T_new_old[0, 0] - T_new_old[1, 1] - T_new_old[2, 2])  # its angle squared
    result = np.empty((2, len(new)), np.float32)
    for k in range(0, len(new), LANES):
        j = load(matches, k)
        is_matched = j != NO_MATCH
        rho, sigma = filled(0.0), filled(np.inf)
        if any_of(is_matched):
            j = where(is_matched, j, 0)
            point, match = gather(new, indices_from(k, len(new))), gather(old, j)
            noise = DEPTH_FILTER.pose_noise**2 + turn * (DEPTH_FILTER.turn_noise * point.focal) ** 2
            noise += point.sigma**2 + match.sigma**2
            rho = gather(depth[RHO], j)
            nearer = predict(match, rho, forth).nearer
            rho *= nearer
            variance = (gather(depth[SIGMA], j) * nearer**2) ** 2 + (DEPTH_FILTER.process_noise * rho) ** 2
            error, slope = residual(predict(point, rho, back), match)
            spread = noise + slope**2 * variance
            fits = is_matched & (variance < np.inf) & (error**2 < 9 * spread)
            sigma = where(fits, np.sqrt(variance * noise / spread), np.inf)
            rho = where(fits, stepped(rho, -error * slope * variance / spread, sigma), 0.0)
        store(result[RHO], k, rho)
        store(result[SIGMA], k, sigma)
    return result


@kernel
def guess_unknown(points: np.ndarray, depth: np.ndarray, rho_typical: float) -> None:
    """Give each edgepoint without a depth that of the known ones around it, and a sigma as large."""
    tiles = np.empty(len(points), np.uint32)
    for k in range(0, len(points), LANES):
        point = gather(points, indices_from(k, len(points)))
        row, column = truncated(point.v / DEPTH_FILTER.guess_tile), truncated(point.u / DEPTH_FILTER.guess_tile)
        store(tiles, k, (row + 1) * _TILES + column + 1)
    totals, counts = np.zeros(_TILES**2, np.float32), np.zeros(_TILES**2, np.float32)
    for i, tile in enumerate(tiles):
        is_known = depth[SIGMA, i] < f32(DEPTH_FILTER.known_sigma * rho_typical)
        totals[tile] += where(is_known, depth[RHO, i], f32(0))
        counts[tile] += f32(is_known)
    for k in range(0, len(points), LANES):
        is_unknown = ~(load(depth[SIGMA], k) < np.inf)
        if any_of(is_unknown):
            corner = max(load(tiles, k) - _TILES - 1, 0)
            total, count = filled(rho_typical), filled(1.0)
            for row in range(3):
                total += _TENT[row] * _tent(gather_run(totals[row * _TILES :], corner))
                count += _TENT[row] * _tent(gather_run(counts[row * _TILES :], corner))
            store(depth[RHO], k, where(is_unknown, total / count, load(depth[RHO], k)))
            store(depth[SIGMA], k, where(is_unknown, max(total / count, rho_typical), load(depth[SIGMA], k)))


@inline
def _tent(values: tuple[Lanes, ...]) -> Lanes:
    return _TENT[0] * values[0] + _TENT[1] * values[1] + _TENT[2] * values[2]


@quick
def smoothed(points: np.ndarray, depth: np.ndarray) -> np.ndarray:
    """Each depth averaged with its neighbours' along the edge, so that an edge warps as one (section V-B)."""
    count = len(points)
    result = np.empty((2, count), np.float32)
    padded = np.zeros((3, count + 4), np.float32)
    weights = padded[0]
    weighted = padded[1]
    links = padded[2]
    for i in range(count):
        links[i + 2] = points[i].linked
    for i in range(count):
        weights[i + 2] = f32(1) / (depth[SIGMA, i] ** 2 + (f32(DEPTH_FILTER.smoothing_noise) * depth[RHO, i]) ** 2)
        weighted[i + 2] = weights[i + 2] * depth[RHO, i]
    for i in range(count):
        weight = _along_edge(weights, links, i)
        result[RHO, i] = _along_edge(weighted, links, i) / weight if weight > 0 else depth[RHO, i]
        result[SIGMA, i] = min(depth[SIGMA, i], np.sqrt(f32(5) / weight))
    return result


@inline
def _along_edge(values: np.ndarray, links: np.ndarray, i: int) -> float:
    """The sum of five values around that at i + 2, as far as they are linked to it."""
    before = values[i + 1] + links[i] * values[i]
    after = values[i + 3] + links[i + 3] * values[i + 4]
    return f32(values[i + 2] + links[i + 1] * before + links[i + 2] * after)


@quick
def spread(points: np.ndarray, chosen: np.ndarray, chosen_depth: np.ndarray, depth: np.ndarray) -> None:
    """Write the depths of the chosen edgepoints into `depth`, also for their neighbours along the edge."""
    for offset in (-1, 1, 0):
        for k in range(len(chosen)):
            i = i64(chosen[k]) + offset
            if offset == 0 or (0 <= i < len(points) and points[i - (offset > 0)].linked):
                depth[RHO, i], depth[SIGMA, i] = chosen_depth[RHO, k], chosen_depth[SIGMA, k]


@kernel
def handed_down(fine: np.ndarray, lookup: np.ndarray, depth: np.ndarray, coarse: np.ndarray) -> np.ndarray:
    """Depths for the next coarser level from the nearest fine edgepoints; infinite sigma if none is near (V-A)."""
    result = np.empty((2, len(coarse)), np.float32)
    for k in range(0, len(coarse), LANES):
        point = gather(coarse, indices_from(k, len(coarse)))
        u, v = 2 * point.u + 0.5, 2 * point.v + 0.5
        j = nearest(lookup, u, v, point.nu, point.nv)
        is_near, rho, sigma = j != NO_MATCH, filled(0.0), filled(np.inf)
        if any_of(is_near):
            j = where(is_near, j, 0)
            match = gather(fine, j)
            is_near &= (match.u - u) ** 2 + (match.v - v) ** 2 < 25
            rho, sigma = where(is_near, gather(depth[RHO], j), rho), where(is_near, gather(depth[SIGMA], j), sigma)
        store(result[RHO], k, rho)
        store(result[SIGMA], k, sigma)
    return result
