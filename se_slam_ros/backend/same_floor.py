"""Across a turn on the spot, no parallax ties two scales. That the floor goes on is the best guess of their ratio.

That the new wall is as far as the old is often wrong by half. But a table may pass for the floor, so only the final
refinement makes this guess, and the warning stays.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import groupby

import numpy as np

from se_slam_ros.backend import drift
from se_slam_ros.backend.atlas.maps import Map, MappedPlace
from se_slam_ros.backend.graph.scale import ScaleStep
from se_slam_ros.geometry import se3
from se_slam_ros.messages import RHO, SIGMA
from se_slam_ros.tuning import CLOUD, MATCHING, SAME_FLOOR, SCALE


def floor_steps(map_: Map) -> list[ScaleStep]:
    """One for each turn that no loop has bridged. They are guesses, so no variance or warning knows of them."""
    places = list(map_.places.values())
    steps = []
    for first, last in _weak_stretches(places):
        sigma = drift.sigmas_from(places, [first - 1])[0, last]
        if SCALE.lost_sigma < sigma < math.inf:
            before = places[:first][::-1][: SAME_FLOOR.places]
            after = places[last:][: SAME_FLOOR.places]
            growth = _growth(before, after)
            if growth is not None and abs(growth) < 3 * sigma:
                steps.append(ScaleStep(before[0].prior.scale, after[0].prior.scale, SCALE.min_sigma, growth))
    return steps


def _weak_stretches(places: Sequence[MappedPlace]) -> Iterator[tuple[int, int]]:
    """The first and the last index of each run of places with a weak link to the one before."""

    def is_weak(index: int) -> bool:
        step = places[index].scale_step
        return step is not None and step.old is places[index - 1].prior.scale and step.sigma > SCALE.degenerate_sigma

    for weak, run in groupby(range(1, len(places)), is_weak):
        indices = list(run)
        if weak:
            yield indices[0], indices[-1]


def _growth(before: Sequence[MappedPlace], after: Sequence[MappedPlace]) -> float | None:
    """The log of the scale that puts the later floor at the level of the earlier. Each list begins at the turn."""
    T_before, T_after = before[0].keyframe.T_map_camera, after[0].keyframe.T_map_camera
    old, new = _rays(before), _rays(after)
    if (floor := _lowest(old, _level_planes(old, down=T_before[:3, 1]))) is None:
        return None
    drops = new @ floor
    if (parallel := _lowest(new, floor / drops[drops > 0][::4, None])) is None:
        return None
    ratio = (1 - floor @ (T_after[:3, 3] - T_before[:3, 3])) * np.linalg.norm(parallel) / np.linalg.norm(floor)
    return math.log(ratio) if ratio > 0 else None


def _level_planes(rays: np.ndarray, down: np.ndarray) -> np.ndarray:
    """(P, 3) through three points each. A plane's dot product with a ray that ends on it is 1."""
    low = rays[rays @ down > 0]
    if not len(low):
        return np.empty((0, 3))
    planes = np.linalg.pinv(np.random.default_rng(0).choice(low, (SAME_FLOOR.trials, 3))).sum(axis=2)
    return np.asarray(planes[planes @ down > math.cos(SAME_FLOOR.max_pitch) * np.linalg.norm(planes, axis=1)])


def _lowest(rays: np.ndarray, planes: np.ndarray) -> np.ndarray | None:
    """The plane with most points on it, less those beneath it, and then fitted to them."""
    offsets = (planes @ rays.T - 1) / SAME_FLOOR.thickness
    support = np.sum(np.abs(offsets) < 1, axis=1) - np.sum(offsets > 3, axis=1)
    if support.max(initial=0) < SAME_FLOOR.min_points:
        return None
    plane = planes[support.argmax()]
    for _ in range(5):
        on_it = rays[np.abs(rays @ plane - 1) < SAME_FLOOR.thickness]
        plane = np.linalg.lstsq(on_it, np.ones(len(on_it)), rcond=None)[0]
    return np.asarray(plane)


def _rays(places: Sequence[MappedPlace]) -> np.ndarray:
    """From the first of these cameras to a sample of all their points, in the map's axes."""
    points = np.concatenate([_points(place) for place in places])
    return np.asarray(points[:: len(points) // MATCHING.sample + 1] - places[0].keyframe.T_map_camera[:3, 3])


def _points(place: MappedPlace) -> np.ndarray:
    """Those whose depth is measured well, in the map."""
    measured = place.depth[SIGMA] < 2 * CLOUD.max_sigma * place.depth[RHO]
    points = place.keyframe.edgemap.bearings[measured] / place.depth[RHO, measured, None] * place.prior.present_unit()
    return se3.transform(place.keyframe.T_map_camera, points)
