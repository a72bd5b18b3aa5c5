"""A background that stands still while something moves before it, as on a turntable. The two are no rigid scene."""

import cv2
import numpy as np

from se_slam_ros.tuning import BACKGROUND

TILE = 10  # pixels of a thumbnail


class Background:
    def __init__(self, visible: np.ndarray) -> None:
        """`visible` is the mask, as a thumbnail."""
        self._visible = _tiles(visible).all(axis=1)
        inner = np.zeros((visible.shape[0] // TILE - 2, visible.shape[1] // TILE - 2), bool)
        self._outer = np.pad(inner, 1, constant_values=True).ravel()  # the tiles at the border
        self._first = np.empty((0, TILE * TILE), np.float32)
        self._cornered = np.zeros_like(self._visible)
        self._unchanged = np.zeros(0, int)  # in how many images, by tile
        self._images = 0

    def add(self, thumbnail: np.ndarray) -> None:
        tiles = _tiles(thumbnail).astype(np.float32)
        tiles -= tiles.mean(axis=1, keepdims=True)
        if not len(self._first):  # a video may begin with a blank
            cornerness = _tiles(cv2.cornerMinEigenVal(thumbnail, 3)).max(axis=1)
            self._cornered = self._visible & (cornerness > BACKGROUND.min_cornerness)
            self._first = tiles[self._cornered]
            self._unchanged = np.zeros(len(self._first), int)
            return
        change = np.linalg.norm(tiles[self._cornered] - self._first, axis=1)
        self._unchanged += change < BACKGROUND.max_change * np.linalg.norm(self._first, axis=1)
        self._images += 1

    @property
    def still_share(self) -> float:
        """Of the scene's detail, or 0 unless the rest moves, and it is much or lies all around."""
        if self._images < BACKGROUND.min_images:
            return 0.0
        kept = self._unchanged / self._images
        is_still, is_outer = kept >= BACKGROUND.still, self._outer[self._cornered]
        surrounds = np.count_nonzero(is_still & is_outer) > BACKGROUND.min_around * np.count_nonzero(is_outer)
        is_enough = is_still.mean() >= (BACKGROUND.min_still_around if surrounds else BACKGROUND.min_still)
        is_moving = np.mean(kept <= BACKGROUND.moving) >= BACKGROUND.min_moving
        return float(is_still.mean()) if is_enough and is_moving else 0.0


def _tiles(thumbnail: np.ndarray) -> np.ndarray:
    """A row of pixels for each."""
    return thumbnail.reshape(len(thumbnail) // TILE, TILE, -1, TILE).swapaxes(1, 2).reshape(-1, TILE * TILE)
