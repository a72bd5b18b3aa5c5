"""An edgemap, unpacked for work: pixels lifted to bearings, and a look-up image (paper, sections IV and V)."""

from functools import lru_cache

import numpy as np

from se_slam_ros.edges.junctions import find_junctions
from se_slam_ros.edges.lookup import claim_cells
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
_ANGLES = (np.arange(2048) + 0.5) * 2 * np.pi / 2048
_NORMALS = np.stack([np.cos(_ANGLES), np.sin(_ANGLES)], axis=1).astype(np.float32)


class Edgemap:
    """The edgepoints of one image."""

    def __init__(self, edges: np.ndarray, camera: Camera) -> None:
        self.edges, self.camera = edges, camera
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
            self._lookup = claim_cells(self.points, self.edges, self.camera.width, self.camera.height)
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


@inline
def _interpolate(table: np.ndarray, u: float, v: float, axis: int) -> tuple[float, float, float]:
    """One coordinate of the bearing, and its derivatives by u and v."""
    per_pixel, one = f32(1 / _TABLE_STEP), np.uint32(1)
    column, row = np.uint32(u * per_pixel), np.uint32(v * per_pixel)
    x, y = u * per_pixel - f32(column), v * per_pixel - f32(row)
    corner = table[row, column, axis]
    right, down = table[row, column + one, axis] - corner, table[row + one, column, axis] - corner
    twist = table[row + one, column + one, axis] - corner - right - down
    by_x, by_y = right + y * twist, down + x * twist
    return corner + x * by_x + y * down, by_x * per_pixel, by_y * per_pixel


@kernel
def _lift(edges: np.ndarray, table: np.ndarray, points: np.ndarray) -> None:
    last_u, last_v = (
        SUBPIXELS * _TABLE_STEP * (table.shape[1] - 1) - 1,
        SUBPIXELS * _TABLE_STEP * (table.shape[0] - 1) - 1,
    )
    for i in range(len(edges)):
        edge, point = edges[i], points[i]
        u, v = f32(min(edge.u, last_u) / SUBPIXELS), f32(min(edge.v, last_v) / SUBPIXELS)
        nu, nv = _NORMALS[edge.angle >> 5, 0], _NORMALS[edge.angle >> 5, 1]
        x, xu, xv = _interpolate(table, u, v, 0)
        y, yu, yv = _interpolate(table, u, v, 1)
        z, zu, zv = _interpolate(table, u, v, 2)
        unit = f32(1) / np.sqrt(x * x + y * y + z * z)
        x, y, z = x * unit, y * unit, z * unit
        ax, ay, az = nu * xu + nv * xv, nu * yu + nv * yv, nu * zu + nv * zv
        dx, dy, dz = nu * xv - nv * xu, nu * yv - nv * yu, nu * zv - nv * zu  # along the edge
        px, py, pz = y * dz - z * dy, z * dx - x * dz, x * dy - y * dx
        gain = f32(1) / (px * ax + py * ay + pz * az)
        point.u, point.v, point.nu, point.nv = u, v, nu, nv
        point.bx, point.by, point.bz = x, y, z
        point.ax, point.ay, point.az = ax, ay, az
        point.px, point.py, point.pz = px * gain, py * gain, pz * gain
        point.sigma, point.focal = max(edge.sigma, 1) / 64, abs(gain) * np.sqrt(px * px + py * py + pz * pz)
        point.gradient, point.dark, point.bright = edge.gradient, edge.dark, edge.bright
        point.linked = edge.linked and i + 1 < len(edges)
