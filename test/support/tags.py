"""Printed AprilTags, drawn into the images of any camera."""

from dataclasses import dataclass, replace
from functools import cache

import cv2
import numpy as np

from se_slam_ros.frontend.detection.markers import tag_family
from se_slam_ros.geometry import se3

_SUBPIXELS = np.dstack(np.meshgrid(*[(np.arange(4) - 1.5) / 4] * 2)).reshape(-1, 2)


def facing(T_world_camera, distance, right=0.0):
    """T_world_tag of one that hangs before this camera, a little askew."""
    return T_world_camera @ se3.exp(np.array([right, 0, distance, 0, 0, 0.0])) @ se3.exp(np.r_[0, 0, 0, 0.1, 0.2, 0.1])


@cache
def _cells(number):
    draw = getattr(cv2.aruco, "generateImageMarker", None) or cv2.aruco.drawMarker
    return np.pad(np.where(draw(tag_family(), number, 8), 215, 25), 1, constant_values=215)


@dataclass(frozen=True)
class Tag:
    T_world_tag: np.ndarray
    side: float
    number: int = 0

    def corners(self, camera, T_world_camera, size=1.0):
        """(4, 2) pixels, clockwise from the top left."""
        square = np.array([[-1, -1, 0], [1, -1, 0], [1, 1, 0], [-1, 1, 0]]) * size * self.side / 2
        return camera.project(se3.transform(np.linalg.inv(T_world_camera) @ self.T_world_tag, square))

    def drawn(self, image, camera, T_world_camera):
        """Over the grey image, as a lens that blurs by 0.7 pixels shows it."""
        outline, T_tag_camera = (
            self.corners(camera, T_world_camera, 1.5),
            np.linalg.solve(self.T_world_tag, T_world_camera),
        )
        if not np.isfinite(outline).all() or T_tag_camera[2, 3] > 0:
            return image
        (left, top), (right, bottom) = np.clip([outline.min(0) - 4, outline.max(0) + 4], 0, image.shape[::-1]).astype(
            int
        )
        if left >= right or top >= bottom:
            return image
        pixels = np.dstack(np.meshgrid(np.arange(left, right), np.arange(top, bottom)))[:, :, None] + _SUBPIXELS
        rays = np.nan_to_num(camera.unproject(pixels.reshape(-1, 2)), nan=1.0) @ T_tag_camera[:3, :3].T
        on_paper = T_tag_camera[:2, 3] - rays[:, :2] / rays[:, 2:] * T_tag_camera[2, 3]
        cells = np.floor(on_paper * 8 / self.side + 5).astype(int)
        is_hit = ((cells >= 0) & (cells < 10)).all(axis=1)
        layers = is_hit * _cells(self.number)[tuple(cells.clip(0, 9).T[::-1])], is_hit
        paper, cover = (cv2.GaussianBlur(each.reshape(pixels.shape[:3]).mean(axis=2), (0, 0), 0.7) for each in layers)
        image = image.copy()
        image[top:bottom, left:right] = (image[top:bottom, left:right] * (1 - cover) + paper).round()
        return image


def with_tags(film, *tags):
    """Each is a `Tag`, or a function that gives one or None for a frame's number."""
    images = list(film.images)
    for frame, T_world_camera in enumerate(film.poses):
        for tag in filter(None, (tag(frame) if callable(tag) else tag for tag in tags)):
            images[frame] = tag.drawn(images[frame], film.camera, T_world_camera)
    return replace(film, images=images)
