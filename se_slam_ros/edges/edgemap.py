"""An edgemap, unpacked for work: pixels lifted to bearings, and a look-up image (paper, sections IV and V)."""

from functools import cached_property, lru_cache

import numpy as np

from se_slam_ros.geometry.camera import Camera
from se_slam_ros.jit import inline, kernel
from se_slam_ros.messages import NO_MATCH, SUBPIXELS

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
CELL = 3  # pixels a side of a look-up cell
REACH = 9  # pixels that an edgepoint claims each way along its normal
_TABLE_STEP = 4


class Edgemap:
    """The edgepoints of one image."""

    def __init__(self, edges: np.ndarray, camera: Camera) -> None:
        self.edges, self.camera = edges, camera
        self.points = np.empty(len(edges), POINT)
        _lift(edges, bearing_table(camera), self.points)

    def __len__(self) -> int:
        return len(self.points)

    @cached_property
    def lookup(self) -> np.ndarray:
        """(rows, columns, octants): in its low 16 bits, the nearest edgepoint whose normal is about that octant."""
        table = np.full((self.camera.height // CELL + 1, self.camera.width // CELL + 1, 8), 0xFFFFFFFF, np.uint32)
        _claim_cells(self.points, self.edges, table)
        return table

    def forget_lookup(self) -> None:
        self.__dict__.pop("lookup", None)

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
    column, row = min(int(u / _TABLE_STEP), table.shape[1] - 2), min(int(v / _TABLE_STEP), table.shape[0] - 2)
    x, y = u / _TABLE_STEP - column, v / _TABLE_STEP - row
    corner = table[row, column, axis]
    right, down = table[row, column + 1, axis] - corner, table[row + 1, column, axis] - corner
    twist = table[row + 1, column + 1, axis] - corner - right - down
    by_x, by_y = right + y * twist, down + x * twist
    return corner + x * by_x + y * down, by_x / _TABLE_STEP, by_y / _TABLE_STEP


@kernel
def _lift(edges: np.ndarray, table: np.ndarray, points: np.ndarray) -> None:
    for i in range(len(edges)):
        edge, point = edges[i], points[i]
        u, v, angle = edge.u / SUBPIXELS, edge.v / SUBPIXELS, np.float32(edge.angle * (2 * np.pi / 65536))
        nu, nv = np.cos(angle), np.sin(angle)
        x, xu, xv = _interpolate(table, u, v, 0)
        y, yu, yv = _interpolate(table, u, v, 1)
        z, zu, zv = _interpolate(table, u, v, 2)
        unit = 1 / np.sqrt(x * x + y * y + z * z)
        x, y, z = x * unit, y * unit, z * unit
        ax, ay, az = nu * xu + nv * xv, nu * yu + nv * yv, nu * zu + nv * zv
        dx, dy, dz = nu * xv - nv * xu, nu * yv - nv * yu, nu * zv - nv * zu  # along the edge
        px, py, pz = y * dz - z * dy, z * dx - x * dz, x * dy - y * dx
        gain = 1 / (px * ax + py * ay + pz * az)
        point.u, point.v, point.nu, point.nv = u, v, nu, nv
        point.bx, point.by, point.bz = x, y, z
        point.ax, point.ay, point.az = ax, ay, az
        point.px, point.py, point.pz = px * gain, py * gain, pz * gain
        point.sigma, point.focal = max(edge.sigma, 1) / 64, abs(gain) * np.sqrt(px * px + py * py + pz * pz)
        point.gradient, point.dark, point.bright = edge.gradient, edge.dark, edge.bright
        point.linked = edge.linked and i + 1 < len(edges)


@kernel
def _claim_cells(points: np.ndarray, edges: np.ndarray, table: np.ndarray) -> None:
    """Each edgepoint writes itself along its normal, in the two octants nearest to it. The nearest to a cell wins."""
    for i in range(len(points)):
        point = points[i]
        first = ((edges[i].angle + 65536 - 4096) >> 13) & 7
        step = CELL / max(abs(point.nu), abs(point.nv))
        for k in range(-(REACH // CELL), REACH // CELL + 1):
            column, row = int((point.u + k * step * point.nu) / CELL), int((point.v + k * step * point.nv) / CELL)
            if 0 <= row < table.shape[0] and 0 <= column < table.shape[1]:
                du, dv = (column + 0.5) * CELL - point.u, (row + 0.5) * CELL - point.v
                claim = np.uint32(int(16 * (du * du + dv * dv)) << 16 | i)
                for octant in (first, (first + 1) & 7):
                    table[row, column, octant] = min(table[row, column, octant], claim)


@inline
def nearest(lookup: np.ndarray, u: float, v: float, nu: float, nv: float) -> int:
    """The edgepoint nearest to a pixel among those with about this normal, or NO_MATCH."""
    if not (0 <= u < lookup.shape[1] * CELL and 0 <= v < lookup.shape[0] * CELL):
        return NO_MATCH
    octant = int(abs(nv) > abs(nu)) ^ (3 * int(nu < 0)) ^ (7 * int(nv < 0))
    return int(lookup[int(v / CELL), int(u / CELL), octant] & 0xFFFF)
