"""Recognition without corners. In metres and on a floor, two maps differ by a shift and a heading: try them all.

The plans of the edges at several heights are correlated. A parked robot turns slowly to show more of them
(`navigation/search_turn.py`), since Nav2 cannot turn it before it has a pose.
"""

import cv2
import numpy as np
import scipy  # which loads `fft` when it is first used
from scipy.spatial import KDTree

from se_slam_ros.geometry import se3
from se_slam_ros.tuning import FLOOR_PLAN

HEADINGS = np.radians(np.arange(0, 360, FLOOR_PLAN.heading_step))


def match_plans(mapped: np.ndarray, centre: np.ndarray, seen: np.ndarray) -> np.ndarray | None:
    """T_mapped_seen of two clouds (N, 3) on the floor z = 0, if one pose near `centre` (2,) fits clearly best.

    `seen` lies around its origin.
    """
    seen = seen[np.hypot(seen[:, 0], seen[:, 1]) < FLOOR_PLAN.radius]
    corner = np.append(centre - FLOOR_PLAN.side * FLOOR_PLAN.cell / 2, 0)
    if np.count_nonzero(_plan(seen + (FLOOR_PLAN.radius, FLOOR_PLAN.radius, 0))) < FLOOR_PLAN.min_cells:
        return None
    nearness = np.array([cv2.distanceTransform(1 - layer, cv2.DIST_L2, 3) for layer in _plan(mapped - corner)])
    spectrum = scipy.fft.rfft2(np.exp(-(np.minimum(nearness, 9) ** 2) / 2))
    scores = np.empty((len(HEADINGS), FLOOR_PLAN.side, FLOOR_PLAN.side), np.float32)
    for heading, score in zip(HEADINGS, scores, strict=True):
        plan = _plan(se3.transform(_planar(FLOOR_PLAN.radius, FLOOR_PLAN.radius, heading), seen)).astype(np.float32)
        score[:] = scipy.fft.irfft2((spectrum * scipy.fft.rfft2(plan).conj()).sum(axis=0)) / plan.sum()
    turn, row, column = np.unravel_index(scores.argmax(), scores.shape)
    best = float(scores.max())
    around = np.arange(-FLOOR_PLAN.same_pose, FLOOR_PLAN.same_pose + 1)
    scores[
        np.ix_((turn + around) % len(HEADINGS), (row + around) % FLOOR_PLAN.side, (column + around) % FLOOR_PLAN.side)
    ] = 0
    if best < max(FLOOR_PLAN.min_score, FLOOR_PLAN.min_lead * float(scores.max())):
        return None
    x, y = corner[:2] + (np.array([column, row]) * FLOOR_PLAN.cell + FLOOR_PLAN.radius) % (
        FLOOR_PLAN.side * FLOOR_PLAN.cell
    )
    return _refined(mapped, seen, _planar(x, y, HEADINGS[turn]))


def _plan(points: np.ndarray) -> np.ndarray:
    """(layers, FLOOR_PLAN.side, FLOOR_PLAN.side): 1 in the cells that hold a point."""
    cells = np.floor(points[:, :2] / FLOOR_PLAN.cell).astype(int)
    inside = ((cells >= 0) & (cells < FLOOR_PLAN.side)).all(axis=1)
    plan = np.zeros((len(FLOOR_PLAN.layers) + 1, FLOOR_PLAN.side, FLOOR_PLAN.side), np.uint8)
    plan[np.searchsorted(FLOOR_PLAN.layers, points[inside, 2]), cells[inside, 1], cells[inside, 0]] = 1
    return plan


def _refined(mapped: np.ndarray, seen: np.ndarray, T: np.ndarray) -> np.ndarray:
    """By nearest points, to within what edge alignment can reach."""
    tree = KDTree(mapped, balanced_tree=False)
    for reach in FLOOR_PLAN.cell * np.array([2, 2, 1.5, 1, 1]):
        moved = se3.transform(T, seen)
        distances, nearest = tree.query(moved, distance_upper_bound=reach)
        if not (close := np.isfinite(distances)).any():
            break
        ours = moved[close, :2] @ (1, 1j)
        theirs = mapped[nearest[close], :2] @ (1, 1j)
        heading = np.angle(np.vdot(ours - ours.mean(), theirs - theirs.mean()))
        shift = theirs.mean() - np.exp(1j * heading) * ours.mean()
        T = _planar(shift.real, shift.imag, heading) @ T
    return T


def _planar(x: float, y: float, heading: float) -> np.ndarray:
    T = se3.exp(np.array([0, 0, 0, 0, 0, heading]))
    T[:2, 3] = x, y
    return T
