"""An edgemap, unpacked for work: pixels lifted to bearings, and a look-up image (paper, sections IV and V)."""

from functools import lru_cache

import numpy as np

from se_slam_ros.edges.junctions import find_junctions
from se_slam_ros.edges.lookup import claim_cells, normal_of
from se_slam_ros.geometry.camera import Camera
from se_slam_ros.jit import inline, kernel
from se_slam_ros.lanes import LANES, Lanes, gather, gather_run, indices_from, store, truncated
from se_slam_ros.messages import SUBPIXELS

# One cache line an edgepoint. Edgepoints are stored edge by edge, so walking an edge is stepping the index.
# Fields that are read together share sixteen bytes.
POINT = np.dtype(
    [(name, "f4") for name in ("bx", "by", "bz")]  # unit bearing
    + [(name, "u1") for name in ("gradient", "dark", "bright", "linked")]
    + [(name, "f4") for name in ("px", "py", "pz")]  # plane through the edge: dot a bearing for its distance in pixels
    + [("focal", "f4")]  # the length of the plane's normal
    + [(name, "f4") for name in ("ax", "ay", "az")]  # d bearing / d alpha: a step of one pixel along the normal
    + [("sigma", "f4")]  # of the position, in pixels
    + [(name, "f4") for name in ("u", "v", "nu", "nv")],  # pixel and unit normal
    align=True,
)
_TABLE_STEP = 4


class Edgemap:
    """The edgepoints of one image."""

    def __init__(self, edges: np.ndarray, camera: Camera) -> None:
        self.edges = edges
        self.camera = camera
        # Lanes without a match read the first edgepoint, so even an empty edgemap has the memory of one.
        self.points = np.empty(len(edges), POINT) if len(edges) else np.zeros(1, POINT)[:0]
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
    rows, columns, _ = table.shape
    for k in range(0, len(edges), LANES):
        edge = gather(edges, indices_from(k, len(edges)))
        u = min(edge.u, SUBPIXELS * _TABLE_STEP * (columns - 1) - 1) / SUBPIXELS
        v = min(edge.v, SUBPIXELS * _TABLE_STEP * (rows - 1) - 1) / SUBPIXELS
        nu, nv = normal_of(edge)
        (x, xu, xv), (y, yu, yv), (z, zu, zv) = _interpolated(table, u / _TABLE_STEP, v / _TABLE_STEP)
        unit = 1 / np.sqrt(x * x + y * y + z * z)
        x, y, z = x * unit, y * unit, z * unit
        ax, ay, az = nu * xu + nv * xv, nu * yu + nv * yv, nu * zu + nv * zv
        dx, dy, dz = nu * xv - nv * xu, nu * yv - nv * yu, nu * zv - nv * zu  # along the edge
        px, py, pz = y * dz - z * dy, z * dx - x * dz, x * dy - y * dx
        gain = 1 / (px * ax + py * ay + pz * az)
        plane = px * gain, py * gain, pz * gain, abs(gain) * np.sqrt(px * px + py * py + pz * pz)
        looks = edge.gradient, edge.dark, edge.bright, edge.linked != 0
        store(points, k, (x, y, z, *looks, *plane, ax, ay, az, max(edge.sigma, 1) / 64, u, v, nu, nv))
    if len(points):
        points[-1].linked = 0


@inline
def _interpolated(table: np.ndarray, across: Lanes, down: Lanes) -> tuple[tuple[Lanes, Lanes, Lanes], ...]:
    """At a place in the table: each coordinate of the bearing, with its derivatives by u and v."""
    column, row = truncated(across), truncated(down)
    upper = 3 * (row * table.shape[1] + column)
    lower = upper + 3 * table.shape[1]
    a, b, c, d = (
        gather_run(table, upper),
        gather_run(table, upper + 2),
        gather_run(table, lower),
        gather_run(table, lower + 2),
    )
    across, down = across - column, down - row
    return (
        _bilinear(a[0], b[1], c[0], d[1], across, down),
        _bilinear(a[1], b[2], c[1], d[2], across, down),
        _bilinear(a[2], b[3], c[2], d[3], across, down),
    )


@inline
def _bilinear(
    corner: Lanes, right: Lanes, below: Lanes, opposite: Lanes, x: Lanes, y: Lanes
) -> tuple[Lanes, Lanes, Lanes]:
    twist = opposite - right - below + corner
    by_x = right - corner + y * twist
    by_y = below - corner + x * twist
    return corner + x * by_x + y * (below - corner), by_x / _TABLE_STEP, by_y / _TABLE_STEP
