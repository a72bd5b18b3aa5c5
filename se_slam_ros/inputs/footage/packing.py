"""Recognises two views in one picture, and a panorama, where no tag says so."""

from collections.abc import Sequence

import cv2
import numpy as np

from se_slam_ros.inputs.footage.form import Packing

PIXELS = 40_000  # at which a picture is looked at: enough for corners in each half
MIN_CONTRAST = 12  # grey levels of standard deviation: less is a blank picture, which tells nothing
PATCH = 17  # pixels: large enough to be unique, and small enough to look alike from both eyes
CORNERS, MIN_TWINS = 16, 5  # corners that are looked for, and found: chance finds one or two
MIN_LIKENESS, MIN_LEAD = 0.8, 0.08  # of a correlation: a corner of a repeated pattern has a twin, but rivals too
MAX_DISPARITY, MAX_MISALIGNMENT = 0.25, 0.06  # of a view's width and of its height
MAX_SURROUND = 0.25  # of the circles' grey level: the surround of a fisheye's circle has only flare
MAX_SEAM = 0.5  # of the difference between columns 45° apart: neighbours differ by much less
MAX_POLE = 0.5  # of a typical row's roughness: a pole is one point, spread over the width


def is_blank(picture: np.ndarray) -> bool:
    return bool(_small(picture).std() < MIN_CONTRAST)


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
        cv2.goodFeaturesToTrack(ours[: 1 - PATCH, : 1 - PATCH], CORNERS, 0.02, PATCH)
        if min(ours.shape) > 2 * PATCH
        else None
    )
    if corners is None:
        return False
    both, reach = np.hstack([ours, theirs]), np.multiply((MAX_DISPARITY, MAX_MISALIGNMENT), ours.shape[::-1])
    twins = 0
    for x, y in (corners[:, 0].astype(int) - PATCH // 2).clip(0):
        likeness = cv2.matchTemplate(both, ours[y : y + PATCH, x : x + PATCH], cv2.TM_CCOEFF_NORMED)
        _take_best(likeness)  # itself
        (best, at), (rival, _) = _take_best(likeness), _take_best(likeness)
        is_placed = (abs(np.subtract(at, (x + ours.shape[1], y))) < reach).all()
        twins += bool(is_placed and best > max(MIN_LIKENESS, rival + MIN_LEAD))
    return twins >= MIN_TWINS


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
    return bool(seam < MAX_SEAM * min(unrelated) and roughness[[0, -1]].max() < MAX_POLE * np.median(roughness))


def _is_circle(half: np.ndarray) -> bool:
    """As wide as the half, in its middle or at its top, and black around."""
    height, width = half.shape
    y, x = np.ogrid[:height, :width]
    for middle in (height / 2, width / 2):
        radii = np.hypot(x - width / 2, y - middle) / (width / 2)
        rim, surround = half[(radii > 0.75) & (radii < 0.9)], half[radii > 1.1]
        if surround.size and rim.size and np.percentile(surround, 90) < MAX_SURROUND * np.median(rim):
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
