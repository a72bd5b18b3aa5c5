"""An edgemap, unpacked for work: pixels lifted to bearings, and a look-up image (paper, sections IV and V)."""

from functools import lru_cache

import numpy as np

from se_slam_ros.edges.blocks import BLOCK, one, put, three
from se_slam_ros.edges.junctions import find_junctions
from se_slam_ros.edges.lookup import claim_cells, normal_of
from se_slam_ros.geometry.camera import Camera
from se_slam_ros.jit import f32, inline, kernel
from se_slam_ros.messages import SUBPIXELS

# One cache line an edgepoint. Edgepoints are stored edge by edge, so walking an edge is stepping the index.
POINT = np.dtype(
    [(name, "f4") for name in ("u", "v", "nu", "nv")]  # pixel and unit normal
    + [(name, "f4") for name in ("bx", "by", "bz")]  # unit bearing
    + [(name, "f4") for name in ("ax", "ay", "az")]  # d bearing / d alpha: a step of one pixel along the normal
    + [(name, "f4") for name in ("px", "py", "pz")]  # plane through the edge: dot a bearing for its distance in pixels
    + [("sigma", "f4"), ("focal", "f4")]  # of the position, in pixels; the length of the plane's normal
    + [(name, "u1") for name in ("gradient", "dark", "bright", "linked")],
    align=True,
)
_TABLE_STEP = 4


class Edgemap:
    """The edgepoints of one image."""

    def __init__(self, edges: np.ndarray, camera: Camera) -> None:
        self.edges = edges
        self.camera = camera
        self.points = np.empty(len(edges), POINT)
        _lift(edges, bearing_table(camera), self.points)
        # Not `cached_property`, which before Python 3.12 makes all threads wait on one lock.
        self._lookup: np.ndarray | None = None
        self._junctions: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.points)

    @property
    def lookup(self) -> np.ndarray:
        if self._lookup is None:
            self._lookup = claim_cells(self.edges, self.camera.width, self.camera.height)
        return self._lookup

    @property
    def junctions(self) -> np.ndarray:
        if self._junctions is None:
            self._junctions = find_junctions(self.points)
        return self._junctions

    def forget_lookup(self) -> None:
        self._lookup = None

    @property
    def pixels(self) -> np.ndarray:
        return np.stack([self.points["u"], self.points["v"]], axis=1)

    @property
    def bearings(self) -> np.ndarray:
        return np.stack([self.points["bx"], self.points["by"], self.points["bz"]], axis=1)


@lru_cache(maxsize=32)
def bearing_table(camera: Camera) -> np.ndarray:
    """Bearings on a grid of pixels, fine enough to interpolate to 0.01 pixel. NaN where no ray arrives."""
    axes = (_TABLE_STEP * np.arange(side // _TABLE_STEP + 2) for side in (camera.width, camera.height))
    pixels = np.dstack(np.meshgrid(*axes))
    return camera.unproject(pixels.reshape(-1, 2)).reshape(*pixels.shape[:2], 3).astype(np.float32)


@kernel
def _lift(edges: np.ndarray, table: np.ndarray, points: np.ndarray) -> None:
    cells = np.empty(16 * BLOCK, np.float32)
    rays = np.empty(10 * BLOCK, np.float32)
    for start in range(0, len(edges), BLOCK):
        block = points[start : start + BLOCK]
        _gather_cells(edges[start : start + BLOCK], table, block, cells)
        _interpolate_rays(cells, len(block), rays)
        for k, point in enumerate(block):
            point.bx, point.by, point.bz = three(rays, 0, k)
            point.ax, point.ay, point.az = three(rays, 3, k)
            point.px, point.py, point.pz = three(rays, 6, k)
            point.focal = one(rays, 9, k)
    if len(points):
        points[-1].linked = 0


@inline
def _gather_cells(edges: np.ndarray, table: np.ndarray, points: np.ndarray, cells: np.ndarray) -> None:
    """Unpack the edgepoints. Rows of `cells`: the place in the table's cell, the normal, and the cell's corners."""
    side = np.uint32(SUBPIXELS * _TABLE_STEP)
    next_ = np.uint32(1)
    last_u = np.uint32(side * (table.shape[1] - 1) - 1)
    last_v = np.uint32(side * (table.shape[0] - 1) - 1)
    for k in range(len(edges)):
        edge = edges[k]
        point = points[k]
        u, v = min(np.uint32(edge.u), last_u), min(np.uint32(edge.v), last_v)
        nu, nv = normal_of(edge)
        row, column = v // side, u // side
        put(cells, 0, k, (f32(u % side) / f32(side), f32(v % side) / f32(side), nu, nv))
        for axis in range(3):
            upper = table[row, column, axis], table[row, column + next_, axis]
            lower = table[row + next_, column, axis], table[row + next_, column + next_, axis]
            put(cells, 4 + 4 * axis, k, upper + lower)
        point.u = f32(u) / f32(SUBPIXELS)
        point.v = f32(v) / f32(SUBPIXELS)
        point.nu = nu
        point.nv = nv
        point.gradient = edge.gradient
        point.dark = edge.dark
        point.bright = edge.bright
        point.sigma = f32(max(edge.sigma, 1)) / f32(64)
        point.linked = edge.linked != 0


@inline
def _interpolate_rays(cells: np.ndarray, count: int, rays: np.ndarray) -> None:
    """Rows of `rays`: the bearing, its step along the normal, the plane, and the length of that."""
    for k in range(count):
        nu, nv = one(cells, 2, k), one(cells, 3, k)
        x, xu, xv = _bilinear(cells, 0, k)
        y, yu, yv = _bilinear(cells, 1, k)
        z, zu, zv = _bilinear(cells, 2, k)
        unit = f32(1) / np.sqrt(x * x + y * y + z * z)
        x, y, z = x * unit, y * unit, z * unit
        ax, ay, az = nu * xu + nv * xv, nu * yu + nv * yv, nu * zu + nv * zv
        dx, dy, dz = nu * xv - nv * xu, nu * yv - nv * yu, nu * zv - nv * zu  # along the edge
        px, py, pz = y * dz - z * dy, z * dx - x * dz, x * dy - y * dx
        gain = f32(1) / (px * ax + py * ay + pz * az)
        put(rays, 0, k, (x, y, z, ax, ay, az))
        put(rays, 6, k, (px * gain, py * gain, pz * gain, abs(gain) * np.sqrt(px * px + py * py + pz * pz)))


@inline
def _bilinear(cells: np.ndarray, axis: int, k: int) -> tuple[float, float, float]:
    """One coordinate of the bearing, and its derivatives by u and v."""
    x = one(cells, 0, k)
    y = one(cells, 1, k)
    corner, right, down = three(cells, 4 + 4 * axis, k)
    twist = one(cells, 7 + 4 * axis, k) - right - down + corner
    by_x = right - corner + y * twist
    by_y = down - corner + x * twist
    return corner + x * by_x + y * (down - corner), by_x * f32(1 / _TABLE_STEP), by_y * f32(1 / _TABLE_STEP)
