"""Recognition without corners. In metres and on a floor, two maps differ by a shift and a heading: try them all."""

import cv2
import numpy as np
from scipy import fft
from scipy.spatial import KDTree

from se_slam_ros.geometry import se3

CELL = 0.125  # metres
SIDE = 192  # cells of the part of a map that one search covers
RADIUS = 4.0  # metres around the robot that are compared
LAYERS = np.array([0.08, 0.6, 1.4])  # heights between them: the floor's markings are a plan of their own
HEADINGS = np.radians(np.arange(0, 360, 4))
MIN_CELLS = 40
MIN_SCORE, MIN_LEAD = 0.35, 1.15  # share of the cells that fit, and that over the best of any other pose
SAME_POSE = 6  # cells, or steps of heading


def match_plans(mapped: np.ndarray, centre: np.ndarray, seen: np.ndarray) -> np.ndarray | None:
    """T_mapped_seen of two clouds (N, 3) on the floor z = 0, if one pose near `centre` (2,) fits clearly best.

    `seen` lies around its origin.
    """
    seen = seen[np.hypot(seen[:, 0], seen[:, 1]) < RADIUS]
    corner = np.append(centre - SIDE * CELL / 2, 0)
    if np.count_nonzero(_plan(seen + (RADIUS, RADIUS, 0))) < MIN_CELLS:
        return None
    nearness = np.array([cv2.distanceTransform(1 - layer, cv2.DIST_L2, 3) for layer in _plan(mapped - corner)])
    spectrum = fft.rfft2(np.exp(-(np.minimum(nearness, 9) ** 2) / 2))
    scores = np.empty((len(HEADINGS), SIDE, SIDE), np.float32)
    for heading, score in zip(HEADINGS, scores, strict=True):
        plan = _plan(se3.transform(_planar(RADIUS, RADIUS, heading), seen)).astype(np.float32)
        score[:] = fft.irfft2((spectrum * fft.rfft2(plan).conj()).sum(axis=0)) / plan.sum()
    turn, row, column = np.unravel_index(scores.argmax(), scores.shape)
    best, around = float(scores.max()), np.arange(-SAME_POSE, SAME_POSE + 1)
    scores[np.ix_((turn + around) % len(HEADINGS), (row + around) % SIDE, (column + around) % SIDE)] = 0
    if best < max(MIN_SCORE, MIN_LEAD * scores.max()):
        return None
    x, y = corner[:2] + (np.array([column, row]) * CELL + RADIUS) % (SIDE * CELL)
    return _refined(mapped, seen, _planar(x, y, HEADINGS[turn]))


def _plan(points: np.ndarray) -> np.ndarray:
    """(layers, SIDE, SIDE): 1 in the cells that hold a point."""
    cells = np.floor(points[:, :2] / CELL).astype(int)
    inside = ((cells >= 0) & (cells < SIDE)).all(axis=1)
    plan = np.zeros((len(LAYERS) + 1, SIDE, SIDE), np.uint8)
    plan[np.searchsorted(LAYERS, points[inside, 2]), cells[inside, 1], cells[inside, 0]] = 1
    return plan


def _refined(mapped: np.ndarray, seen: np.ndarray, T: np.ndarray) -> np.ndarray:
    """By nearest points, to within what edge alignment can reach."""
    tree = KDTree(mapped, balanced_tree=False)
    for reach in CELL * np.array([2, 2, 1.5, 1, 1]):
        moved = se3.transform(T, seen)
        distances, nearest = tree.query(moved, distance_upper_bound=reach)
        if not (close := np.isfinite(distances)).any():
            break
        ours, theirs = moved[close, :2] @ (1, 1j), mapped[nearest[close], :2] @ (1, 1j)
        heading = np.angle(np.vdot(ours - ours.mean(), theirs - theirs.mean()))
        shift = theirs.mean() - np.exp(1j * heading) * ours.mean()
        T = _planar(shift.real, shift.imag, heading) @ T
    return T


def _planar(x: float, y: float, heading: float) -> np.ndarray:
    T = se3.exp(np.array([0, 0, 0, 0, 0, heading]))
    T[:2, 3] = x, y
    return T
