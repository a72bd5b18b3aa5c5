"""Finds printed AprilTags 36h11 in the images, and their corners to a fraction of a pixel."""

from collections.abc import Callable
from functools import partial
from typing import Any

import cv2
import numpy as np

from se_slam_ros.errors import InputError
from se_slam_ros.geometry.camera import Camera
from se_slam_ros.messages import MarkerSighting
from se_slam_ros.tuning import MARKER

CELLS = 8  # along the black square, whose outermost are all black. The paper around it is white for one more.
_ALONG = np.linspace(0.15, 0.85, 15)[:, None]  # of a side, clear of the corners, which blur rounds
_ACROSS = np.linspace(-1, 1, 17)  # at most a pixel apart, or a sharp edge would fall between two


def tag_family() -> Any:
    if not hasattr(cv2, "aruco"):  # Ubuntu's 4.6 has it, and PyPI's has not
        raise InputError(f"OpenCV {cv2.__version__} here has no aruco module, which markers need: install 4.7 or later")
    return cv2.aruco.getPredefinedDictionary(cv2.aruco.DICT_APRILTAG_36h11)


class MarkerFinder:
    """It looks at every few images, and at each while a tag is in view."""

    def __init__(self) -> None:
        self._detect = _detector()
        self._misses = MARKER.patience  # images in a row

    def find(self, image: np.ndarray, camera: Camera, mask: np.ndarray) -> tuple[MarkerSighting, ...]:
        """In a grey or BGR image of any size. `camera` and `mask` are of the working size, and so are the corners."""
        self._misses += 1
        if self._misses > MARKER.patience and self._misses % MARKER.search_period:
            return ()
        grey = _searched(image)
        quads, ids, _ = self._detect(grey)
        tags = [] if ids is None else ids.ravel().tolist()
        sightings = []
        for tag in sorted(set(tags)):
            quad = _outline([quad.reshape(4, 2) for other, quad in zip(tags, quads, strict=True) if other == tag])
            corners = None if quad is None else _refined(grey, camera, quad)
            if corners is not None and _is_visible(corners, mask):
                sightings.append(MarkerSighting(tag=tag, corners=corners))
        if sightings:
            self._misses = 0
        return tuple(sightings)


def without_skew(sighting: MarkerSighting, camera: Camera, skew: np.ndarray) -> MarkerSighting:
    """As a global shutter would have seen it."""
    if not skew.any():
        return sighting
    bearings = camera.unproject(sighting.corners)
    turns = np.outer(sighting.corners[:, 1] / camera.height - 0.5, skew)
    corners = camera.project(bearings + np.cross(turns, bearings))
    return MarkerSighting(tag=sighting.tag, corners=corners) if np.isfinite(corners).all() else sighting


def _detector() -> Callable[[np.ndarray], Any]:
    family = tag_family()
    aruco: Any = cv2.aruco
    if hasattr(aruco, "ArucoDetector"):
        return aruco.ArucoDetector(family).detectMarkers  # type: ignore[no-any-return]
    parameters = aruco.DetectorParameters_create()  # of OpenCV 4.6
    parameters.minMarkerDistanceRate = 0.01  # or it keeps the outline of the white margin, in place of the tag's
    return partial(aruco.detectMarkers, dictionary=family, parameters=parameters)


def _searched(image: np.ndarray) -> np.ndarray:
    grey = cv2.cvtColor(image, cv2.COLOR_BGR2GRAY) if image.ndim == 3 else np.ascontiguousarray(image)
    zoom = (MARKER.max_pixels / grey.size) ** 0.5
    return cv2.resize(grey, None, fx=zoom, fy=zoom, interpolation=cv2.INTER_AREA) if zoom < 1 else grey


def _outline(quads: list[np.ndarray]) -> np.ndarray | None:
    """OpenCV 4.6 may find one tag twice, inside itself. Two prints of one tag cannot be told apart."""
    largest = max(quads, key=cv2.contourArea)
    is_one = all(cv2.pointPolygonTest(largest, quad.mean(axis=0).tolist(), False) > 0 for quad in quads)
    return largest if is_one else None


def _is_visible(corners: np.ndarray, mask: np.ndarray) -> bool:
    columns, rows = np.clip(corners.round().astype(int), 0, np.array(mask.shape[::-1]) - 1).T
    return bool(mask[rows, columns].all())


def _refined(grey: np.ndarray, camera: Camera, quad: np.ndarray) -> np.ndarray | None:
    """Where the planes through its sides meet. OpenCV's corners lie inside the square, and a lens bends the sides."""
    zoom = np.divide(grey.shape[::-1], (camera.width, camera.height))
    corners = camera.unproject((quad + 0.5) / zoom - 0.5)
    for _ in range(3):
        ends = np.roll(corners, -1, axis=0)
        normals = np.cross(corners, ends)
        normals /= np.linalg.norm(normals, axis=1, keepdims=True)
        widths = np.sum(normals * (np.roll(corners, 2, axis=0) + np.roll(ends, 2, axis=0)), axis=1) / 2
        reach = np.minimum(MARKER.edge_reach * np.abs(widths) / CELLS, len(_ACROSS) // 2 / (camera.fx * zoom[0]))
        outwards = -normals * (np.sign(widths) * reach)[:, None]
        on_sides = corners[:, None] + _ALONG * (ends - corners)[:, None]
        rays = on_sides[:, :, None] + _ACROSS[:, None] * outwards[:, None, None]
        pixels = ((camera.project(rays.reshape(-1, 3)) + 0.5) * zoom - 0.5).astype(np.float32)
        if not ((pixels >= 0) & (pixels <= np.array(grey.shape[::-1]) - 1)).all():  # nor is a NaN
            return None
        profiles = cv2.remap(grey, pixels[None], None, cv2.INTER_LINEAR).reshape(rays.shape[:3]).astype(float)
        dark, bright = profiles[..., :2].mean(axis=2), profiles[..., -2:].mean(axis=2)
        if (bright - dark).min() < MARKER.min_contrast:  # something hides a part of the side
            return None
        means = (profiles[..., 1:] + profiles[..., :-1]).mean(axis=2) / 2
        offsets = 2 * (bright - means) / (bright - dark) - 1  # a blur leaves the profile's area as it is
        planes = np.linalg.svd(on_sides + offsets[..., None] * outwards[:, None])[2][:, 2]
        met = np.cross(np.roll(planes, 1, axis=0), planes)
        corners = met * (np.sign(np.sum(met * corners, axis=1)) / np.linalg.norm(met, axis=1))[:, None]
    pixels = camera.project(corners)
    return pixels if np.isfinite(pixels).all() else None
