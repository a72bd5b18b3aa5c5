"""Edge detection: maxima of the smoothed gradient, to a fraction of a pixel, linked into edges (paper, section X-A)."""

from typing import NamedTuple

import numpy as np

from se_slam_ros.frontend.detection.blur import edge_widths, evened
from se_slam_ros.frontend.detection.contrast import local_thresholds
from se_slam_ros.frontend.detection.maxima import RIDGE, find_ridges, smoothen
from se_slam_ros.frontend.detection.tracing import Strides, describe, link, trace
from se_slam_ros.jit import kernel
from se_slam_ros.tuning import DETECTION


class Buffers(NamedTuple):
    """What a detector keeps from image to image."""

    smooth: np.ndarray  # uint16, by pixel
    owner: np.ndarray  # of each pixel, among the ridges
    ridges: np.ndarray


class Detector:
    """Detects the edges of one image size, and moves its threshold to hold their number near `target`."""

    def __init__(
        self,
        mask: np.ndarray,
        target: int,
        decimate: bool,
        min_length: int = DETECTION.min_length,
        deblurring: bool = False,
    ) -> None:
        self.deblurring = deblurring
        self.mask = mask
        self.target = target
        self.decimate = decimate
        self.min_length = min_length
        self._scarce = False  # even the lowest threshold gives too few edges to spend less on the straight ones
        self.threshold = 4.0
        self._gain = DETECTION.threshold_gain
        self._surplus = 1.0
        self._buffers = Buffers(
            np.zeros(mask.shape, np.uint16),
            np.full(mask.size, -1, np.int32),
            np.empty(mask.size // 2, RIDGE),
        )

    def detect(self, image: np.ndarray) -> np.ndarray:
        """The EDGEPOINTs of a grey image, edge by edge."""
        widths = _smoothen_and_measure(image, self._buffers.smooth)
        if self.deblurring and (even := evened(image, widths)) is not None:
            smoothen(even, self._buffers.smooth)
        for _ in range(4):  # once, unless the light has changed at a stroke
            strides = (2, 2 if self._scarce else 3) if self.decimate else (1, 1)
            edges = _find_edges(self._buffers, self.mask, self.threshold, self.min_length, strides)
            surplus = max(len(edges) / self.target, 0.2)
            used = self.threshold
            # Where the count falls steeply with the threshold, a full step would overshoot for ever.
            overshot = (surplus - 1) * (self._surplus - 1) < -0.002
            self._gain = max(self._gain / 2, 0.1) if overshot else min(self._gain * 1.2, DETECTION.threshold_gain)
            self.threshold = max(DETECTION.min_threshold / 2, used * surplus**self._gain)
            self._surplus = surplus
            self._scarce = used < DETECTION.min_threshold and (self._scarce or surplus < 0.7)
            if 0.7 < surplus < 1.6 or self.threshold == used:
                break
        return edges


@kernel
def _smoothen_and_measure(image: np.ndarray, smooth: np.ndarray) -> np.ndarray:
    smoothen(image, smooth)
    return edge_widths(smooth)


@kernel
def _find_edges(buffers: Buffers, mask: np.ndarray, threshold: float, min_length: int, strides: Strides) -> np.ndarray:
    smooth, owner, ridges = buffers
    ridges = ridges[: find_ridges(smooth, mask, local_thresholds(smooth, threshold), ridges)]
    return describe(trace(ridges, link(ridges, owner, smooth.shape[1]), min_length, strides), ridges, smooth)
