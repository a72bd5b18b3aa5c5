"""Edge detection: maxima of the smoothed gradient, to a fraction of a pixel, linked into edges (paper, section X-A)."""

import numpy as np

from se_slam_ros.frontend.detection.blur import evened
from se_slam_ros.frontend.detection.contrast import local_contrast
from se_slam_ros.frontend.detection.maxima import MAXIMUM, MIN_THRESHOLD, find_maxima, smoothen
from se_slam_ros.frontend.detection.tracing import link, trace
from se_slam_ros.messages import EDGEPOINT

MAX_EDGEPOINTS = 60_000  # so that an index fits 16 bits


class Detector:
    """Detects the edges of one image size, and moves its threshold to hold their number near `target`."""

    def __init__(
        self, mask: np.ndarray, target: int, decimate: bool, min_length: int = 10, deblurring: bool = False
    ) -> None:
        self.deblurring = deblurring
        self.mask, self.target, self.decimate, self.min_length = mask, target, decimate, min_length
        self._scarce = False  # even the lowest threshold gives too few edges to spend less on the straight ones
        self.threshold, self._gain, self._surplus = 4.0, 0.7, 1.0
        self._smooth = np.zeros(mask.shape, np.uint16)
        self._owner = np.full(mask.size, -1, np.int32)
        self._maxima = np.empty(mask.size // 2, MAXIMUM)
        self._edges = np.empty(MAX_EDGEPOINTS, EDGEPOINT)

    def detect(self, image: np.ndarray) -> np.ndarray:
        """The EDGEPOINTs of a grey image, edge by edge."""
        smoothen(image, self._smooth)
        if self.deblurring and (even := evened(image, self._smooth)) is not None:
            smoothen(even, self._smooth)
        contrast = local_contrast(self._smooth)
        for _ in range(4):  # once, unless the light has changed at a stroke
            count = find_maxima(self._smooth, self.mask, contrast * np.float32(self.threshold), self._maxima)
            maxima = self._maxima[:count]
            link(maxima, self._owner, image.shape[1])
            strides = (2, 2 if self._scarce else 3) if self.decimate else (1, 1)
            count = trace(maxima, self._smooth, self.min_length, strides, self._edges)
            surplus, used = max(count / self.target, 0.2), self.threshold
            # Where the count falls steeply with the threshold, a full step would overshoot for ever.
            overshot = (surplus - 1) * (self._surplus - 1) < -0.002
            self._gain = max(self._gain / 2, 0.1) if overshot else min(self._gain * 1.2, 0.7)
            self.threshold, self._surplus = max(MIN_THRESHOLD / 2, used * surplus**self._gain), surplus
            self._scarce = used < MIN_THRESHOLD and (self._scarce or surplus < 0.7)
            if 0.6 < surplus < 1.6 or self.threshold == used:
                break
        return self._edges.view(np.uint8)[: count * EDGEPOINT.itemsize].copy().view(EDGEPOINT)
