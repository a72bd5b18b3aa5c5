"""Corners tracked while the system starts. They only seed hypotheses of the first motion; edges choose among them."""

from typing import NamedTuple

import cv2
import numpy as np

from se_slam_ros.edges import depth as depths
from se_slam_ros.edges.edgemap import Edgemap
from se_slam_ros.edges.residuals import Residuals, damped, gauss_newton_step
from se_slam_ros.geometry import se3
from se_slam_ros.geometry.camera import Camera
from se_slam_ros.messages import EDGEPOINT, NO_MATCH, SUBPIXELS
from se_slam_ros.tuning import START


class Corners(NamedTuple):
    ids: np.ndarray
    pixels: np.ndarray  # (N, 2) float32


class CornerTracker:
    def __init__(self) -> None:
        self._image: np.ndarray | None = None
        self._corners = Corners(np.empty(0, np.int64), np.empty((0, 2), np.float32))
        self._next_id = 0

    def track(self, image: np.ndarray, mask: np.ndarray, slow: bool = False) -> Corners:
        """If the motion is known to be `slow`, a few pixels, the coarse levels are left out."""
        ids, pixels = self._corners
        if self._image is not None and len(ids):
            moved, found = _flow(self._image, image, pixels, slow)
            back, returned = _flow(image, self._image, moved, slow)
            kept = found & returned & (np.linalg.norm(back - pixels, axis=1) < 0.7)
            kept &= ((moved >= 0) & (moved < np.array(image.shape[::-1]) - 1)).all(axis=1)
            kept[kept] = mask[moved[kept, 1].astype(int), moved[kept, 0].astype(int)] > 0
            ids = ids[kept]
            pixels = moved[kept]
        if len(ids) < 0.7 * START.max_corners:
            free = mask.copy()
            for u, v in pixels.astype(int).tolist():
                cv2.circle(free, (u, v), 12, (0,), -1)
            fresh = cv2.goodFeaturesToTrack(image, START.max_corners - len(ids), 0.02, 12, mask=free, blockSize=5)
            if fresh is not None:
                ids = np.append(ids, self._next_id + np.arange(len(fresh)))
                pixels = np.vstack([pixels, fresh[:, 0]])
                self._next_id += len(fresh)
        self._image = image.copy()
        self._corners = Corners(ids, pixels)
        return self._corners


def _flow(source: np.ndarray, target: np.ndarray, pixels: np.ndarray, slow: bool) -> tuple[np.ndarray, np.ndarray]:
    top = 0 if slow else 4
    moved, found, _ = cv2.calcOpticalFlowPyrLK(source, target, pixels, pixels.copy(), winSize=(19, 19), maxLevel=top)
    return moved, found.ravel() > 0


def seed_motions(camera: Camera, host: Corners, views: list[Corners], tracked: np.ndarray) -> list[np.ndarray]:
    """Candidates (V, 4, 4) for T_view_host: `tracked`, and two-view estimates, each adjusted on the corners."""
    matches = np.full((len(views), len(host.ids)), NO_MATCH, np.uint16)
    for row, view in zip(matches, views, strict=True):
        _, in_host, in_view = np.intersect1d(host.ids, view.ids, return_indices=True)
        row[in_host] = in_view
    chosen = np.flatnonzero(matches[len(views) // 2] != NO_MATCH)
    if len(chosen) < START.min_corners:
        return []
    points = _as_edgepoints(camera, host, 0)
    matches = matches.take(chosen, axis=1).repeat(2, axis=0)
    twice = [_as_edgepoints(camera, view, angle) for view in views for angle in (0, 16384)]
    seeds = []
    flat = np.array([[1], [0]], np.float32).repeat(len(chosen), axis=1)
    for poses in [tracked, *(_bent(tracked, T) for T in _two_view_motions(camera, host, views[-1]))]:
        corners = Residuals(points, chosen, twice, matches, flat, 1.0)
        for _ in range(10):
            Y, y = corners.linearise(poses, 2)
            poses, _ = gauss_newton_step(poses, damped(Y, 1.0), y)
        seeds.append(se3.scaled(poses, depths.typical(corners.depth)))
    return seeds


def _as_edgepoints(camera: Camera, corners: Corners, angle: int) -> np.ndarray:
    """A corner is two edgepoints at one pixel, with normals along the two axes; these are those of one `angle`."""
    edges = np.zeros(len(corners.ids), EDGEPOINT)
    edges["u"], edges["v"] = (corners.pixels.T * SUBPIXELS).round()
    edges["angle"], edges["sigma"] = angle, 32
    return Edgemap(edges, camera).points


def _bent(tracked: np.ndarray, T_last: np.ndarray) -> np.ndarray:
    """The tracked poses, changed in proportion to their baselines so that the last becomes `T_last`."""
    change = se3.log(T_last @ se3.inverse(tracked[-1]))
    shifts = tracked[:, :3, 3]
    shares = shifts @ shifts[-1] / (shifts[-1] @ shifts[-1] + 1e-12)
    return np.array([se3.exp(share * change) @ T for share, T in zip(shares, tracked, strict=True)])


def _two_view_motions(camera: Camera, host: Corners, view: Corners) -> list[np.ndarray]:
    """Candidates for T_view_host, from the essential matrix and the homography, scaled to a median depth of 1."""
    _, in_host, in_view = np.intersect1d(host.ids, view.ids, return_indices=True)
    a, b = camera.unproject(host.pixels[in_host]), camera.unproject(view.pixels[in_view])
    ahead = (a[:, 2] > 0.3) & (b[:, 2] > 0.3)
    a, b = a[ahead], b[ahead]
    if len(a) < START.min_corners:
        return []
    flat_a = a[:, :2] / a[:, 2:]
    flat_b = b[:, :2] / b[:, 2:]
    pixel = 1 / camera.fx
    motions: list[tuple[np.ndarray, np.ndarray]] = []
    essential, _ = cv2.findEssentialMat(flat_a, flat_b, np.eye(3), cv2.RANSAC, 0.999, 0.7 * pixel)
    if essential is not None:
        first, second, t = cv2.decomposeEssentialMat(essential[:3])
        R = max(first, second, key=np.trace)  # the other is turned half round
        motions += [(R, t), (R, -t)]
    homography, _ = cv2.findHomography(flat_a, flat_b, cv2.RANSAC, 2 * pixel)
    if homography is not None:
        _, rotations, translations, _ = cv2.decomposeHomographyMat(homography, np.eye(3))
        motions += zip(rotations, translations, strict=True)
    poses = []
    for R, t in motions:
        across = np.cross(b, t.ravel())
        rho = -np.sum(across * np.cross(b, a @ R.T), axis=1) / (np.sum(across**2, axis=1) + 1e-18)
        if np.mean(rho > 0) > 0.75:
            poses.append(np.block([[R, t * np.median(rho)], [0, 0, 0, 1]]))
    return poses
