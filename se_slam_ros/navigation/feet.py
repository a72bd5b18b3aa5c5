"""Where obstacles meet the floor. An edge there has a known distance in one image, also at the foot of a blank wall.

A marking on the floor looks the same, so what is seen straight above each edge decides.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from se_slam_ros.edges.edgemap import Edgemap

REACH = 7.0  # camera heights; farther away, a slight tilt moves a foot too far
COLUMN = 0.01  # radians of azimuth
MAX_BEND = 0.95  # cosine between neighbouring normals of one stroke
CORNER_SPAN, MAX_CORNER = 4, 0.85  # edgepoints and the cosine across them: blur rounds a corner off
MAX_STROKE = 60  # edgepoints
MIN_STROKE = 6
UPRIGHT = 0.12  # radians from the vertical
MIN_POST = 0.08  # radians of elevation that an upright edge spans
LOW = 0.3  # of the camera's height: a line of sight that passes lower has passed no obstacle
RISE = 0.2  # of the camera's height: what is lower does not stand on a foot
CORNER = 0.02  # radians by which the end of an edge may miss the edge that it meets
MIN_FRONT = 0.12  # radians; a narrower one may be the end of a stripe that points at the camera
LANE = 0.25  # radians to each side of the way ahead
TOLERANCE = 0.05  # of a distance, and as many metres again


class Feet(NamedTuple):
    points: np.ndarray  # (n, 3) in metres, in the camera's frame
    certain: np.ndarray  # (n,): it is known to be on the floor, and so the floor before it is free


def find_feet(edgemap: Edgemap, depth: np.ndarray, sure: np.ndarray, T_world_camera: np.ndarray) -> Feet:
    """`depth` is in metres, and good for the edgepoints that are `sure`. The floor is z = 0."""
    height = T_world_camera[2, 3]
    R = T_world_camera[:3, :3]
    points = edgemap.points
    if height <= 0 or not len(points):
        return Feet(np.empty((0, 3)), np.empty(0, bool))
    bearings = edgemap.bearings
    rho, sigma = depth
    x, y, z = R @ bearings.T
    level = np.hypot(x, y) + 1e-9
    rho_floor = np.maximum(-z, 1e-9) / height
    to_floor = level / rho_floor
    azimuth = np.arctan2(y, x)
    elevation = z / level
    normal_up = (R[2, 0] * points["px"] + R[2, 1] * points["py"] + R[2, 2] * points["pz"]) / points["focal"]
    upright = np.abs(normal_up) < UPRIGHT
    stroke = _strokes(points)
    may_be_floor = (np.abs(rho - rho_floor) < 2 * sigma + TOLERANCE * rho_floor) & (to_floor < REACH * height)

    distance = np.where(sure, level / np.maximum(rho, 1e-9), np.nan)
    posts, tops = _uprights(stroke, upright, elevation)
    corners = posts[may_be_floor[posts] & (elevation[tops] < 0)]  # of low boxes; a rug's sides are not upright
    posts = posts[may_be_floor[posts] & (elevation[tops] > 0)]  # no marking on the floor rises above the horizon
    of_posts = np.full(stroke[-1] + 1, np.nan)
    of_posts[stroke[posts]] = to_floor[posts]
    distance = np.where(sure, distance, of_posts[stroke])

    above = _next_above(azimuth, elevation, stroke)
    open_sky = (above < 0) | (elevation[above] > -1 / (3 * REACH))
    beyond = np.where(above < 0, np.nan, distance[above] - to_floor)
    tolerance = TOLERANCE * (1 + to_floor)
    stands = (np.abs(beyond) < tolerance) & (elevation[above] * distance[above] > (RISE - 1) * height)
    passed = (beyond > tolerance) & (elevation[above] * to_floor < -(1 - LOW) * height)
    candidate = may_be_floor & ~upright

    def count(votes: np.ndarray) -> np.ndarray:
        return np.bincount(stroke, votes & candidate)[stroke]

    size = count(candidate)
    standing = count(stands)
    passing = count(passed)
    blank = count(open_sky & ~(np.abs(beyond) > tolerance)) > size / 2
    is_foot = candidate & (size >= MIN_STROKE) & np.where(standing > 0, standing > 2 * passing, blank & (passing == 0))
    is_foot |= _between(corners, candidate & (passing == 0), azimuth, elevation)
    is_foot[posts] = True
    certain = sure | (standing > 0) & sure[above]
    return Feet((bearings[is_foot] / rho_floor[is_foot, None]).astype(np.float64), certain[is_foot])


def sees_ahead(edgemap: Edgemap, T_world_camera: np.ndarray, ahead: np.ndarray) -> bool:
    """A floor ends somewhere. With no edge below the horizon in the direction `ahead`, something blank hides it."""
    if not len(edgemap):
        return False
    up = T_world_camera[2, :3]
    stroke = _strokes(edgemap.points)
    bearings = edgemap.bearings
    azimuth = np.arctan2(bearings @ np.cross(up, ahead), bearings @ ahead)
    low = (bearings @ up < 0) & (np.abs(azimuth) < LANE) & (np.bincount(stroke)[stroke] >= MIN_STROKE)
    return len(np.unique(np.floor(azimuth[low] / COLUMN))) * COLUMN > LANE / 2


def _strokes(points: np.ndarray) -> np.ndarray:
    """A number for each edgepoint, shared along a stretch of edge without a corner."""
    nu, nv = points["nu"], points["nv"]
    index = np.arange(len(points))
    straight = nu[1:] * nu[:-1] + nv[1:] * nv[:-1] > MAX_BEND
    starts = np.append(True, ~(straight & (points["linked"][:-1] > 0)))
    before = np.maximum(index - CORNER_SPAN, np.maximum.accumulate(index * starts))
    starts |= nu * nu[before] + nv * nv[before] < MAX_CORNER
    return np.cumsum((index - np.maximum.accumulate(index * starts)) % MAX_STROKE == 0) - 1


def _uprights(stroke: np.ndarray, upright: np.ndarray, elevation: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The lowest and the highest edgepoint of each long upright stroke."""
    first = np.flatnonzero(np.diff(stroke, prepend=-1))
    last = np.append(first[1:], len(stroke)) - 1
    low, high = np.where(elevation[first] < elevation[last], [first, last], [last, first])
    chosen = (elevation[high] - elevation[low] > MIN_POST) & (np.bincount(stroke, upright) > 0.7 * (last - first + 1))
    return low[chosen], high[chosen]


