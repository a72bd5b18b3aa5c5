"""An editor's dissolve from one shot into another. The tracker follows it as if the camera had not been moved.

Two unrelated pictures have half their detail's energy when mixed evenly, so that energy dips along a parabola. Blur or
a bare wall may do the same. But in a dissolve each image is like the last, and yet the last has nothing of the first.
It looks for those of 0.25 to 2 s, and misses about one in five.
"""

from collections import deque
from itertools import pairwise
from typing import NamedTuple

import cv2
import numpy as np

from se_slam_ros.diagnosis.pictures import shrunk
from se_slam_ros.tuning import DISSOLVE

SIZE = 96, 72  # at which a quick turn's blur hardly shows
SPANS = 4, 6, 8, 12, 16, 22, 30  # that are tried, in images that are looked at


class _Look(NamedTuple):
    stamp_ns: int
    image: np.ndarray
    detail: np.ndarray
    energy: float


class Dissolves:
    def __init__(self) -> None:
        self._found: list[tuple[int, int]] = []
        self._looks: deque[_Look] = deque(maxlen=SPANS[-1] + 1)
        self._dip: list[_Look] = []  # that fits best of late
        self._misfit, self._waited = DISSOLVE.max_misfit, 0

    def add(self, image: np.ndarray, stamp_ns: int) -> None:
        if self._looks and stamp_ns - self._looks[-1].stamp_ns < 1e9 * DISSOLVE.interval:
            return
        small = shrunk(image, SIZE)
        detail = small - cv2.blur(small.astype(np.float32), (7, 7))
        self._looks.append(_Look(stamp_ns, small, detail, cv2.norm(detail, cv2.NORM_L2SQR)))
        self._waited += 1
        looks = list(self._looks)
        for span in (looks[-1 - length :] for length in SPANS if length < len(looks)):
            if stamp_ns - span[0].stamp_ns <= 1e9 * DISSOLVE.longest and (misfit := _misfit(span)) < self._misfit:
                self._dip, self._misfit, self._waited = span, misfit, 0
        if self._waited >= DISSOLVE.patience:
            self._examine()

    def found(self) -> list[tuple[int, int]]:
        """The first and last stamp of each."""
        self._examine()
        return self._found

    def _examine(self) -> None:
        dip, self._dip, self._misfit = self._dip, [], DISSOLVE.max_misfit
        is_new = dip and not (self._found and dip[0].stamp_ns < self._found[-1][1])
        if is_new and _is_washed_out(dip) and _is_replaced(dip):
            self._found.append((dip[0].stamp_ns, dip[-1].stamp_ns))


def _misfit(span: list[_Look]) -> float:
    """Of the energies to those of a linear mix of the two ends."""
    first, last = span[0].energy, span[-1].energy
    if not abs(4 * span[len(span) // 2].energy - first - last) < (first + last) / 2:  # most spans end here, at no cost
        return np.inf
    share = np.linspace(0, 1, len(span))
    mixed = (1 - share) ** 2 * first + share**2 * last
    depth = share * (1 - share) * (first + last)
    return float(np.linalg.norm([look.energy for look in span] - mixed) / np.linalg.norm(depth))


def _is_washed_out(span: list[_Look]) -> bool:
    """A mix loses the contrast of its large shapes too. A plain thing that passes close by only hides the detail."""
    first, middle, last = (look.image.var() for look in (span[0], span[len(span) // 2], span[-1]))
    return bool(middle < DISSOLVE.max_variance * (first + last) / 2)


def _is_replaced(span: list[_Look]) -> bool:
    """Follows each pixel of the first image to the last, or until little of it is in view."""
    flow = cv2.DISOpticalFlow.create(cv2.DISOPTICAL_FLOW_PRESET_ULTRAFAST)
    flow.setFinestScale(0)
    flow.setPatchStride(6)
    pixels = np.dstack(np.meshgrid(*map(np.arange, SIZE))).astype(np.float32)
    in_view, followed = np.ones(SIZE[::-1], bool), span[0].detail
    for old, new in pairwise(span):
        pixels += _at(flow.calc(old.image, new.image, np.zeros_like(pixels)), pixels)
        in_view &= cv2.inRange(pixels, (1, 1), (SIZE[0] - 2, SIZE[1] - 2)) > 0
        before, followed = followed, _at(new.detail, pixels)
        if _likeness(before[in_view], followed[in_view]) < DISSOLVE.min_step_likeness:
            return False
        if in_view.mean() < DISSOLVE.min_overlap:
            break
    return _likeness(span[0].detail[in_view], followed[in_view]) < DISSOLVE.max_end_likeness


def _at(image: np.ndarray, pixels: np.ndarray) -> np.ndarray:
    return cv2.remap(image, pixels, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)


def _likeness(one: np.ndarray, other: np.ndarray) -> float:
    return float(one @ other / (np.linalg.norm(one) * np.linalg.norm(other) + 1e-6))
