"""The detector's passes over pixels: smoothing, and the maxima of the gradient to a fraction of a pixel."""

import numpy as np

from se_slam_ros.jit import f32, inline, kernel, lowest_bit

GREY = 256  # one grey level in a smoothed image, which is 16 bits
BORDER = 4
MIN_THRESHOLD = 1.2  # grey levels a pixel: three times the gradient of a noisy sensor
MIN_SHARPNESS = 0.05  # third derivative over the threshold; a ramp of shading has none
GRADIENT_NOISE = 0.4
SPREAD = 0.75  # 0 is one threshold for the whole image, 1 as many edges in every part
TILES = 8, 12
BAND = 8  # rows that share their thresholds

MAXIMUM = np.dtype(
    [(name, "f4") for name in ("u", "v", "nu", "nv", "gradient", "sharpness", "excess")]
    + [(name, "i4") for name in ("pixel", "next", "previous")],
    align=True,
)


@kernel
def smoothen(image: np.ndarray, smooth: np.ndarray) -> None:
    """The filter 1 4 6 4 1, whose sigma is a pixel, exactly and in 16 bits. The two outer pixels are not written."""
    line = np.empty(image.shape[1], np.uint16)
    for row in range(2, image.shape[0] - 2):
        _binomial(image[row - 2], image[row - 1], image[row], image[row + 1], image[row + 2], line)
        _binomial(line, line[1:], line[2:], line[3:], line[4:], smooth[row, 2:-2])


@inline
def _binomial(a: np.ndarray, b: np.ndarray, c: np.ndarray, d: np.ndarray, e: np.ndarray, out: np.ndarray) -> None:
    for k in range(len(out)):
        out[k] = a[k] + e[k] + 4 * (b[k] + d[k]) + 6 * c[k]


@inline
def _gradient_row(smooth: np.ndarray, row: int, magnitude: np.ndarray, upright: np.ndarray) -> None:
    """The gradient's size along one row, and whether the edge there is nearer to upright than to level."""
    left, right, up, down = smooth[row], smooth[row, 2:], smooth[row - 1, 1:], smooth[row + 1, 1:]
    size, side = magnitude[1:], upright[1:]
    for k in range(len(right)):
        du, dv = f32(right[k]) - f32(left[k]), f32(down[k]) - f32(up[k])
        size[k], side[k] = f32(0.5 / GREY) * np.sqrt(du * du + dv * dv), du * du >= dv * dv


