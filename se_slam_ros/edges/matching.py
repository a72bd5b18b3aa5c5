"""Per-point steps that tracking and association share: predict, walk the edge, compare (paper, sections V and VI)."""

from typing import Any, NamedTuple

import numpy as np

from se_slam_ros.jit import f32, i64, inline, prefetch
from se_slam_ros.tuning import MATCHING

LEAD = 6

Motion = tuple[tuple[Any, ...], ...]  # the top three rows of a pose
Point = Any  # one record of a POINT array


class Bearing(NamedTuple):
    """The part of a point that `predict` takes."""

    bx: float
    by: float
    bz: float


class Plane(NamedTuple):
    """The part that `residual` takes."""

    px: float
    py: float
    pz: float


class Prediction(NamedTuple):
    """Where another view should see an edgepoint."""

    x: float  # unit bearing
    y: float
    z: float
    dx: float  # its derivative by the inverse depth: the epipolar direction
    dy: float
    dz: float
    nearer: float  # the inverse depth there, over the inverse depth here


@inline
def single(T: np.ndarray) -> Motion:
    """A pose in float32 and in registers, where no write to an array can be suspected of changing it."""
    return (
        (f32(T[0, 0]), f32(T[0, 1]), f32(T[0, 2]), f32(T[0, 3])),
        (f32(T[1, 0]), f32(T[1, 1]), f32(T[1, 2]), f32(T[1, 3])),
        (f32(T[2, 0]), f32(T[2, 1]), f32(T[2, 2]), f32(T[2, 3])),
    )


@inline
def rotate(T: Motion, x: float, y: float, z: float) -> tuple[float, float, float]:
    return (
        T[0][0] * x + T[0][1] * y + T[0][2] * z,
        T[1][0] * x + T[1][1] * y + T[1][2] * z,
        T[2][0] * x + T[2][1] * y + T[2][2] * z,
    )


@inline
def predict(point: Point, rho: float, T: Motion) -> Prediction:
    x, y, z = rotate(T, point.bx, point.by, point.bz)
    rho = f32(rho)
    x, y, z = x + rho * T[0][3], y + rho * T[1][3], z + rho * T[2][3]
    nearer = f32(1) / np.sqrt(x * x + y * y + z * z)
    x, y, z = x * nearer, y * nearer, z * nearer
    radial = x * T[0][3] + y * T[1][3] + z * T[2][3]
    dx, dy, dz = T[0][3] - radial * x, T[1][3] - radial * y, T[2][3] - radial * z
    return Prediction(x, y, z, dx * nearer, dy * nearer, dz * nearer, nearer)


@inline
def residual(seen: Prediction, match: Point) -> tuple[float, float]:
    """The distance in pixels from the match's edge (eq. 2), and its derivative by the inverse depth."""
    return (
        match.px * seen.x + match.py * seen.y + match.pz * seen.z,
        match.px * seen.dx + match.py * seen.dy + match.pz * seen.dz,
    )


@inline
def stepped(rho: float, step: float, sigma: float) -> float:
    """An inverse depth after a filter's step. It cannot fall below zero, so noise alone may not more than double it:
    otherwise the scale would creep wherever there is no parallax."""
    return rho + min(max(step, -rho), max(rho, step - f32(3) * sigma))


@inline
def parallax(seen: Prediction) -> float:
    """Radians that the prediction moves for a unit of inverse depth."""
    return np.sqrt(seen.dx**2 + seen.dy**2 + seen.dz**2)


@inline
def _distance(seen: Prediction, stretch: float, match: Point) -> float:
    x, y, z = match.bx - seen.x, match.by - seen.y, match.bz - seen.z
    return x * x + y * y + z * z - stretch * (x * seen.dx + y * seen.dy + z * seen.dz) ** 2


@inline
def expect_walk(points: np.ndarray, starts: np.ndarray, k: int) -> None:
    """Have the cache ready for the walk a few after the k-th. Edgemaps are too large to stay in it."""
    start = i64(starts[min(k + LEAD, len(starts) - 1)])
    for offset in (-1, 0, 1):
        prefetch(points, min(start, len(points)) + offset)


@inline
def walk(points: np.ndarray, start: int, seen: Prediction, sigma_rho: float) -> tuple[int, float]:
    """Epipolar correction: the edgepoint of `start`'s edge that fits best, and its distance in pixels.

    Distance along the epipolar line counts the less, the less is known of the depth.
    """
    at, one = np.uint64(start), np.uint64(1)  # unsigned, or each index is checked for wrapping around
    focal = points[at].focal
    sigma = f32(sigma_rho)
    variance = (sigma * focal) ** 2
    stretch = variance / (f32(MATCHING.along_edge_sigma**2) + variance * (seen.dx**2 + seen.dy**2 + seen.dz**2))
    best = _distance(seen, stretch, points[at])
    for _ in range(MATCHING.max_walk):
        behind = at - np.uint64(at > 0 and points[at - one].linked)
        ahead = at + np.uint64(points[at].linked)
        back = _distance(seen, stretch, points[behind])
        forth = _distance(seen, stretch, points[ahead])
        if min(back, forth) >= best:
            break
        at, best = (behind, back) if back < forth else (ahead, forth)
    return i64(at), focal * np.sqrt(max(best, f32(0)))


@inline
def agreement(point: Point, T: Motion, match: Point) -> float:
    """The cosine between the normals of a match, which is negative for an edge of the other polarity."""
    x, y, z = rotate(T, point.px, point.py, point.pz)
    return (x * match.px + y * match.py + z * match.pz) / (point.focal * match.focal)


@inline
def appearance_distance(point: Point, match: Point) -> float:
    """How much gradient and side intensities differ. At 1, one of them is at the limit for one light."""
    gradient = abs(f32(point.gradient) - f32(match.gradient)) * f32(1 / 48)
    dark = abs(f32(point.dark) - f32(match.dark))
    bright = abs(f32(point.bright) - f32(match.bright))
    return max(gradient, max(dark, bright) / (f32(20) + f32(0.2) * f32(point.bright)))
