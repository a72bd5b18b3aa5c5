"""Whether an image shows just what an earlier one did, so that its edges need be neither found nor followed.

A robot stands for much of its life. Such an image also takes the last pose, unless the wheels have moved.
"""

import numpy as np

from se_slam_ros.jit import f32, quick
from se_slam_ros.tuning import STILLNESS

TILES = 3, 4


@quick
def is_unchanged(before: np.ndarray, image: np.ndarray) -> bool:
    """Both are grey. Every third row is compared."""
    height, width = (before.shape[0] - 2) // TILES[0], (before.shape[1] - 2) // TILES[1]
    residual = 0.0
    strength = 0.0
    for tile in range(TILES[0] * TILES[1]):
        top = 1 + tile // TILES[1] * height
        left = tile % TILES[1] * width
        xx = yy = f32(STILLNESS.flat_gradient * width * height / 3)
        xy = xt = yt = squares = fourths = news = f32(0)
        for row in range(top, top + height, 3):
            west = before[row, left:]
            here = before[row, left + 1 :]
            east = before[row, left + 2 :]
            north = before[row - 1, left + 1 :]
            south = before[row + 1, left + 1 :]
            now = image[row, left + 1 :]
            for k in range(width):
                x, y = f32(east[k]) - f32(west[k]), f32(south[k]) - f32(north[k])
                t = f32(2) * (f32(now[k]) - f32(here[k]))
                xx, yy, xy, xt, yt = xx + x * x, yy + y * y, xy + x * y, xt + x * t, yt + y * t
                line = f32(east[k]) + f32(west[k]) + f32(south[k]) + f32(north[k]) - f32(4) * f32(here[k])
                strong = x * x + y * y + line * line / f32(4)
                squares = squares + strong * t * t
                fourths = fourths + strong * strong
                news += max(abs(t) - f32(2 * STILLNESS.noise), f32(0))
        explained = (yy * xt * xt - 2 * xy * xt * yt + xx * yt * yt) / (xx * yy - xy * xy)  # by the best shift
        if explained > STILLNESS.max_shift**2 * (xx + yy) or news > STILLNESS.max_change:
            return False
        residual = residual + squares
        strength = strength + fourths
    return residual < STILLNESS.max_residual**2 * strength
