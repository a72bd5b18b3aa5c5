"""The look-up image, which gives the edgepoint near a pixel that has about a given normal (paper, section V).

Unlike the paper's, it has a layer for each octant of the normal, so that the two sides of a thin line do not hide each
other.
"""

import numpy as np

from se_slam_ros.edges.matching import Motion, Point, rotate, single
from se_slam_ros.geometry.camera import Lens, project
from se_slam_ros.jit import f32, i64, inline, kernel
from se_slam_ros.messages import NO_MATCH, SUBPIXELS

CELL = 4  # pixels a side
_STEPS = 2.0, -2.0, 1.0, -1.0, 0.0  # cells along its normal that an edgepoint claims; the nearer claim is written last
_ANGLES = (np.arange(2048) + 0.5) * 2 * np.pi / 2048
_NORMALS = np.stack([np.cos(_ANGLES), np.sin(_ANGLES)], axis=1).astype(np.float32)


@inline
def normal_of(edge: Point) -> tuple[float, float]:
    """Of an EDGEPOINT."""
    return _NORMALS[np.uint32(edge.angle >> 5), 0], _NORMALS[np.uint32(edge.angle >> 5), 1]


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
        rays[2, i], rays[3, i] = normal_of(edge)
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
def _entry(rows: int, columns: int, u: float, v: float, nu: float, nv: float) -> int:
    """Where the flat look-up image holds a pixel and a normal, or -1."""
    inside = (u >= 0) & (u < f32(columns * CELL)) & (v >= 0) & (v < f32(rows * CELL))
    octant = int(abs(nv) > abs(nu)) ^ (3 * int(nu < 0)) ^ (7 * int(nv < 0))
    row, column = np.int32(v * f32(1 / CELL)), np.int32(u * f32(1 / CELL))
    return i64(8 * (row * columns + column) + octant) if inside else -1


@inline
def nearest(lookup: np.ndarray, u: float, v: float, nu: float, nv: float) -> int:
    """The edgepoint near a pixel among those with about this normal, or NO_MATCH."""
    entry = _entry(lookup.shape[0], lookup.shape[1], u, v, nu, nv)
    return int(lookup.flat[entry]) if entry >= 0 else NO_MATCH


@inline
def _seen_at(ray: tuple[float, ...], T: Motion, lens: Lens) -> tuple[float, float, float, float]:
    """The pixel and the normal of an edgepoint in another view."""
    bx, by, bz, ax, ay, az, rho = ray
    x, y, z = rotate(T, bx, by, bz)
    ax, ay, az = rotate(T, ax, ay, az)
    x, y, z = x + rho * T[0][3], y + rho * T[1][3], z + rho * T[2][3]
    nearer = f32(1) / np.sqrt(x * x + y * y + z * z)
    x, y, z = x * nearer, y * nearer, z * nearer
    u, v = project(lens, x, y, z)
    beside_u, beside_v = project(lens, x + ax, y + ay, z + az)
    return u, v, beside_u - u, beside_v - v


@inline
def _ray(point: Point, rho: float) -> tuple[float, ...]:
    return point.bx, point.by, point.bz, point.ax, point.ay, point.az, f32(rho)


@inline
def look_up(point: Point, rho: float, T: Motion, lens: Lens, lookup: np.ndarray) -> int:
    """The edgepoint of another view where `point` falls at the inverse depth `rho`, or NO_MATCH."""
    return nearest(lookup, *_seen_at(_ray(point, rho), T, lens))


@kernel
def look_up_all(
    points: np.ndarray, chosen: np.ndarray, rho: np.ndarray, T: np.ndarray, lens: Lens, lookup: np.ndarray
) -> np.ndarray:
    """`look_up` for the chosen points, each with its `rho`. In three passes, of which the projection vectorises."""
    motion = single(T)
    count = len(chosen)
    rows, columns, _ = lookup.shape
    rays = np.empty((6, count), np.float32)
    entries = np.empty(count, np.int32)
    for k in range(count):
        ray = _ray(points[np.uint64(chosen[k])], 0.0)
        rays[0, k], rays[1, k], rays[2, k], rays[3, k], rays[4, k], rays[5, k], _ = ray
    for k in range(count):
        ray = rays[0, k], rays[1, k], rays[2, k], rays[3, k], rays[4, k], rays[5, k], rho[k]
        entries[k] = _entry(rows, columns, *_seen_at(ray, motion, lens))
    matches = np.empty(count, np.uint16)
    claims = lookup.ravel()
    for k in range(count):
        matches[k] = claims[np.uint32(max(entries[k], 0))] | NO_MATCH * (entries[k] < 0)
    return matches
