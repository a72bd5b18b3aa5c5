"""Which frames of a run to export: spread over all that it saw, and taken while the camera was slow."""

import numpy as np

MIN_VIEWS, MAX_VIEWS = 20, 400
SPACING = 0.07  # rad, or depths of the scene: between views. Splatting wants each surface from many sides.
CANDIDATES, REACH = 3, 5  # frames of which each view's sharpest is taken, and how many to either side may be one
MAX_FRAMES = 20_000  # that are considered


def choose_views(poses: np.ndarray, seconds: np.ndarray, scene_depth: float, count: int | None) -> list[np.ndarray]:
    """For each view, the rows that would serve as it. No row stands twice, and the views are in their order."""
    # Distances between these are about the angle by which the scene has moved in the image.
    places = np.c_[poses[:, :3, 3] / scene_depth, poses[:, :3, 2]]
    speeds = np.zeros(len(poses))
    if len(poses) > 1:
        speeds = np.linalg.norm(np.gradient(places, axis=0), axis=1) / np.maximum(np.abs(np.gradient(seconds)), 1e-6)
    stride = 1 + len(poses) // MAX_FRAMES
    steadiness = (1 + (speeds / (np.median(speeds) + 1e-12)) ** 2) ** -0.25
    seeds, spacing = _farthest_first(places[::stride], steadiness[::stride], count)
    seeds = np.sort(seeds) * stride
    halfway = (seeds[1:] + seeds[:-1] + 1) // 2
    views = []
    for seed, first, end in zip(seeds, [0, *halfway], [*halfway, len(poses)], strict=True):
        rows = np.arange(max(first, seed - REACH), min(end, seed + REACH + 1))
        rows = rows[np.linalg.norm(places[rows] - places[seed], axis=1) <= spacing / 2]
        views.append(np.sort(rows[np.argsort(speeds[rows], kind="stable")[:CANDIDATES]]))
    return views


def _farthest_first(places: np.ndarray, weights: np.ndarray, count: int | None) -> tuple[np.ndarray, float]:
    """Rows, each the farthest from all before it, and the distance of the last. With no `count`, down to `SPACING`."""
    chosen = [int(weights.argmax())]
    distances = np.full(len(places), np.inf)
    spacing = 0.0
    while len(chosen) < min(count or MAX_VIEWS, len(places)):
        distances = np.minimum(distances, np.linalg.norm(places - places[chosen[-1]], axis=1))
        distances[chosen[-1]] = -1.0
        if not count and len(chosen) >= MIN_VIEWS and distances.max() < SPACING:
            break
        chosen.append(int((distances * weights).argmax()))
        spacing = float(distances[chosen[-1]])
    return np.array(chosen), spacing
