"""Finds what is fixed in the image, such as the robot's own body: a part that stays as it is while the view changes.

Its edges would hold the pose still, so they are ignored. Lines and blank walls stay the same too, so it must have
corners.
"""

import cv2
import numpy as np

from se_slam_ros.messages import SUBPIXELS
from se_slam_ros.tuning import FIXTURES


class FixtureFinder:
    def __init__(self) -> None:
        self.share = 0.0  # of the image, once it is certain
        self._count = self._views = 0
        self._view: np.ndarray | None = None
        self._textured: np.ndarray = np.empty(0)
        self._outlasted: np.ndarray = np.empty(0)  # views, by pixel
        self._cornered: np.ndarray = np.empty(0)  # for which each has been a corner
        self._hidden: np.ndarray | None = None

    def update(self, image: np.ndarray) -> np.ndarray | None:
        """A small image that is 1 where a grey `image` of half the working size is to be ignored, or None."""
        self._count += 1
        if self._views > FIXTURES.certain_views and self._count % FIXTURES.period:
            return self._hidden
        small = cv2.resize(image, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
        if self._view is None:
            self._outlasted = self._cornered = np.zeros(small.shape, np.int8)
        else:
            change = cv2.absdiff(small, self._view)
            if np.count_nonzero((change > FIXTURES.changed) & self._textured) < FIXTURES.min_change * np.count_nonzero(
                self._textured
            ):
                return self._hidden
            # A flash or a shadow on a fixture costs it some of its record, and not all.
            self._outlasted = (self._outlasted + (change < FIXTURES.unchanged) * np.int8(6) - np.int8(5)).clip(0, 100)
            self._hidden = self._fixed_parts(small)
            self._views = self._views + 1
        self._view = small
        self._textured = cv2.morphologyEx(small, cv2.MORPH_GRADIENT, _square(3)) > 2 * FIXTURES.changed
        return self._hidden

    def _fixed_parts(self, small: np.ndarray) -> np.ndarray | None:
        """Those that have corners and reach the image's border, with the outline around them."""
        fixed = cv2.erode((self._outlasted >= FIXTURES.views - 1).view(np.uint8), _square(5))
        if np.count_nonzero(fixed & self._textured) < FIXTURES.min_corners:
            self._cornered = np.zeros_like(self._cornered)
            return None
        count, components = cv2.connectedComponents(fixed)
        labels = np.asarray(components, np.intp)
        # A blank surface stays as it is too, so a corner must have been one for as long.
        self._cornered = (self._cornered + 1).clip(max=100)
        self._cornered[cv2.cornerMinEigenVal(small, 3) <= FIXTURES.min_cornerness] = 0
        corners = np.bincount(labels[self._cornered >= FIXTURES.views], minlength=count)
        areas = np.bincount(labels.ravel()) / labels.size
        chosen = np.zeros(count, bool)
        chosen[np.concatenate([labels[0], labels[-1], labels[:, 0], labels[:, -1]])] = True
        chosen &= (corners >= FIXTURES.min_corners) & (areas > FIXTURES.min_area) & (areas < FIXTURES.max_area)
        chosen[0] = False
        if not chosen.any():
            return None
        parts = chosen.take(labels)
        self.share = max(
            self.share,
            float(np.mean(parts))
            if np.count_nonzero(parts & (self._cornered >= FIXTURES.certain_views)) >= FIXTURES.min_corners
            else 0.0,
        )
        return cv2.dilate(parts.view(np.uint8), _square(9))


def without_hidden(edges: np.ndarray, hidden: np.ndarray, width: int) -> np.ndarray:
    """The EDGEPOINTs of an image of this width that lie outside `hidden`."""
    rows, columns = ((edges[axis] * (hidden.shape[1] / width / SUBPIXELS)).astype(int) for axis in "vu")
    kept = hidden[rows.clip(max=hidden.shape[0] - 1), columns] == 0
    edges["linked"][:-1] &= kept[1:]
    return edges[kept]


def _square(side: int) -> np.ndarray:
    return np.ones((side, side), np.uint8)
