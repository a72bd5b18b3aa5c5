"""The look-up image, which gives the edgepoint near a pixel that has about a given normal (paper, section V).

Unlike the paper's, it has a layer for each octant of the normal, so that the two sides of a thin line do not hide each
other.
"""

import numpy as np

from se_slam_ros.edges.matching import Motion, Point, predict, rotate, single
from se_slam_ros.geometry.camera import Lens, project
from se_slam_ros.jit import f32, inline, kernel, part
from se_slam_ros.lanes import LANES, Lanes, gather, load, store, truncated, where
from se_slam_ros.messages import NO_MATCH, SUBPIXELS

CELL = 4  # pixels a side
_STEPS = 2.0, -2.0, 1.0, -1.0, 0.0  # cells along its normal that an edgepoint claims; the nearer claim is written last
_ANGLES = (np.arange(2048) + 0.5) * 2 * np.pi / 2048
_COSINES, _SINES = np.cos(_ANGLES).astype(np.float32), np.sin(_ANGLES).astype(np.float32)


@inline
def normal_of(edge: Point) -> tuple[Lanes, Lanes]:
    """Of EDGEPOINTs."""
    return gather(_COSINES, edge.angle >> 5), gather(_SINES, edge.angle >> 5)


@kernel
def claim_cells(edges: np.ndarray, width: int, height: int) -> np.ndarray:
    """(rows, columns, octants): each edgepoint writes its index along its normal, in the two octants nearest to it."""
    rows = np.int32(height // CELL + 1)
    columns = np.int32(width // CELL + 1)
    count = len(edges)
    outside = np.int32(8 * rows * columns)  # a spare cell takes the claims that miss the image
    claims = np.full(outside + 8, NO_MATCH, np.uint16)
    cells = np.empty(count, np.uint32)
    rays = np.empty((4, count), np.float32)
    octants = np.empty((2, count), np.uint8)
    for i, edge in enumerate(edges):
        rays[0, i], rays[1, i] = f32(edge.u) / f32(CELL * SUBPIXELS), f32(edge.v) / f32(CELL * SUBPIXELS)
        rays[2, i], rays[3, i] = _COSINES[np.uint32(edge.angle >> 5)], _SINES[np.uint32(edge.angle >> 5)]
        octants[0, i], octants[1, i] = (edge.angle - 4096) >> 13 & 7, (edge.angle + 4096) >> 13 & 7
    for step in _STEPS:
        for i in range(count):
            gain = f32(step) / max(abs(rays[2, i]), abs(rays[3, i]))
            column, row = np.int32(rays[0, i] + gain * rays[2, i]), np.int32(rays[1, i] + gain * rays[3, i])
            inside = (row >= 0) & (row < rows) & (column >= 0) & (column < columns)
            cells[i] = np.int32(8 * (row * columns + column)) if inside else outside
        for i in range(count):
            cell = cells[i]
            first = octants[0, i]
            second = octants[1, i]
            claims[cell + first] = claims[cell + second] = i
    return claims[:outside].reshape(rows, columns, 8)


@inline
def nearest(lookup: np.ndarray, u: Lanes, v: Lanes, nu: Lanes, nv: Lanes) -> Lanes:
    """The edgepoints near some pixels among those with about these normals, or NO_MATCH."""
    rows, columns, _ = lookup.shape
    inside = (u >= 0) & (u < columns * CELL) & (v >= 0) & (v < rows * CELL)
    octant = (abs(nv) > abs(nu)) ^ where(nu < 0, 3, 0) ^ where(nv < 0, 7, 0)
    entry = 8 * (truncated(v / CELL) * columns + truncated(u / CELL)) + octant
    return where(inside, gather(lookup, where(inside, entry, 0)), NO_MATCH)


@inline
def look_up(point: Point, rho: Lanes, T: Motion, lens: Lens, lookup: np.ndarray) -> Lanes:
    """The edgepoints of another view where some points fall at the inverse depths `rho`, or NO_MATCH."""
    x, y, z, _, _, _, _ = predict(point, rho, T)
    ax, ay, az = rotate(T, point.ax, point.ay, point.az)
    u, v = project(lens, x, y, z)
    beside_u, beside_v = project(lens, x + ax, y + ay, z + az)
    return nearest(lookup, u, v, beside_u - u, beside_v - v)


@part
def look_up_all(
    points: np.ndarray, chosen: np.ndarray, rho: np.ndarray, T: np.ndarray, lens: Lens, lookup: np.ndarray
) -> np.ndarray:
    """`look_up` for the chosen points, each with its `rho`. In a pass of its own, the cache misses overlap."""
    motion = single(T)
    matches = np.empty(len(chosen), np.uint16)
    for k in range(0, len(chosen), LANES):
        store(matches, k, look_up(gather(points, load(chosen, k)), load(rho, k), motion, lens, lookup))
    return matches
