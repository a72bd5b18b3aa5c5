"""The scene's edges as polylines: the curves of all keyframes, fused so that each edge appears once."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.spatial import KDTree

from se_slam_ros.backend.atlas.map_file import read_atlas
from se_slam_ros.backend.atlas.maps import Map
from se_slam_ros.config import Config
from se_slam_ros.export.curves import Curve, curves_of
from se_slam_ros.geometry import se3
from se_slam_ros.outputs.saved_run import SavedRun
from se_slam_ros.sensors.registry import factor_sources
from se_slam_ros.tuning import LINES


def lines_of(run: SavedRun) -> list[np.ndarray]:
    """Polylines (n, 3) in the frame of the results."""
    return polylines(run.part_of(read_atlas(run.map_path, factor_sources(Config()))))


def polylines(map_: Map) -> list[np.ndarray]:
    """In the world's frame."""
    curves = [curve for place in map_.places.values() for curve in curves_of(place.prior)]
    joined = _joined(list(_fused(curves))) if curves else []
    lines = (curve for curve in joined if len(curve.points) * LINES.spacing >= LINES.min_line)
    return [se3.transform(map_.S_world_map, _simplified(curve)) for curve in lines]


def _fused(curves: Sequence[Curve]) -> Iterator[Curve]:
    """The best curve takes all that run along it, and moves to their mean. What is left of the others follows."""
    whole = Curve(*map(np.concatenate, zip(*curves, strict=True)))
    tangents = np.concatenate([curve.tangents for curve in curves])
    starts = np.cumsum([0, *(len(curve.points) for curve in curves)])
    tree, is_free = KDTree(whole.points), np.ones(len(tangents), bool)
    worth = [len(curve.points) ** 0.5 / curve.reach.mean() for curve in curves]
    for index in np.argsort(worth, kind="stable")[::-1]:
        free = starts[index] + np.flatnonzero(is_free[starts[index] : starts[index + 1]])
        for rows in np.split(free, np.flatnonzero(np.diff(free) > 1) + 1):
            if len(rows) * LINES.spacing < LINES.min_length:
                continue
            piece = whole.at(rows)
            found = tree.query_ball_point(piece.points, LINES.depth_error * np.linalg.norm(piece.rays, axis=1))
            at, others = np.repeat(np.arange(len(rows)), list(map(len, found))), np.concatenate(found)
            across, weights, is_same = _compared(piece.at(at), tangents[rows[at]], whole.at(others), tangents[others])
            is_free[others[is_same]] = False
            shifts = [np.bincount(at, weights * axis) / np.bincount(at, weights) for axis in across.T]
            yield piece._replace(points=piece.points + _evened(np.transpose(shifts)))


def _compared(
    ours: Curve, tangents: np.ndarray, theirs: Curve, their_tangents: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Of pairs of points: the offset across our curve, its weight in the mean, and whether theirs is our edge."""
    offsets = theirs.points - ours.points
    along, cosines = np.sum(offsets * tangents, axis=1), np.sum(their_tangents * tangents, axis=1)
    across = offsets - along[:, None] * tangents
    distances, reach = np.linalg.norm(across, axis=1), np.maximum(ours.reach, theirs.reach)
    is_beside = np.abs(along) < LINES.spacing * ours.pixel_sizes + ours.sigmas
    agrees = is_beside & (cosines > LINES.min_cosine) & (distances < reach)
    # An outline is bright on whichever side its background is not, but the two sides of a stripe are two edges.
    is_outline = (cosines < -LINES.min_cosine) & (distances < reach / 2)
    # An edge along the camera's motion gets a wrong depth, and still lies on ours in its own image.
    normals = np.cross(theirs.rays, tangents)
    in_image = np.abs(np.sum(across * normals, axis=1)) / (np.linalg.norm(normals, axis=1) + 1e-12)
    is_misplaced = (cosines > LINES.min_cosine) & (in_image < LINES.same_pixels * theirs.pixel_sizes)
    return across, agrees / theirs.reach**2 + 1e-12, agrees | (is_beside & (is_outline | is_misplaced))


def _evened(shifts: np.ndarray) -> np.ndarray:
    """Or else a line would step wherever one of its views ends."""
    padded = np.pad(shifts, ((3, 3), (0, 0)), mode="edge")
    return np.asarray(np.lib.stride_tricks.sliding_window_view(padded, 7, axis=0).mean(axis=2))


def _joined(curves: list[Curve]) -> Iterator[Curve]:
    """Where one ends and the nearest other begins in the same direction, the two are one."""
    if not curves:
        return
    heads, tails = (np.array([curve.points[end] for curve in curves]) for end in (0, -1))
    leaving, arriving = (np.array([curve.tangents[end] for curve in curves]) for end in (0, -1))
    reach = np.array([curve.reach[-1] + LINES.max_gap / 2 * curve.pixel_sizes[-1] for curve in curves])
    gaps, nearest = KDTree(heads).query(tails)
    fits = (gaps < reach) & (np.sum(arriving * leaving[nearest], axis=1) > LINES.min_cosine)
    before: dict[int, int] = {}
    for index in sorted(np.flatnonzero(fits).tolist(), key=lambda index: gaps[index]):
        before.setdefault(int(nearest[index]), index)
    after = {first: second for second, first in before.items()}
    left = set(range(len(curves)))
    for first in sorted(left, key=before.__contains__):  # rings come last, and begin anywhere
        parts, at = [], first
        while at in left:
            left.remove(at)
            parts.append(curves[at])
            at = after.get(at, -1)
        if parts:
            yield Curve(*map(np.concatenate, zip(*parts, strict=True)))


def _simplified(curve: Curve) -> np.ndarray:
    """Its corners, after Douglas and Peucker. OpenCV's version knows only two dimensions."""
    points, tolerance = curve.points, LINES.tolerance * curve.reach
    corners, spans = [0], [(0, len(points) - 1)]
    while spans:
        first, last = spans.pop()
        chord, offsets = points[last] - points[first], points[first:last] - points[first]
        shares = np.clip(offsets @ chord / (chord @ chord + 1e-18), 0, 1)
        errors = np.linalg.norm(offsets - shares[:, None] * chord, axis=1) / tolerance[first:last]
        if errors.max() > 1:
            middle = first + int(errors.argmax())
            spans += [(middle, last), (first, middle)]
        else:
            corners.append(last)
    return np.asarray(points[corners])
