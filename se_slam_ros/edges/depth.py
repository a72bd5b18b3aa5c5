"""Inverse depths, (2, N) with their sigma: carried between frames, guessed, smoothed and handed to coarse levels."""

import numpy as np

from se_slam_ros.edges.lookup import nearest
from se_slam_ros.edges.matching import predict, residual, single, stepped
from se_slam_ros.jit import f32, i64, kernel, quick
from se_slam_ros.messages import NO_MATCH

MATCH_NOISE = 0.5  # pixels, beside the edgepoints' own: the error of the tracked pose
TURN_NOISE = 0.08  # of the pixels turned: blur and a rolling shutter, which would pass for parallax
DRIFT = 0.01  # of an inverse depth a frame, as a match slides along its edge
KNOWN = 0.3  # sigma over the typical inverse depth, below which a depth says something of its neighbours
_TILE = 48  # pixels


def flat(count: int, rho: float = 1.0) -> np.ndarray:
    """Depths of which nothing is known."""
    return np.full((2, count), rho, np.float32)


@quick
def typical(depth: np.ndarray) -> float:
    """The mean inverse depth, without the nearest few. A median could be zero: the far half of a street."""
    sample, limit, mean = depth[0, :: 1 + depth.shape[1] // 512], np.inf, 1.0
    for _ in range(2):
        total, count = 0.0, 0
        for rho in sample:
            total, count = total + min(rho, limit), count + 1
        mean = max(total / count, 1e-9) if count else mean
        limit = 2.5 * mean
    return mean


@kernel
def carry(
    new: np.ndarray,
    matches: np.ndarray,
    old: np.ndarray,
    depth: np.ndarray,
    T_new_old: np.ndarray,
    T_old_new: np.ndarray,
) -> np.ndarray:
    """A Kalman step from the old edgepoints' depths to their matches'. Sigma is infinite where there is none."""
    forth, back = single(T_new_old), single(T_old_new)
    result = np.empty((2, len(new)), np.float32)
    turn = 3 - T_new_old[0, 0] - T_new_old[1, 1] - T_new_old[2, 2]  # its angle squared
    for i in range(len(new)):
        result[0, i], result[1, i] = 0.0, np.inf
        j = matches[i]
        if j == NO_MATCH or not np.isfinite(depth[1, j]):
            continue
        nearer = predict(old[j], depth[0, j], forth).nearer
        rho = depth[0, j] * nearer
        variance = (depth[1, j] * nearer**2) ** 2 + (DRIFT * rho) ** 2
        error, slope = residual(predict(new[i], rho, back), old[j])
        noise = MATCH_NOISE**2 + turn * (TURN_NOISE * new[i].focal) ** 2 + new[i].sigma ** 2 + old[j].sigma ** 2
        spread = noise + slope**2 * variance
        if error**2 < 9 * spread:
            result[1, i] = np.sqrt(variance * noise / spread)
            result[0, i] = stepped(rho, -error * slope * variance / spread, result[1, i])
    return result


@kernel
def guess_unknown(points: np.ndarray, depth: np.ndarray, rho_typical: float) -> None:
    """Give each edgepoint without a depth that of the known ones around it, and a sigma as large."""
    rows = columns = 0
    for point in points:
        rows, columns = max(rows, int(point.v / _TILE) + 3), max(columns, int(point.u / _TILE) + 3)
    totals, counts = np.zeros((rows, columns)), np.zeros((rows, columns))
    for i, point in enumerate(points):
        if depth[1, i] < KNOWN * rho_typical:
            totals[int(point.v / _TILE) + 1, int(point.u / _TILE) + 1] += depth[0, i]
            counts[int(point.v / _TILE) + 1, int(point.u / _TILE) + 1] += 1
    for i, point in enumerate(points):
        if not np.isfinite(depth[1, i]):
            total, count = rho_typical, 1.0
            for row in range(3):
                for column in range(3):
                    weight = (1 + (row == 1)) * (1 + (column == 1))
                    total += weight * totals[int(point.v / _TILE) + row, int(point.u / _TILE) + column]
                    count += weight * counts[int(point.v / _TILE) + row, int(point.u / _TILE) + column]
            depth[0, i], depth[1, i] = total / count, max(total / count, rho_typical)


@kernel
def smoothed(points: np.ndarray, depth: np.ndarray) -> np.ndarray:
    """Each depth averaged with its neighbours' along the edge, so that an edge warps as one (section V-B)."""
    result, weights = depth.copy(), np.empty(len(points), np.float32)
    for i in range(len(points)):
        weights[i] = 1 / (depth[1, i] ** 2 + (0.02 * depth[0, i]) ** 2)
    start = 0
    for end in range(len(points)):
        if not points[end].linked:
            for i in range(start, end + 1):
                total = weight = f32(0)
                for j in range(np.uint64(max(start, i - 2)), np.uint64(min(end, i + 2) + 1)):
                    total, weight = total + weights[j] * depth[0, j], weight + weights[j]
                if weight > 0:
                    result[0, i], result[1, i] = total / weight, min(depth[1, i], np.sqrt(5 / weight))
            start = end + 1
    return result


@kernel
def spread(points: np.ndarray, chosen: np.ndarray, chosen_depth: np.ndarray, depth: np.ndarray) -> None:
    """Write the depths of the chosen edgepoints into `depth`, also for their neighbours along the edge."""
    for offset in (-1, 1, 0):
        for k in range(len(chosen)):
            i = i64(chosen[k]) + offset
            if offset == 0 or (0 <= i < len(points) and points[i - (offset > 0)].linked):
                depth[0, i], depth[1, i] = chosen_depth[0, k], chosen_depth[1, k]


@kernel
def handed_down(fine: np.ndarray, lookup: np.ndarray, depth: np.ndarray, coarse: np.ndarray) -> np.ndarray:
    """Depths for the next coarser level from the nearest fine edgepoints; infinite sigma if none is near (V-A)."""
    result = np.empty((2, len(coarse)), np.float32)
    for i, point in enumerate(coarse):
        u, v = 2 * point.u + 0.5, 2 * point.v + 0.5
        j = nearest(lookup, u, v, point.nu, point.nv)
        near = j != NO_MATCH and (fine[j].u - u) ** 2 + (fine[j].v - v) ** 2 < 25
        result[0, i], result[1, i] = (depth[0, j], depth[1, j]) if near else (f32(0), f32(np.inf))
    return result
