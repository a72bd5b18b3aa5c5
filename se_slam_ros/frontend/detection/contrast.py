"""How much contrast each part of an image has. The detector's threshold follows it.

With one threshold for the image, a sunlit wall would take all the edgepoints, and the shade none.
"""

import numpy as np

from se_slam_ros.frontend.detection.maxima import BORDER, GREY, gradient_row
from se_slam_ros.jit import inline, part
from se_slam_ros.tuning import DETECTION

ROWS, COLUMNS = 8, 12  # of tiles


@part
def local_thresholds(smooth: np.ndarray, threshold: float) -> np.ndarray:
    """(ROWS, width): lower than `threshold` in an image's dim parts, so that they get edges too."""
    gradients = np.zeros((ROWS, COLUMNS))
    tiles = np.empty((ROWS, COLUMNS))
    mean = 0.0
    _add_gradients(smooth, np.empty(smooth.shape[1], np.uint16), gradients)
    for row in range(ROWS):
        for column in range(COLUMNS):
            tiles[row, column] = DETECTION.gradient_noise
            for near in range(9):
                at = _mirrored(row + near // 3 - 1, ROWS), _mirrored(column + near % 3 - 1, COLUMNS)
                tiles[row, column] += gradients[at] / 9
            mean += tiles[row, column] / tiles.size
    for tile in range(tiles.size):
        tiles.flat[tile] = threshold * (tiles.flat[tile] / mean) ** DETECTION.contrast_exponent
    thresholds = np.empty((ROWS, smooth.shape[1]), np.float32)
    for k in range(smooth.shape[1]):
        position = min(max((k + 0.5) * COLUMNS / smooth.shape[1] - 0.5, 0.0), COLUMNS - 1.001)
        left = np.uint32(position)
        weight = position - int(position)
        for row in range(ROWS):
            thresholds[row, k] = tiles[row, left] + weight * (tiles[row, left + np.uint32(1)] - tiles[row, left])
    return thresholds


@inline
def _mirrored(index: int, size: int) -> int:
    return min(abs(index), 2 * (size - 1) - index)


@inline
def _add_gradients(smooth: np.ndarray, sizes: np.ndarray, means: np.ndarray) -> None:
    """The mean gradient in each tile, from every eighth row."""
    height = smooth.shape[0] - 2 * BORDER
    width = (smooth.shape[1] - 2 * BORDER) // COLUMNS
    for row in range(ROWS):
        lines = range(row * height // ROWS, (row + 1) * height // ROWS, 8)
        for line in lines:
            gradient_row(smooth, BORDER + line, sizes)
            for column in range(COLUMNS):
                total = 0
                values = sizes[BORDER + column * width :]
                for k in range(width):
                    total += values[k]
                means[row, column] += total / (2 * GREY * width * len(lines))
