"""Inverse depths, (2, N) with their sigma: carried between frames, guessed, smoothed and handed to coarse levels."""

import numpy as np

from se_slam_ros.edges.blocks import BLOCK, put, three
from se_slam_ros.edges.lookup import nearest
from se_slam_ros.edges.matching import Bearing, Motion, Plane, predict, residual, single, stepped
from se_slam_ros.geometry.se3 import inverse
from se_slam_ros.jit import f32, i64, inline, kernel, quick
from se_slam_ros.messages import NO_MATCH, RHO, SIGMA
from se_slam_ros.tuning import DEPTH_FILTER

_TENT = (1, 2, 1)
_NEW, _OLD, _PLANE, _DEPTH = 0, 3, 6, 9  # rows of a block of matches; the noise follows the depth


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
    pairs = np.zeros(12 * BLOCK, np.float32)
    for start in range(0, len(new), BLOCK):
        count = min(BLOCK, len(new) - start)
        for k in range(count):
            point = new[start + k]
            j = matches[start + k]
            if j == NO_MATCH:
                put(pairs, _DEPTH, k, (f32(0), f32(np.inf)))
                continue
            match = old[j]
            noise = (
                f32(DEPTH_FILTER.pose_noise**2)
                + turn * (f32(DEPTH_FILTER.turn_noise) * point.focal) ** 2
                + point.sigma**2
                + match.sigma**2
            )
            put(pairs, _NEW, k, (point.bx, point.by, point.bz, match.bx, match.by, match.bz))
            put(pairs, _PLANE, k, (match.px, match.py, match.pz, depth[RHO, j], depth[SIGMA, j], noise))
        _filter(pairs, forth, back)
        for k in range(count):
            result[RHO, start + k], result[SIGMA, start + k], _ = three(pairs, _DEPTH, k)
    return result


@inline
def _filter(pairs: np.ndarray, forth: Motion, back: Motion) -> None:
    for k in range(BLOCK):
        x, y, z = three(pairs, _OLD, k)
        rho, sigma, noise = three(pairs, _DEPTH, k)
        nearer = predict(Bearing(x, y, z), rho, forth).nearer
        rho *= nearer
        variance = (sigma * nearer**2) ** 2 + (f32(DEPTH_FILTER.process_noise) * rho) ** 2
        x, y, z = three(pairs, _NEW, k)
        px, py, pz = three(pairs, _PLANE, k)
        error, slope = residual(predict(Bearing(x, y, z), rho, back), Plane(px, py, pz))
        spread = noise + slope**2 * variance
        fits = (sigma < np.inf) & (error**2 < f32(9) * spread)
        sigma = np.sqrt(variance * noise / spread)
        rho = stepped(rho, -error * slope * variance / spread, sigma)
        put(pairs, _DEPTH, k, (rho if fits else f32(0), sigma if fits else f32(np.inf)))


@quick
def guess_unknown(points: np.ndarray, depth: np.ndarray, rho_typical: float) -> None:
    """Give each edgepoint without a depth that of the known ones around it, and a sigma as large."""
    tile = DEPTH_FILTER.guess_tile
    rows = columns = 0
    for point in points:
        rows = max(rows, int(point.v / tile) + 3)
        columns = max(columns, int(point.u / tile) + 3)
    totals = np.zeros((rows, columns))
    counts = np.zeros((rows, columns))
    for i, point in enumerate(points):
        if depth[SIGMA, i] < DEPTH_FILTER.known_sigma * rho_typical:
            totals[int(point.v / tile) + 1, int(point.u / tile) + 1] += depth[RHO, i]
            counts[int(point.v / tile) + 1, int(point.u / tile) + 1] += 1
    for i, point in enumerate(points):
        if not np.isfinite(depth[SIGMA, i]):
            total = rho_typical
            count = 1.0
            for row in range(3):
                for column in range(3):
                    weight = _TENT[row] * _TENT[column]
                    total += weight * totals[int(point.v / tile) + row, int(point.u / tile) + column]
                    count += weight * counts[int(point.v / tile) + row, int(point.u / tile) + column]
            depth[RHO, i] = total / count
            depth[SIGMA, i] = max(total / count, rho_typical)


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
    for i, point in enumerate(coarse):
        u, v = 2 * point.u + 0.5, 2 * point.v + 0.5
        j = nearest(lookup, u, v, point.nu, point.nv)
        near = j != NO_MATCH and (fine[j].u - u) ** 2 + (fine[j].v - v) ** 2 < 25
        result[RHO, i], result[SIGMA, i] = (depth[RHO, j], depth[SIGMA, j]) if near else (f32(0), f32(np.inf))
    return result
