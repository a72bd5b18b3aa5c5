"""Edgepoints of one camera matched to those of the other, along their epipolar curves. No image is rectified.

Each edgepoint keeps a few candidates, and its neighbours along the edge choose among them, which tells repeated stripes
apart.
"""

from typing import NamedTuple

import cv2
import numpy as np

from se_slam_ros.edges.edgemap import Edgemap
from se_slam_ros.edges.matching import agreement, rotate, single
from se_slam_ros.geometry import se3
from se_slam_ros.geometry.camera import Lens, project, rough_arctan2
from se_slam_ros.jit import f32, inline, kernel
from se_slam_ros.messages import RHO, SIGMA, UNMEASURED
from se_slam_ros.tuning import STEREO

_OFFSETS = np.array([-15, -12, -9.5, -7.5, -5.5, -4, -2.5, -1, 1, 2.5, 4, 5.5, 7.5, 9.5, 12, 15], np.float32)  # px
_SAMPLES = len(_OFFSETS)
_KEPT = 3  # candidates of an edgepoint
_NONE = 9.0  # the cost of a missing one
CANDIDATE = np.dtype([("rho", "f4"), ("sigma", "f4"), ("cost", "f4"), ("total", "f4"), ("index", "i4")], align=True)


class EpipolarView(NamedTuple):
    """An edgemap in the terms of a stereo pair."""

    points: np.ndarray
    rows: np.ndarray  # (N,) the angle of each one's epipolar plane, in pixels; NaN if its edge runs along that
    cotangents: np.ndarray  # (N,) of its angle to the baseline, which fall from the first camera to the second
    profiles: np.ndarray  # (N, _SAMPLES) the brightness along its epipolar curve


def epipolar_view(edgemap: Edgemap, half: np.ndarray, axes: np.ndarray, focal: float) -> EpipolarView:
    """`half` is its image at half the size. `axes` (4, 4) turn its bearings so that x runs along the baseline."""
    gain = 128 / max(cv2.mean(half[::4])[0], 1.0)  # two cameras expose apart
    return EpipolarView(edgemap.points, *_describe(edgemap.points, edgemap.camera.lens, half, gain, axes, focal))


