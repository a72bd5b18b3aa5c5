"""Corners tracked while the system starts. They only seed hypotheses of the first motion; edges choose among them."""

from typing import NamedTuple

import cv2
import numpy as np

from se_slam_ros.edges import depth as depths
from se_slam_ros.edges.edgemap import Edgemap
from se_slam_ros.edges.residuals import Residuals, damped, gauss_newton_step
from se_slam_ros.edges.two_view import bent, two_view_motions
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
    _, in_host, in_view = np.intersect1d(host.ids, views[-1].ids, return_indices=True)
    pairs = camera.unproject(host.pixels[in_host]), camera.unproject(views[-1].pixels[in_view])
    for poses in [tracked, *(bent(tracked, T) for T in two_view_motions(*pairs, START.corner_noise / camera.fx))]:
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
