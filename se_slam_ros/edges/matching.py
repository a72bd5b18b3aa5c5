"""Per-point steps that tracking and association share: predict, walk the edge, compare (paper, sections V and VI)."""

from typing import Any, NamedTuple

import numpy as np

from se_slam_ros.jit import f32, i64, inline, prefetch
from se_slam_ros.lanes import LANES, Lanes, any_of, gather, where
from se_slam_ros.messages import NO_MATCH
from se_slam_ros.tuning import MATCHING

Motion = tuple[tuple[Any, ...], ...]  # the top three rows of a pose
Point = Any  # the records of a POINT array that `gather` gives, or one of them


class Prediction(NamedTuple):
    """Where another view should see an edgepoint."""

    x: Lanes  # unit bearing
    y: Lanes
    z: Lanes
    dx: Lanes  # its derivative by the inverse depth: the epipolar direction
    dy: Lanes
    dz: Lanes
    nearer: Lanes  # the inverse depth there, over the inverse depth here


@inline
def single(T: np.ndarray) -> Motion:
    """A pose in float32 and in registers, where no write to an array can be suspected of changing it."""
    return (
        (f32(T[0, 0]), f32(T[0, 1]), f32(T[0, 2]), f32(T[0, 3])),
        (f32(T[1, 0]), f32(T[1, 1]), f32(T[1, 2]), f32(T[1, 3])),
        (f32(T[2, 0]), f32(T[2, 1]), f32(T[2, 2]), f32(T[2, 3])),
    )


@inline
def rotate(T: Motion, x: Lanes, y: Lanes, z: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    return (
        T[0][0] * x + T[0][1] * y + T[0][2] * z,
        T[1][0] * x + T[1][1] * y + T[1][2] * z,
        T[2][0] * x + T[2][1] * y + T[2][2] * z,
    )


@inline
def predict(point: Point, rho: Lanes, T: Motion) -> Prediction:
    x, y, z = rotate(T, point.bx, point.by, point.bz)
    x, y, z = x + rho * T[0][3], y + rho * T[1][3], z + rho * T[2][3]
    nearer = f32(1) / np.sqrt(x * x + y * y + z * z)
    x, y, z = x * nearer, y * nearer, z * nearer
    radial = x * T[0][3] + y * T[1][3] + z * T[2][3]
    dx, dy, dz = T[0][3] - radial * x, T[1][3] - radial * y, T[2][3] - radial * z
    return Prediction(x, y, z, dx * nearer, dy * nearer, dz * nearer, nearer)


@inline
def residual(seen: Prediction, match: Point) -> tuple[Lanes, Lanes]:
    """The distance in pixels from the match's edge (eq. 2), and its derivative by the inverse depth."""
    return (
        match.px * seen.x + match.py * seen.y + match.pz * seen.z,
        match.px * seen.dx + match.py * seen.dy + match.pz * seen.dz,
    )


@inline
def stepped(rho: Lanes, step: Lanes, sigma: Lanes) -> Lanes:
    """An inverse depth after a filter's step. It cannot fall below zero, so noise alone may not more than double it:
    otherwise the scale would creep wherever there is no parallax."""
    return rho + min(max(step, -rho), max(rho, step - f32(3) * sigma))


@inline
def parallax(seen: Prediction) -> Lanes:
    """Radians that the prediction moves for a unit of inverse depth."""
    return np.sqrt(seen.dx**2 + seen.dy**2 + seen.dz**2)


@inline
def _distance(seen: Prediction, stretch: Lanes, match: Point) -> Lanes:
    x, y, z = match.bx - seen.x, match.by - seen.y, match.bz - seen.z
    return x * x + y * y + z * z - stretch * (x * seen.dx + y * seen.dy + z * seen.dz) ** 2


@inline
def expect_walks(points: np.ndarray, starts: np.ndarray, k: int) -> None:
    """Have the cache ready for the walks after those from the k-th on. Edgemaps are too large to stay in it."""
    for ahead in range(k + LANES, min(k + 2 * LANES, len(starts))):
        start = min(i64(starts[np.uint64(ahead)]), len(points))
        prefetch(points, start - 1)
        prefetch(points, start)
        prefetch(points, start + 1)


@inline
def walk(points: np.ndarray, start: Lanes, seen: Prediction, sigma_rho: Lanes) -> tuple[Lanes, Lanes]:
    """Epipolar correction: the edgepoints of the `start`s' edges that fit best, and their distances in pixels.

    Distance along the epipolar line counts the less, the less is known of the depth. A lane that starts at NO_MATCH
    gets the first edgepoint, at an infinite distance.
    """
    is_walking = start != NO_MATCH
    at = where(is_walking, start, 0)
    here = gather(points, at)
    variance = (sigma_rho * here.focal) ** 2
    stretch = variance / (MATCHING.along_edge_sigma**2 + variance * (seen.dx**2 + seen.dy**2 + seen.dz**2))
    least = _distance(seen, stretch, here)
    behind, ahead = gather(points, max(at - 1, 0)), gather(points, at + here.linked)
    back = where((at > 0) & (behind.linked != 0), _distance(seen, stretch, behind), np.inf)
    forth = where(here.linked != 0, _distance(seen, stretch, ahead), np.inf)
    step = where(back < forth, -1, 1)
    next_least, goes_on = min(back, forth), ahead.linked
    for _ in range(MATCHING.max_walk):
        is_walking &= next_least < least
        if not any_of(is_walking):
            break
        at = where(is_walking, at + step, at)
        least = where(is_walking, next_least, least)
        following = where(step < 0, max(at - 1, 0), at + (goes_on & is_walking))
        beyond = gather(points, following)
        goes_on = beyond.linked
        is_on_edge = (following != at) & ((step > 0) | (goes_on != 0))
        next_least = where(is_on_edge, _distance(seen, stretch, beyond), np.inf)
    return at, where(start != NO_MATCH, here.focal * np.sqrt(max(least, 0)), np.inf)


@inline
def agreement(point: Point, T: Motion, match: Point) -> Lanes:
    """The cosine between the normals of a match, which is negative for an edge of the other polarity."""
    x, y, z = rotate(T, point.px, point.py, point.pz)
    return (x * match.px + y * match.py + z * match.pz) / (point.focal * match.focal)


@inline
def appearance_distance(point: Point, match: Point) -> Lanes:
    """How much gradient and side intensities differ. At 1, one of them is at the limit for one light."""
    gradient = abs(1.0 * (point.gradient - match.gradient)) / 48
    sides = max(abs(1.0 * (point.dark - match.dark)), abs(1.0 * (point.bright - match.bright)))
    return max(gradient, sides / (20 + 0.2 * point.bright))