def _between(corners: np.ndarray, eligible: np.ndarray, azimuth: np.ndarray, elevation: np.ndarray) -> np.ndarray:
    """Which edgepoints join two neighbouring `corners` in a straight line."""
    joins = np.zeros(len(eligible), bool)
    level = np.flatnonzero(eligible)
    for left, right in pairwise(corners[np.argsort(azimuth[corners])]):
        if (width := azimuth[right] - azimuth[left]) > MIN_FRONT:
            along = azimuth[level] - azimuth[left]
            line = (elevation[left] * np.sin(width - along) + elevation[right] * np.sin(along)) / np.sin(width)
            on_it = level[(along > 0) & (along < width) & (np.abs(elevation[level] - line) < CORNER)]
            joins[on_it] = len(np.unique(np.floor(azimuth[on_it] / COLUMN))) * COLUMN > 0.8 * width
    return joins


def _next_above(azimuth: np.ndarray, elevation: np.ndarray, stroke: np.ndarray) -> np.ndarray:
    """For each edgepoint, the lowest one of another stroke that is above it in its column, or -1."""
    column = np.floor(azimuth / COLUMN).astype(int)
    order = np.lexsort((elevation, column))
    new_run = (np.diff(stroke[order], prepend=-1) != 0) | (np.diff(column[order], prepend=column[order[0]]) != 0)
    following = np.append(order[new_run], -1)[np.cumsum(new_run)]
    above = np.empty_like(order)
    above[order] = np.where((following >= 0) & (column[following] == column[order]), following, -1)
    return above
