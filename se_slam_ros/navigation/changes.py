"""Which of the obstacles that keyframes saw are real, and still there."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from se_slam_ros.jit import kernel
from se_slam_ros.navigation.obstacles import MAX_RANGE, thinned
from se_slam_ros.navigation.scan import SEEN_AGAIN, SEEN_THROUGH, PosedScan

COLUMN = 0.2  # metres a side
TOUCHING = 0.1  # metres a side of the cells that join into one thing
SMALL = 60  # such cells, the most that a crate or a chair has
MIN_CHANGE = 10  # points that came or went
NEAR = 2.0  # metres, within which one scan suffices unless another sees through: a robot that swerves has no second
RECORD = np.dtype(
    [("owner", "i4"), ("last_seen", "i4"), ("gone_at", "i4"), ("confirmed", "?"), ("doubted", "?"), ("gone", "?")],
    align=True,
)


class Obstacles(NamedTuple):
    """Points that a second scan has confirmed, or near ones that none has doubted, each with the index of a scan."""

    standing: np.ndarray  # (N, 3)
    last_seen: np.ndarray  # (N,)
    gone: np.ndarray  # (M, 3) those that a later scan saw through...
    gone_at: np.ndarray  # (M,) ...and which did
    come: np.ndarray  # (K, 3) those of the standing ones that are where a scan had seen through...
    come_at: np.ndarray  # (K,) ...and which saw them


def standing_obstacles(scans: Sequence[PosedScan]) -> Obstacles:
    each = [view.obstacles for view in scans]
    points = np.concatenate(each)
    starts = np.cumsum([0, *map(len, each)])
    record = np.zeros(len(points), RECORD)
    record["owner"] = record["last_seen"] = np.repeat(np.arange(len(each)), np.diff(starts))
    positions = np.array([view.T_world_camera[:3, 3] for view in scans])
    for index, view in enumerate(scans):
        near = np.flatnonzero(np.linalg.norm(positions - positions[index], axis=1) < 2 * MAX_RANGE)
        for run in np.split(near, np.flatnonzero(np.diff(near) > 1) + 1):
            at = slice(starts[run[0]], starts[run[-1] + 1])
            _tally(record[at], view.verdicts(points[at]), index)
    was_near = np.linalg.norm(points - positions[record["owner"]], axis=1) < NEAR
    real = record["confirmed"] | (was_near & ~record["doubted"])
    points, record = points[real], record[real]
    if not len(points):
        return Obstacles(points, record["last_seen"], points, record["gone_at"], points, record["owner"])
    standing = ~_gone(points, record) | _left_whole(points, record)
    gone = ~standing & record["gone"] & _mostly_gone(points, record)[1]
    come = standing & record["doubted"]
    return Obstacles(
        points[standing],
        record["last_seen"][standing],
        points[gone],
        record["gone_at"][gone],
        points[come],
        record["owner"][come],
    )


def _gone(points: np.ndarray, record: np.ndarray) -> np.ndarray:
    """Where most of a column has gone, so has the rest of it that was not seen since."""
    gone = record["gone"]
    column, mostly_gone = _mostly_gone(points, record)
    stood_until = np.full(len(points), -1)
    np.maximum.at(stood_until, column[gone], record["last_seen"][gone])
    return gone | (mostly_gone & (record["last_seen"] <= stood_until[column]))


def _left_whole(points: np.ndarray, record: np.ndarray) -> np.ndarray:
    """The points of small things of which less than half was seen through, and the rest not seen since.

    A robot would swerve round the rest without facing it, and hit the whole if that has come back.
    """
    cells, cell = np.unique(np.floor(points[:, :2] / TOUCHING) @ (1, 1j), return_inverse=True)
    pairs = KDTree(np.c_[cells.real, cells.imag]).query_pairs(1.5, output_type="ndarray").T
    count, things = connected_components(coo_matrix((np.ones(pairs.shape[1]), pairs), (len(cells),) * 2))
    thing, gone = things[cell], record["gone"]
    last_seen, gone_at = np.full((2, count), -1)
    np.maximum.at(last_seen, thing, record["last_seen"])
    np.maximum.at(gone_at, thing[gone], record["gone_at"][gone])
    is_small = np.bincount(things) <= SMALL
    in_doubt = is_small & (last_seen < gone_at) & (2 * np.bincount(thing, gone) < np.bincount(thing))
    return in_doubt[thing] & record["confirmed"]


def _mostly_gone(points: np.ndarray, record: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each point's column, and whether most of that has gone."""
    column = np.unique(np.floor(points[:, :2] / COLUMN).astype(np.int64) @ (1 << 32, 1), return_inverse=True)[1]
    return column, (2 * np.bincount(column, record["gone"]) > np.bincount(column))[column]


def changed_points(view: PosedScan, witness: PosedScan, earlier: Sequence[PosedScan]) -> int:
    """How many obstacle points of the earlier scans two others see through, or see where those saw through.

    One alone often misses a thin leg, and a map that kept each such scan would never stop growing.
    """
    standing = standing_obstacles(earlier).standing
    gone = standing[(view.verdicts(standing) == SEEN_THROUGH) & (witness.verdicts(standing) == SEEN_THROUGH)]
    verdicts = np.array([other.verdicts(view.obstacles) for other in earlier])
    # What has come is news until two scans hold it, since one alone confirms nothing.
    come = ((verdicts == SEEN_THROUGH).sum(axis=0) >= 2) & ((verdicts == SEEN_AGAIN).sum(axis=0) < 2)
    come &= witness.verdicts(view.obstacles) == SEEN_AGAIN
    return len(thinned(gone)) + int(come.sum())  # each scan has its own points on one obstacle


@kernel
def _tally(record: np.ndarray, verdicts: np.ndarray, index: int) -> None:
    """Enter one scan's verdicts. It cannot clear what was seen after its time."""
    for i in range(len(verdicts)):
        point = record[i]
        if verdicts[i] == SEEN_AGAIN and index != point.owner:
            point.confirmed = True
            point.gone = False
            point.last_seen = max(point.last_seen, index)
        elif verdicts[i] == SEEN_THROUGH:
            point.doubted = True
            if index > point.owner:
                point.gone = True
                point.gone_at = index
