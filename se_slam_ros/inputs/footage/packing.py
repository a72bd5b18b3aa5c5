"""Recognises two views in one picture, and a panorama, where no tag says so."""

from collections.abc import Sequence

import cv2
import numpy as np

from se_slam_ros.inputs.footage.form import Packing
from se_slam_ros.tuning import VIEWS

PIXELS = 40_000  # at which a picture is looked at: enough for corners in each half
PATCH = 17  # pixels: large enough to be unique, and small enough to look alike from both eyes


def is_blank(picture: np.ndarray) -> bool:
    return bool(_small(picture).std() < VIEWS.min_contrast)


def packing_of(picture: np.ndarray) -> Packing | None:
    small = _small(picture)
    rows, columns = np.floor_divide(small.shape, 2)
    if is_stereo_pair(small[:, :columns], small[:, -columns:]):
        return Packing.SIDE_BY_SIDE
    if is_stereo_pair(small[:rows], small[-rows:]):
        return Packing.TOP_AND_BOTTOM
    is_dual = columns <= 2.1 * rows and _is_circle(small[:, :columns]) and _is_circle(small[:, -columns:])
    return Packing.DUAL_FISHEYE if is_dual else None


def is_stereo_pair(one: np.ndarray, other: np.ndarray) -> bool:
    """Whether many corners of one have a twin in the other, on about the same row."""
    ours, theirs = _small(one, PIXELS // 2), _small(other, PIXELS // 2)
    corners = (
        cv2.goodFeaturesToTrack(ours[: 1 - PATCH, : 1 - PATCH], VIEWS.corners, 0.02, PATCH)
        if min(ours.shape) > 2 * PATCH
        else None
    )
    if corners is None:
        return False
    both, reach = (
        np.hstack([ours, theirs]),
        np.multiply((VIEWS.max_disparity, VIEWS.max_misalignment), ours.shape[::-1]),
    )
    twins = 0
    for x, y in (corners[:, 0].astype(int) - PATCH // 2).clip(0):
        likeness = cv2.matchTemplate(both, ours[y : y + PATCH, x : x + PATCH], cv2.TM_CCOEFF_NORMED)
        _take_best(likeness)  # itself
        (best, at), (rival, _) = _take_best(likeness), _take_best(likeness)
        is_placed = (abs(np.subtract(at, (x + ours.shape[1], y))) < reach).all()
        twins += bool(is_placed and best > max(VIEWS.min_likeness, rival + VIEWS.min_lead))
    return twins >= VIEWS.min_twins


def _take_best(likeness: np.ndarray) -> tuple[float, Sequence[int]]:
    """The highest peak and its place. It is erased."""
    _, best, _, at = cv2.minMaxLoc(likeness)
    cv2.circle(likeness, at, PATCH // 3, -1.0, cv2.FILLED)
    return best, at


def is_equirectangular(picture: np.ndarray) -> bool:
    """Its right edge goes on in its left, and its top and bottom rows are smooth."""
    if abs(picture.shape[1] / picture.shape[0] - 2) > 0.01:
        return False
    small = _small(picture).astype(np.float32)
    seam, *unrelated = (np.abs(small[:, -1] - small[:, at]).mean() for at in (0, len(small) // 4, -len(small) // 4))
    roughness = np.abs(np.diff(small)).mean(axis=1)
    return bool(
        seam < VIEWS.max_seam * min(unrelated) and roughness[[0, -1]].max() < VIEWS.max_pole * np.median(roughness)
    )


def _is_circle(half: np.ndarray) -> bool:
    """As wide as the half, in its middle or at its top, and black around."""
    height, width = half.shape
    y, x = np.ogrid[:height, :width]
    for middle in (height / 2, width / 2):
        radii = np.hypot(x - width / 2, y - middle) / (width / 2)
        rim, surround = half[(radii > 0.75) & (radii < 0.9)], half[radii > 1.1]
        if surround.size and rim.size and np.percentile(surround, 90) < VIEWS.max_surround * np.median(rim):
            return True
    return False


def _small(picture: np.ndarray, pixels: int = PIXELS) -> np.ndarray:
    """In 8 bits."""
    scale = (pixels / picture.size) ** 0.5
    if picture.dtype != np.uint8:
        picture = np.nan_to_num(picture.astype(np.float32), posinf=0, neginf=0)
        picture = cv2.convertScaleAbs(picture, alpha=255 / (float(picture.max()) or 1))
    size = [max(round(side * scale), 4) for side in picture.shape[::-1]]
    return cv2.resize(picture, size, interpolation=cv2.INTER_AREA if scale < 1 else cv2.INTER_LINEAR)