@kernel
def local_contrast(smooth: np.ndarray) -> np.ndarray:
    """A factor on the threshold, (rows of tiles, width), that spreads edges into an image's dim parts."""
    rows, columns = TILES
    gradients, tiles, mean = _tile_gradients(smooth), np.empty(TILES, np.float32), 0.0
    for row in range(rows):
        for column in range(columns):
            tiles[row, column] = GRADIENT_NOISE
            for near in range(9):
                at = _mirrored(row + near // 3 - 1, rows), _mirrored(column + near % 3 - 1, columns)
                tiles[row, column] += gradients[at] / 9
            mean += tiles[row, column] / tiles.size
    factors = np.empty((rows, smooth.shape[1]), np.float32)
    for row in range(rows):
        for column in range(columns):
            tiles[row, column] = (tiles[row, column] / mean) ** SPREAD
        for k in range(smooth.shape[1]):
            position = min(max((k + 0.5) * columns / smooth.shape[1] - 0.5, 0.0), columns - 1.001)
            left, right = tiles[row, np.uint32(position)], tiles[row, np.uint32(position + 1)]
            factors[row, k] = left + (position - int(position)) * (right - left)
    return factors


@inline
def _mirrored(index: int, size: int) -> int:
    return min(abs(index), 2 * (size - 1) - index)


@kernel
def _tile_gradients(smooth: np.ndarray) -> np.ndarray:
    """The mean gradient in each tile, from every eighth row."""
    rows, columns = TILES
    height, width = smooth.shape[0] - 2 * BORDER, (smooth.shape[1] - 2 * BORDER) // columns
    magnitude, upright = np.empty(smooth.shape[1], np.float32), np.empty(smooth.shape[1], np.bool_)
    means = np.zeros((rows, columns), np.float32)
    for row in range(rows):
        lines = range(row * height // rows, (row + 1) * height // rows, 8)
        for line in lines:
            _gradient_row(smooth, BORDER + line, magnitude, upright)
            for column in range(columns):
                total, values = f32(0), magnitude[BORDER + column * width :]
                for k in range(width):
                    total += values[k]
                means[row, column] += total / (width * len(lines))
    return means


@inline
def _thresholds_at(tiles: np.ndarray, share: float, out: np.ndarray) -> None:
    """Between the rows of `tiles`, at this share of the image's height."""
    position = min(max(share * len(tiles) - 0.5, 0.0), len(tiles) - 1.001)
    upper, lower, weight = tiles[int(position)], tiles[int(position) + 1], f32(position - int(position))
    for k in range(len(out)):
        out[k] = max(upper[k] + weight * (lower[k] - upper[k]), f32(MIN_THRESHOLD))


@inline
def _flag_maxima(
    above: np.ndarray, row: np.ndarray, below: np.ndarray, upright: np.ndarray, threshold: np.ndarray, flags: np.ndarray
) -> None:
    """Non-maximum suppression of one row, across the edge's main direction. Branch-free, so that it vectorises."""
    west, here, east, north, south = (
        row[BORDER - 1 :],
        row[BORDER:-BORDER],
        row[BORDER + 1 :],
        above[BORDER:],
        below[BORDER:],
    )
    across, least, out = upright[BORDER:], threshold[BORDER:], flags[BORDER:]
    for k in range(len(here)):
        sideways, lengthways = (here[k] > west[k]) & (here[k] >= east[k]), (here[k] > north[k]) & (here[k] >= south[k])
        out[k] = (here[k] > least[k]) & ((across[k] & sideways) | (~across[k] & lengthways))


@inline
def _flagged_columns(words: np.ndarray, allowed: np.ndarray, columns: np.ndarray) -> int:
    """List the set flags, which `words` holds eight at a time. Packed into bits, empty stretches cost no branch."""
    count = 0
    for start in range(0, len(words), 8):
        bits = np.uint64(0)
        for k in range(8):
            bits |= (words[start + k] * np.uint64(0x0102040810204080)) >> np.uint64(56) << np.uint64(8 * k)
        while bits:
            column = np.uint64(8 * start) + lowest_bit(bits)
            columns[np.uint64(count)] = column
            count += allowed[column]
            bits &= bits - np.uint64(1)
    return count


@kernel
def find_maxima(smooth: np.ndarray, mask: np.ndarray, tiles: np.ndarray, out: np.ndarray) -> int:
    """Fill `out` with MAXIMUMs, row by row. `tiles` (few, width) are thresholds down the image. Returns their number.

    The gradient is kept for four rows only, so it never leaves the first cache.
    """
    height, width = smooth.shape
    magnitude, upright = np.empty((4, width), np.float32), np.empty((4, width), np.bool_)
    threshold, columns = np.empty(width, np.float32), np.empty(width, np.uint32)
    words = np.zeros((width + 63) // 64 * 8, np.uint64)
    flags, one, count = words.view(np.uint8), np.uint32(1), 0
    for row in range(BORDER - 1, BORDER + 1):
        _gradient_row(smooth, row, magnitude[row & 3], upright[row & 3])
    for row in range(BORDER, height - BORDER):
        if (row - BORDER) % BAND == 0:
            _thresholds_at(tiles, (row + BAND / 2) / height, threshold)
        above, here, below = (row - 1) & 3, row & 3, (row + 1) & 3
        _gradient_row(smooth, row + 1, magnitude[below], upright[below])
        _flag_maxima(magnitude[above], magnitude[here], magnitude[below], upright[here], threshold, flags)
        for k in range(min(_flagged_columns(words, mask[row], columns), len(out) - count)):
            column, maximum = columns[k], out[np.uint64(count)]
            x = np.uint32(upright[here, column])
            y = one - x
            peak = magnitude[here, column]
            before, after = magnitude[(row - y) & 3, column - x], magnitude[(row + y) & 3, column + x]
            # A parabola through the square roots is nearly as unbiased as a Gaussian, at a fraction of its cost.
            low, top, high = np.sqrt(before), np.sqrt(peak), np.sqrt(after)
            offset, unit = (high - low) / (f32(2) * (top - low + top - high) + f32(1e-6)), f32(0.5 / GREY) / peak
            nu = unit * (f32(smooth[row, column + one]) - f32(smooth[row, column - one]))
            nv = unit * (f32(smooth[row + 1, column]) - f32(smooth[row - 1, column]))
            maximum.u, maximum.v = f32(column) + f32(x) * offset, f32(row) + f32(y) * offset
            maximum.nu, maximum.nv, maximum.gradient, maximum.pixel = nu, nv, peak, row * width + column
            maximum.sharpness = (peak - before + peak - after) / max(nu * nu, nv * nv)
            maximum.excess = peak / threshold[column] - f32(1)
            maximum.next = maximum.previous = -1
            count += maximum.sharpness > f32(MIN_SHARPNESS) * threshold[column]
    return count
