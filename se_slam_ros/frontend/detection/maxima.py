"""The detector's passes over pixels: smoothing, and the maxima of the gradient to a fraction of a pixel."""

import numpy as np

from se_slam_ros.jit import f32, inline, kernel, lowest_bit, part, u16
from se_slam_ros.lanes import LANES, Lanes, counting_from, gather, gather_run, load, store, where
from se_slam_ros.tuning import DETECTION

GREY = 256  # one grey level in a smoothed image, which is 16 bits
BORDER = 4
ROUGHNESS = 0.06  # of the size of a gradient in 16 bits
BAND = 8  # rows that share their thresholds

# A pixel where the rough gradient peaks. It is a maximum if its `excess` over the threshold is positive.
RIDGE = np.dtype(
    [(name, "f4") for name in ("u", "v", "nu", "nv", "gradient", "sharpness", "excess")] + [("pixel", "i4")], align=True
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
def _list_flagged(words: np.ndarray, row: int, spots: np.ndarray, count: int) -> int:
    """Append the set flags, which `words` holds eight at a time. Packed into bits, empty stretches cost no branch."""
    for start in range(0, len(words), 8):
        bits = np.uint64(0)
        for k in range(8):
            bits |= (words[start + k] * np.uint64(0x0102040810204080)) >> np.uint64(56) << np.uint64(8 * k)
        while bits:
            spots[np.uint64(count)] = np.uint64((row << 16) + 8 * start) + lowest_bit(bits)
            count += 1
            bits &= bits - np.uint64(1)
    return count


@part
def find_ridges(smooth: np.ndarray, mask: np.ndarray, tiles: np.ndarray, out: np.ndarray) -> int:
    """Fill `out` with RIDGEs, row by row. `tiles` (few, width) are thresholds down the image. Returns their number.

    They are found in 16 bits, sixteen pixels at a time, on four rows that never leave the first cache.
    """
    height, width = smooth.shape
    count = 0
    sizes = np.empty((4, width), np.uint16)
    rough = np.empty(width, np.uint16)
    exact = np.empty(width, np.float32)
    words = np.zeros((width + 63) // 64 * 8, np.uint64)
    flags = words.view(np.uint8)
    pixels, allowed = smooth.reshape(smooth.size), mask.reshape(mask.size)
    spots = np.empty(BAND * width, np.int32)  # row << 16 | column
    for top in range(BORDER, height - BORDER, BAND):
        _thresholds_at(tiles, (top + BAND / 2) / height, exact, rough)
        listed = 0
        for row in range(top - 2 if top == BORDER else top, min(top + BAND, height - BORDER)):
            gradient_row(smooth, row + 1, sizes[(row + 1) & 3])
            if row >= BORDER:
                _flag_ridges(sizes[(row - 1) & 3], sizes[row & 3], sizes[(row + 1) & 3], rough, flags)
                listed = _list_flagged(words, row, spots, listed)
        listed = min(listed, len(out) - count)
        for k in range(0, listed, LANES):
            spot = where(counting_from(k) < listed, load(spots, k), spots[k])
            store(out, count + k, _measured(pixels, allowed, exact, spot >> 16, spot & 0xFFFF))
        count += listed
    return count


@inline
def _measured(
    flat: np.ndarray, mask: np.ndarray, thresholds: np.ndarray, row: Lanes, column: Lanes
) -> tuple[Lanes, ...]:
    """The fields of RIDGEs, from the exact gradients before them, on them and after them."""
    width = len(thresholds)
    pixel = row * width + column
    corner = pixel - 2 * width - 2  # one index for all rows saves instructions
    above, level, below = (
        gather_run(flat[width:], corner),
        gather_run(flat[2 * width :], corner),
        gather_run(flat[3 * width :], corner),
    )
    top, bottom = gather(flat[2:], corner), gather(flat[4 * width + 2 :], corner)
    du, dv = level[3] - level[1], below[2] - above[2]
    upright = abs(1.0 * du) >= abs(1.0 * dv)
    peak = _gradient(du, dv)
    before = _gradient(
        where(upright, level[2] - level[0], above[3] - above[1]), where(upright, below[1] - above[1], level[2] - top)
    )
    after = _gradient(
        where(upright, level[4] - level[2], below[3] - below[1]), where(upright, below[3] - above[3], bottom - level[2])
    )
    # A parabola through the square roots is nearly as unbiased as a Gaussian, at a fraction of its cost.
    low, middle, high = np.sqrt(before), np.sqrt(peak), np.sqrt(after)
    offset = min(max((high - low) / (2 * (middle - low + middle - high) + 1e-6), -1), 1)
    unit = 0.5 / GREY / peak
    nu, nv = unit * du, unit * dv
    sharpness = (peak - before + peak - after) / max(nu * nu, nv * nv)
    threshold = gather(thresholds, column)
    counts = (sharpness > DETECTION.min_sharpness * threshold) & (gather(mask[2 * width + 2 :], corner) != 0)
    u, v = column + where(upright, offset, 0.0), row + where(upright, 0.0, offset)
    return u, v, nu, nv, peak, sharpness, where(counts, peak / threshold - 1, 0.0), pixel


@inline
def _gradient(du: Lanes, dv: Lanes) -> Lanes:
    return 0.5 / GREY * np.sqrt(du**2 + dv**2)
