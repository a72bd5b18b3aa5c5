"""The detector's passes over pixels: smoothing, and the maxima of the gradient to a fraction of a pixel."""

import numpy as np

from se_slam_ros.edges.blocks import BLOCK, one, put, three
from se_slam_ros.jit import f32, i64, inline, kernel, lowest_bit, u16
from se_slam_ros.tuning import DETECTION

GREY = 256  # one grey level in a smoothed image, which is 16 bits
BORDER = 4
ROUGHNESS = 0.06  # of the size of a gradient in 16 bits
BAND = 8  # rows that share their thresholds

_PLACE, _THRESHOLD, _GRADIENTS = 0, 3, 4  # rows of a block of ridges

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
def gradient_row(smooth: np.ndarray, row: int, sizes: np.ndarray) -> None:
    """The rough size of the difference across two pixels. Its lowest bit is set where an edge is nearer to upright."""
    left = smooth[row]
    right = smooth[row, 2:]
    up = smooth[row - 1, 1:]
    down = smooth[row + 1, 1:]
    out = sizes[1:]
    for k in range(len(right)):
        du = u16(max(left[k], right[k]) - min(left[k], right[k]))
        dv = u16(max(up[k], down[k]) - min(up[k], down[k]))
        large = max(du, dv)
        small = min(du, dv)
        out[k] = (large - (large >> 5) + (small >> 2) + (small >> 3)) & 0xFFFE | (du >= dv)


@inline
def _thresholds_at(tiles: np.ndarray, share: float, exact: np.ndarray, rough: np.ndarray) -> None:
    """Between the rows of `tiles`, at this share of the image's height."""
    position = min(max(share * len(tiles) - 0.5, 0.0), len(tiles) - 1.001)
    upper = tiles[int(position)]
    lower = tiles[int(position) + 1]
    weight = f32(position - int(position))
    for k in range(len(exact)):
        exact[k] = max(upper[k] + weight * (lower[k] - upper[k]), f32(DETECTION.min_threshold))
        rough[k] = np.int32(min(exact[k] * f32(2 * GREY * (1 - ROUGHNESS)), f32(0xFFFF)))


@inline
def _flag_ridges(
    above: np.ndarray, row: np.ndarray, below: np.ndarray, threshold: np.ndarray, flags: np.ndarray
) -> None:
    """Non-maximum suppression of one row, across the edge's main direction. Branch-free, so that it vectorises."""
    west = row[BORDER - 1 :]
    here = row[BORDER:-BORDER]
    east = row[BORDER + 1 :]
    north = above[BORDER:]
    south = below[BORDER:]
    least = threshold[BORDER:]
    out = flags[BORDER:]
    for k in range(len(here)):
        upright = u16(-(here[k] & 1))
        before = u16(west[k] & upright | north[k] & ~upright)
        after = u16(east[k] & upright | south[k] & ~upright)
        out[k] = (here[k] > max(before, least[k])) & (here[k] >= after)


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

    Ridges are found in 16 bits, sixteen pixels at a time, on four rows that never leave the first cache.
    """
    height, width = smooth.shape
    count = 0
    sizes = np.empty((4, width), np.uint16)
    rough = np.empty(width, np.uint16)
    exact = np.empty(width, np.float32)
    words = np.zeros((width + 63) // 64 * 8, np.uint64)
    columns = np.empty(width, np.uint32)
    flags = words.view(np.uint8)
    pixels = smooth.ravel()
    block = np.zeros(10 * BLOCK, np.float32)
    filled = 0
    for row in range(BORDER - 1, BORDER + 1):
        gradient_row(smooth, row, sizes[row & 3])
    for row in range(BORDER, height - BORDER):
        if (row - BORDER) % BAND == 0:
            _thresholds_at(tiles, (row + BAND / 2) / height, exact, rough)
        gradient_row(smooth, row + 1, sizes[(row + 1) & 3])
        _flag_ridges(sizes[(row - 1) & 3], sizes[row & 3], sizes[(row + 1) & 3], rough, flags)
        for column in columns[: _flagged_columns(words, mask[row], columns)]:
            upright = i64(sizes[row & 3, column]) & 1
            put(block, _PLACE, filled, (f32(column), f32(row), f32(upright), exact[column]))
            _gather_gradients(pixels, row * width + column, width - (width - 1) * upright, width, block, filled)
            filled += 1
            if filled == BLOCK:
                count = _keep_maxima(block, filled, width, out, count)
                filled = 0
    return _keep_maxima(block, filled, width, out, count)


@inline
def _gather_gradients(pixels: np.ndarray, pixel: int, step: int, width: int, block: np.ndarray, k: int) -> None:
    """Before a ridge, on it, and after it."""
    for side in range(3):
        at = np.uint64(pixel + (side - 1) * step)
        across = np.uint64(1)
        down = np.uint64(width)
        du = np.int32(pixels[at + across]) - np.int32(pixels[at - across])
        dv = np.int32(pixels[at + down]) - np.int32(pixels[at - down])
        put(block, _GRADIENTS + 2 * side, k, (f32(du), f32(dv)))


@inline
def _gradient(block: np.ndarray, side: int, k: int) -> float:
    du = one(block, _GRADIENTS + 2 * side, k)
    dv = one(block, _GRADIENTS + 2 * side + 1, k)
    return f32(0.5 / GREY) * np.sqrt(du * du + dv * dv)


@inline
def _keep_maxima(block: np.ndarray, filled: int, width: int, out: np.ndarray, count: int) -> int:
    """Place a block's ridges exactly, and append those that are strong and sharp to the `count` in `out`."""
    for k in range(BLOCK):
        before = _gradient(block, 0, k)
        peak = _gradient(block, 1, k)
        after = _gradient(block, 2, k)
        # A parabola through the square roots is nearly as unbiased as a Gaussian, at a fraction of its cost.
        low = np.sqrt(before)
        top = np.sqrt(peak)
        high = np.sqrt(after)
        unit = f32(0.5 / GREY) / peak
        offset = min(max((high - low) / (f32(2) * (top - low + top - high) + f32(1e-6)), f32(-1)), f32(1))
        nu, nv = unit * one(block, _GRADIENTS + 2, k), unit * one(block, _GRADIENTS + 3, k)
        sharpness = (peak - before + peak - after) / max(nu * nu, nv * nv)
        put(block, _GRADIENTS, k, (offset, nu, nv, peak, sharpness, peak / one(block, _THRESHOLD, k) - f32(1)))
    for k in range(min(filled, len(out) - count)):
        maximum = out[np.uint64(count)]
        column, row, upright = three(block, _PLACE, k)
        offset, maximum.nu, maximum.nv = three(block, _GRADIENTS, k)
        maximum.gradient, maximum.sharpness, maximum.excess = three(block, _GRADIENTS + 3, k)
        maximum.u = column + upright * offset
        maximum.v = row + offset - upright * offset
        maximum.pixel = int(row) * width + int(column)
        maximum.next = -1
        maximum.previous = -1
        count += (maximum.excess > 0) & (maximum.sharpness > f32(DETECTION.min_sharpness) * one(block, _THRESHOLD, k))
    return count