def baseline_axes(T_first_second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The `axes` of the two cameras."""
    x = T_first_second[:3, 3] / np.linalg.norm(T_first_second[:3, 3])
    y = np.cross((0, 0, 1) if abs(x[2]) < 0.9 else (1, 0, 0), x)
    y /= np.linalg.norm(y)
    axes = np.eye(4)
    axes[:3, :3] = x, y, np.cross(x, y)
    return axes, axes @ se3.scaled(T_first_second, 0.0)


def match_views(first: EpipolarView, second: EpipolarView, T_second_first: np.ndarray) -> tuple[np.ndarray, float]:
    """The depths (2, N) of the first one's edgepoints, and how well the views fit, from 0 to 1."""
    return _chosen(first.points, _candidates(first, second, T_second_first), len(second.points))


@kernel
def _describe(
    points: np.ndarray, lens: Lens, half: np.ndarray, gain: float, axes: np.ndarray, focal: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    rows = np.empty(len(points), np.float32)
    cotangents = np.empty(len(points), np.float32)
    profiles = np.zeros((len(points), _SAMPLES), np.float32)
    R = single(axes)
    for i, point in enumerate(points):
        x, y, z = rotate(R, point.bx, point.by, point.bz)
        sine = np.sqrt(y * y + z * z)
        cotangents[i] = x / sine
        # A step of one pixel towards the baseline's direction.
        step = f32(1 / focal) / sine
        dx, dy, dz = (R[0][0] - x * point.bx) * step, (R[0][1] - x * point.by) * step, (R[0][2] - x * point.bz) * step
        u, v = project(lens, point.bx, point.by, point.bz)
        next_u, next_v = project(lens, point.bx + dx, point.by + dy, point.bz + dz)
        du, dv = next_u - u, next_v - v
        crosses = (du * point.nu + dv * point.nv) ** 2 > f32(STEREO.min_crossing**2) * (du * du + dv * dv)
        rows[i] = rough_arctan2(y, z) * f32(focal) if crosses else np.nan
        for k in range(_SAMPLES if crosses else 0):
            profiles[i, k] = f32(gain) * _brightness(half, point.u + _OFFSETS[k] * du, point.v + _OFFSETS[k] * dv)
    return rows, cotangents, profiles


@inline
def _brightness(half: np.ndarray, u: float, v: float) -> float:
    x = min(max(f32(0.5) * u - f32(0.25), f32(0)), f32(half.shape[1] - 1.001))
    y = min(max(f32(0.5) * v - f32(0.25), f32(0)), f32(half.shape[0] - 1.001))
    column, row, one = np.uint32(x), np.uint32(y), np.uint32(1)
    x, y = x - f32(column), y - f32(row)
    upper = f32(half[row, column]) * (f32(1) - x) + f32(half[row, column + one]) * x
    lower = f32(half[row + one, column]) * (f32(1) - x) + f32(half[row + one, column + one]) * x
    return upper + (lower - upper) * y


@kernel
def _by_row(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, int]:
    """The edgepoints in the order of their whole rows, where each row starts among them, and the first row."""
    first = last = 0
    for row in rows:
        if np.isfinite(row):
            first = min(first, int(np.floor(row)))
            last = max(last, int(np.floor(row)))
    starts = np.zeros(last - first + 3, np.int64)
    for row in rows:
        if np.isfinite(row):
            starts[int(np.floor(row)) - first + 2] += 1
    for at in range(1, len(starts)):
        starts[at] += starts[at - 1]
    order = np.empty(starts[-1], np.uint32)
    for i, row in enumerate(rows):
        if np.isfinite(row):
            at = int(np.floor(row)) - first + 1
            order[starts[at]] = i
            starts[at] += 1
    return order, starts[:-1], first


@kernel
def _candidates(first: EpipolarView, second: EpipolarView, T_second_first: np.ndarray) -> np.ndarray:
    """(N, _KEPT): each edgepoint's best matches, all at different depths."""
    order, starts, first_row = _by_row(second.rows)
    T = single(T_second_first)
    candidates = np.empty((len(first.points), _KEPT), CANDIDATE)
    for i, point in enumerate(first.points):
        kept = candidates[i]
        for candidate in kept:
            candidate.cost = _NONE
            candidate.rho = candidate.sigma = 0.0
        row = first.rows[i]
        if not np.isfinite(row):
            continue
        low = min(max(int(np.floor(row - STEREO.row_reach)) - first_row, 0), len(starts) - 1)
        high = min(max(int(np.floor(row + STEREO.row_reach)) - first_row + 1, 0), len(starts) - 1)
        x, y, z = rotate(T, point.bx, point.by, point.bz)
        cotangent = first.cotangents[i]
        reach = f32(STEREO.max_disparity) * (f32(1) + cotangent**2)
        for at in range(starts[low], starts[high]):
            j = order[at]
            disparity = cotangent - second.cotangents[j]
            if not (-f32(0.02) < disparity < reach and abs(second.rows[j] - row) < STEREO.row_reach):
                continue
            match = second.points[j]
            if agreement(point, T, match) < STEREO.min_cosine:
                continue
            slope = match.px * T[0][3] + match.py * T[1][3] + match.pz * T[2][3]
            rho = -(match.px * x + match.py * y + match.pz * z) / slope
            sigma = np.sqrt(f32(STEREO.noise**2) + f32(0.25) * (point.sigma**2 + match.sigma**2)) / abs(slope)
            cost = _profile_distance(first.profiles[i], second.profiles[j])
            if rho > -3 * sigma and cost < STEREO.max_cost:
                _offer(kept, rho, sigma, cost, j)
    return candidates


@inline
def _profile_distance(ours: np.ndarray, theirs: np.ndarray) -> float:
    """Over the tolerance. The better side counts more, since beside an outline two cameras see other things."""
    middle = _SAMPLES // 2
    before = after = f32(0)
    for k in range(middle):
        before += abs(ours[k] - theirs[k])
        after += abs(ours[middle + k] - theirs[middle + k])
    contrast = abs(ours[middle + 1] - ours[middle - 2])
    tolerance = f32(STEREO.grey_tolerance) + f32(STEREO.contrast_tolerance) * contrast
    return (f32(0.7) * min(before, after) + f32(0.3) * max(before, after)) / (f32(middle) * tolerance)


@inline
def _alike(rho: float, sigma: float, candidate: np.ndarray) -> bool:
    return abs(rho - candidate.rho) < f32(3) * (sigma + candidate.sigma) + f32(0.02) * rho  # type: ignore[attr-defined]


@inline
def _offer(kept: np.ndarray, rho: float, sigma: float, cost: float, index: int) -> None:
    """It takes the place of a worse one at its own depth, or else of the worst."""
    place = 0
    for k in range(_KEPT):
        if kept[k].cost < _NONE and _alike(rho, sigma, kept[k]):
            place = k
            break
        place = k if kept[k].cost > kept[place].cost else place
    if cost < kept[place].cost:
        kept[place].rho, kept[place].sigma, kept[place].cost, kept[place].index = rho, sigma, cost, index


@inline
def _pass_along(points: np.ndarray, candidates: np.ndarray, step: int, paths: np.ndarray) -> None:
    """Add to each total what it costs to reach that depth along the edge, as semi-global matching does on a row."""
    count = len(points)
    for i in range(0 if step > 0 else count - 1, count if step > 0 else -1, step):
        last = i - step
        is_linked = 0 <= last < count and points[min(i, last)].linked
        least = min(paths[last, 0], paths[last, 1], paths[last, 2]) if is_linked else f32(0)
        for k in range(_KEPT):
            own = candidates[i, k]
            reaching = f32(STEREO.jump_cost)
            for other in range(_KEPT if is_linked and own.cost < _NONE else 0):
                if candidates[last, other].cost < _NONE and _alike(own.rho, own.sigma, candidates[last, other]):
                    reaching = min(reaching, paths[last, other] - least)
            paths[i, k] = own.cost + reaching
            own.total = (own.cost if step > 0 else own.total) + reaching


@kernel
def _chosen(points: np.ndarray, candidates: np.ndarray, second_count: int) -> tuple[np.ndarray, float]:
    """Those that lead clearly, that a neighbour on the edge shares, and that no better edgepoint has a claim to."""
    paths = np.empty((len(points), _KEPT), np.float32)
    _pass_along(points, candidates, 1, paths)
    _pass_along(points, candidates, -1, paths)
    best = np.full(len(points), -1, np.int8)
    owners = np.full(second_count, -1, np.int64)
    for i, kept in enumerate(candidates):
        first = 0
        for k in range(1, _KEPT):
            first = k if kept[k].total < kept[first].total else first
        lead = min(kept[(first + 1) % _KEPT].total, kept[(first + 2) % _KEPT].total) - kept[first].total
        if lead > STEREO.min_lead and kept[first].total < STEREO.max_cost + STEREO.jump_cost / 2:
            best[i] = first
            owner = owners[kept[first].index]
            if owner < 0 or kept[first].total < candidates[owner, best[owner]].total:
                owners[kept[first].index] = i
    depth = np.zeros((2, len(points)), np.float32)
    fit = 0.0
    for i in range(len(points)):
        depth[SIGMA, i] = UNMEASURED
        if best[i] >= 0:
            own = candidates[i, best[i]]
            owner = owners[own.index]
            if own.total < own.cost + 2 * STEREO.jump_cost and _alike(
                own.rho, own.sigma, candidates[owner, best[owner]]
            ):
                depth[RHO, i], depth[SIGMA, i] = own.rho, own.sigma
                fit += 1 - own.cost / STEREO.max_cost
    return depth, fit / max(len(points), 1)
