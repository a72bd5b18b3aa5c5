"""Which way is up in a map that no sensor has levelled, by its edges or else by its path."""

import numpy as np

MAX_POINTS = 100_000
SAMPLES = 1500
NEIGHBOURS = 8
VOXELS = 300, 120, 50  # along the cloud; noisy depths show their lines only at the coarser sizes
STRAIGHT = 0.3  # the most that an edge's points spread across it, as a share of their spread along it
MIN_EDGES = 100
EDGE_SIGMA = np.radians(4)
UPRIGHT, FLAT, OTHER = 0.15, 0.35, 0.5  # the shares of the edges in a built place
ROLL_SIGMA, PITCH_SIGMA, USUAL_PITCH = np.radians([15, 25, -20])  # a camera looks down more often than up
IMPLAUSIBLE = 4.0  # in the units of `_oddness`


def levelling(points: np.ndarray, poses: np.ndarray) -> tuple[np.ndarray, str]:
    """The least rotation that makes z up, and what showed it: "edges", "path", or "" with no rotation."""
    for cue, find in (("edges", _up_of_edges), ("path", _up_of_plane)):
        if len(poses) and (up := find(points, poses)) is not None:
            return least_turn(up, np.array([0.0, 0.0, 1.0])), cue
    return np.eye(3), ""


def least_turn(start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """The rotation that takes one unit vector to another."""
    if start @ end < -0.999:  # every axis across them is as good
        across = np.cross(np.eye(3)[np.abs(end).argmin()], end)
        half_turn = 2 * np.outer(across, across) / (across @ across) - np.eye(3)
        return least_turn(half_turn @ start, end) @ half_turn
    axis = np.cross(np.eye(3), np.cross(start, end))
    return np.eye(3) + axis + axis @ axis / (1 + start @ end)


def _up_of_edges(points: np.ndarray, poses: np.ndarray) -> np.ndarray | None:
    """Edges of built things stand upright or lie flat. A box fits three ways, of which the camera's bearing picks."""
    directions = _edge_directions(points)
    candidates = _sphere(6000)
    oddness = _oddness(candidates, poses)
    candidates = candidates[oddness < IMPLAUSIBLE]
    oddness = oddness[oddness < IMPLAUSIBLE]
    if len(directions) < MIN_EDGES or not len(candidates):
        return None
    few = directions[:: len(directions) // 1000 + 1].astype(np.float32)
    parts = np.array_split(candidates.astype(np.float32), 16)  # to keep the run's peak of memory
    evidence = np.concatenate([np.log(OTHER + sum(_likelihoods(part @ few.T))).mean(axis=1) for part in parts])
    up = candidates[np.argmax((evidence - np.log(OTHER)) * np.exp(-oddness / 2))]
    for _ in range(10):  # expectation and maximisation
        upright, flat = _likelihoods(directions @ up)
        total = OTHER + upright + flat
        axis = np.linalg.eigh((directions.T * (flat - upright) / total) @ directions)[1][:, 0]
        up = axis if axis @ up > 0 else -axis
    return up if np.log(total).mean() > 0 else None


def _likelihoods(cosines: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of edges at these angles from up being upright, and being flat, over that of any direction."""
    sigma = float(EDGE_SIGMA)
    squares = cosines**2
    upright = UPRIGHT / sigma**2 * np.exp(np.maximum((squares - 1) / (2 * sigma**2), -30))
    return upright, FLAT * (2 / np.pi) ** 0.5 / sigma * np.exp(np.maximum(-squares / (2 * sigma**2), -30))


def _edge_directions(points: np.ndarray) -> np.ndarray:
    """Unit vectors (N, 3), where neighbouring voxels of the cloud lie on a line."""
    from scipy.spatial import KDTree

    points = points[:: len(points) // MAX_POINTS + 1]
    found = [np.empty((0, 3))]
    extent = np.ptp(np.percentile(points, (10, 90), axis=0), axis=0).max() if len(points) else 0
    for count in VOXELS if extent else ():
        if len(centres := _dense_voxels(points, extent / count)) >= NEIGHBOURS:
            samples = centres[:: len(centres) // SAMPLES + 1]
            near = centres[KDTree(centres, balanced_tree=False).query(samples, NEIGHBOURS)[1]]
            near -= near.mean(axis=1, keepdims=True)
            spread, axes = np.linalg.eigh(near.swapaxes(1, 2) @ near)
            found.append(axes[spread[:, 1] < STRAIGHT**2 * spread[:, 2], :, 2])
    return np.concatenate(found)


def _dense_voxels(points: np.ndarray, side: float) -> np.ndarray:
    """The mean point of each voxel that holds at least the mean number."""
    x, y, z = np.floor(points.T / side).astype(np.int64) & 0x1FFFFF
    _, voxel, counts = np.unique(x << 42 | y << 21 | z, return_inverse=True, return_counts=True)
    return np.transpose([np.bincount(voxel, axis) / counts for axis in points.T])[counts >= counts.mean()]


def _up_of_plane(_: np.ndarray, poses: np.ndarray) -> np.ndarray | None:
    """The normal of a path that is flat, and is not a line."""
    spread, axes = np.linalg.eigh(np.cov(poses[:, :3, 3].T, bias=True))
    normals = np.outer((1, -1), axes[:, 0])
    oddness = _oddness(normals, poses)
    flat = spread[0] < 0.1**2 * spread[1] and spread[1] > 0.05**2 * spread[2]
    return normals[oddness.argmin()] if flat and oddness.min() < IMPLAUSIBLE else None


def _oddness(ups: np.ndarray, poses: np.ndarray) -> np.ndarray:
    """For each guess of up, half the squared standard deviations by which the camera was held other than usual."""
    right, down, ahead = (ups @ poses[:: len(poses) // 50 + 1, :3, axis].T for axis in range(3))
    roll = np.arcsin(right.clip(-1, 1))
    pitch = np.arctan2(ahead, -down)
    return ((roll / ROLL_SIGMA) ** 2 + ((pitch - USUAL_PITCH) / PITCH_SIGMA) ** 2).mean(axis=1) / 2


def _sphere(count: int) -> np.ndarray:
    """Evenly spread unit vectors, on Fibonacci's spiral."""
    z = np.linspace(-1, 1, count)
    turn = np.arange(count) * np.pi * (3 - 5**0.5)
    return np.c_[np.sqrt(1 - z**2) * np.cos(turn), np.sqrt(1 - z**2) * np.sin(turn), z]
