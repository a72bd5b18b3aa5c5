"""Edge detection: maxima of the smoothed gradient, to a fraction of a pixel, linked into edges (paper, section X-A)."""

import cv2
import numpy as np

from se_slam_ros.jit import inline, kernel
from se_slam_ros.messages import EDGEPOINT, NO_MATCH, SUBPIXELS

SMOOTHING = 1.0  # pixels
BORDER = 3
STRAIGHT = 0.3  # pixels that an edge may stray from the chord that gives its normal
MIN_THRESHOLD = 1.2  # grey levels a pixel: three times the gradient of a noisy sensor
MIN_SHARPNESS = 0.05  # third derivative over the threshold; a ramp of shading has none
GRADIENT_NOISE = 0.4
MIN_SIGMA = 0.25
SPREAD = 0.75  # 0 is one threshold for the whole image, 1 as many edges in every part
BAND = 8  # rows that share their thresholds
MAX_EDGEPOINTS = 60_000  # so that an index fits 16 bits

_MAXIMUM = np.dtype(
    [(name, "f4") for name in ("u", "v", "nu", "nv", "gradient", "sharpness", "excess")]
    + [(name, "i4") for name in ("pixel", "next", "previous")],
    align=True,
)


class Detector:
    """Detects the edges of one image size, and moves its threshold to hold their number near `target`."""

    def __init__(self, mask: np.ndarray, target: int, decimate: bool, min_length: int = 10) -> None:
        self.mask, self.target, self.stride, self.min_length = mask, target, 1 + decimate, min_length
        self.threshold, self._gain, self._surplus = 4.0, 0.7, 1.0
        self._taps = cv2.getGaussianKernel(7, SMOOTHING, cv2.CV_32F)
        self._smooth, self._gradient = np.zeros((2, *mask.shape), np.float32)
        self._owner = np.full(mask.size, -1, np.int32)
        self._maxima = np.empty(mask.size // 2, _MAXIMUM)
        self._edges = np.empty(MAX_EDGEPOINTS, EDGEPOINT)

    def detect(self, image: np.ndarray) -> np.ndarray:
        """The EDGEPOINTs of a grey image, edge by edge."""
        cv2.sepFilter2D(image, cv2.CV_32F, self._taps, self._taps, dst=self._smooth)
        _gradient_magnitude(self._smooth, self._gradient)
        contrast = self._local_contrast()
        for _ in range(4):  # once, unless the light has changed at a stroke
            thresholds = np.maximum(contrast * np.float32(self.threshold), np.float32(MIN_THRESHOLD))
            count = _find_maxima(self._smooth, self._gradient, self.mask, thresholds, self._maxima)
            maxima = self._maxima[:count]
            _link(maxima, self._owner, image.shape[1])
            count = _trace(maxima, self._smooth, self.min_length, self.stride, self._edges)
            surplus, used = max(count / self.target, 0.2), self.threshold
            # Where the count falls steeply with the threshold, a full step would overshoot for ever.
            overshot = (surplus - 1) * (self._surplus - 1) < -0.002
            self._gain = max(self._gain / 2, 0.1) if overshot else min(self._gain * 1.2, 0.7)
            self.threshold, self._surplus = max(MIN_THRESHOLD / 2, used * surplus**self._gain), surplus
            if 0.6 < surplus < 1.6 or self.threshold == used:
                break
        return self._edges.view(np.uint8)[: count * EDGEPOINT.itemsize].copy().view(EDGEPOINT)

    def _local_contrast(self) -> np.ndarray:
        """A factor on the threshold, (bands of rows, columns), that spreads edges into an image's dim parts."""
        height, width = self.mask.shape
        tiles = _tile_means(self._gradient, 8, 12)
        tiles = cv2.blur(tiles, (3, 3)) + GRADIENT_NOISE
        return cv2.resize((tiles / tiles.mean()) ** SPREAD, (width, height // BAND + 1))


@kernel
def _gradient_magnitude(smooth: np.ndarray, magnitude: np.ndarray) -> None:
    for row in range(1, smooth.shape[0] - 1):
        above, here, below, out = smooth[row - 1, 1:], smooth[row], smooth[row + 1, 1:], magnitude[row, 1:]
        right = here[2:]
        for column in range(len(right)):
            du, dv = right[column] - here[column], below[column] - above[column]
            out[column] = np.float32(0.5) * np.sqrt(du * du + dv * dv)


@kernel
def _tile_means(image: np.ndarray, rows: int, columns: int) -> np.ndarray:
    """From every fourth row."""
    means, height, width = np.zeros((rows, columns), np.float32), image.shape[0] // rows, image.shape[1] // columns
    for row in range(rows):
        for column in range(columns):
            total = np.float32(0)
            for line in range(row * height, (row + 1) * height, 4):
                values = image[line, column * width : (column + 1) * width]
                for k in range(width):
                    total += values[k]
            means[row, column] = total / (width * ((height + 3) // 4))
    return means


@inline
def _flag_maxima(smooth: np.ndarray, magnitude: np.ndarray, row: int, threshold: np.ndarray, flags: np.ndarray) -> None:
    """Non-maximum suppression of one row, across the edge's main direction. Branch-free, so that it vectorises."""
    left, right, up, down = smooth[row], smooth[row, 2:], smooth[row - 1, 1:], smooth[row + 1, 1:]
    west, east, north, south = magnitude[row], magnitude[row, 2:], magnitude[row - 1, 1:], magnitude[row + 1, 1:]
    here, out = magnitude[row, 1:], flags[1:]
    for k in range(len(east)):
        upright = abs(right[k] - left[k]) >= abs(down[k] - up[k])
        across, along = (here[k] > west[k]) & (here[k] >= east[k]), (here[k] > north[k]) & (here[k] >= south[k])
        out[k] = (here[k] > threshold[k]) & ((upright & across) | (~upright & along))


@kernel
def _find_maxima(
    smooth: np.ndarray, magnitude: np.ndarray, mask: np.ndarray, thresholds: np.ndarray, out: np.ndarray
) -> int:
    height, width = smooth.shape
    flags, columns = np.zeros(width, np.uint8), np.empty(width, np.int32)
    count = 0
    for row in range(BORDER, height - BORDER):
        threshold = thresholds[row // BAND]
        _flag_maxima(smooth, magnitude, row, threshold, flags)
        found, allowed = 0, mask[row]
        for column in range(BORDER, width - BORDER):
            columns[np.uint64(found)] = column
            found += flags[np.uint64(column)] & allowed[np.uint64(column)]
        for column in columns[: min(found, len(out) - count)]:
            du, dv = (
                smooth[row, column + 1] - smooth[row, column - 1],
                smooth[row + 1, column] - smooth[row - 1, column],
            )
            x = int(abs(du) >= abs(dv))
            y = 1 - x
            peak, before, after = magnitude[row, column], magnitude[row - y, column - x], magnitude[row + y, column + x]
            # A parabola through the square roots is nearly as unbiased as a Gaussian, at a fraction of its cost.
            low, top, high = np.sqrt(before), np.sqrt(peak), np.sqrt(after)
            offset = (high - low) / (2 * (2 * top - low - high) + 1e-9)
            maximum = out[count]
            maximum.u, maximum.v, maximum.pixel = column + x * offset, row + y * offset, row * width + column
            maximum.nu, maximum.nv, maximum.gradient = du / (2 * peak), dv / (2 * peak), peak
            maximum.sharpness = (2 * peak - before - after) / max(maximum.nu**2, maximum.nv**2)
            maximum.next = maximum.previous = -1
            maximum.excess = peak / threshold[column] - 1
            count += maximum.sharpness > MIN_SHARPNESS * threshold[column]
    return count


@kernel
def _link(maxima: np.ndarray, owner: np.ndarray, width: int) -> None:
    """Join each maximum to the nearest one ahead along its edge. `owner` is all -1 before and after."""
    for i in range(len(maxima)):
        owner[maxima[i].pixel] = i
    for i in range(len(maxima)):
        here = maxima[i]
        step_u, step_v = (1 if here.nv < 0 else -1), (width if here.nu > 0 else -width)
        ahead, aside = (step_v, step_u) if abs(here.nu) >= abs(here.nv) else (step_u, step_v)
        for step in (ahead, aside, ahead + aside, ahead - aside):
            j = owner[here.pixel + step]
            if j >= 0:
                there = maxima[j]
                forward = (there.v - here.v) * here.nu - (there.u - here.u) * here.nv
                if there.previous < 0 and forward > 0 and here.nu * there.nu + here.nv * there.nv > 0.8:
                    here.next, there.previous = j, i
                    break
    for i in range(len(maxima)):
        owner[maxima[i].pixel] = -1


@inline
def _turns(x: float, y: float) -> float:
    """The direction of (x, y) in full turns, to 0.04 degrees, several times faster than `arctan2`."""
    ratio = min(abs(x), abs(y)) / (max(abs(x), abs(y)) + 1e-20)
    angle = ratio * (0.995354 + ratio * ratio * (0.079331 * ratio * ratio - 0.288679)) / (2 * np.pi)
    angle = 0.25 - angle if abs(y) > abs(x) else angle
    return np.copysign(0.5 - angle if x < 0 else angle, y)


@inline
def _normal(maxima: np.ndarray, edge: np.ndarray, k: int) -> tuple[float, float]:
    """Across the longest chord that the edge follows. A shaky normal would seem to tell where a match lies along it."""
    here, last = maxima[edge[k]], len(edge) - 1
    for span in (14, 7):
        first, final = max(k - span, 0), min(k + span, last)
        start, end = maxima[edge[first]], maxima[edge[final]]
        nu, nv, stray = end.v - start.v, start.u - end.u, np.float32(0)
        for at in (k, (first + k) // 2, (k + final) // 2):
            stray += (nu * (maxima[edge[at]].u - start.u) + nv * (maxima[edge[at]].v - start.v)) ** 2
        if stray < 3 * STRAIGHT**2 * (nu * nu + nv * nv):
            return nu, nv
    span = min(3, k, last - k)
    start, end = maxima[edge[k - span]], maxima[edge[k + span]]
    return end.v - start.v + here.nu, start.u - end.u + here.nv


@inline
def _write_edgepoint(
    maxima: np.ndarray, edge: np.ndarray, k: int, smooth: np.ndarray, out: np.ndarray, at: int
) -> None:
    """The k-th maximum of an edge, averaged with its two neighbours so that decimation wastes nothing."""
    before, here, after = maxima[edge[k - 1]], maxima[edge[k]], maxima[edge[k + 1]]
    u, v = (before.u + 2 * here.u + after.u) / 4, (before.v + 2 * here.v + after.v) / 4
    nu, nv = _normal(maxima, edge, k)
    sigma = np.sqrt(MIN_SIGMA**2 + (3 * GRADIENT_NOISE / (before.sharpness + here.sharpness + after.sharpness)) ** 2)
    point = out[at]
    point.u, point.v = int(u * SUBPIXELS + 0.5), int(v * SUBPIXELS + 0.5)
    point.angle = int(_turns(nu, nv) * 65536 + 65536.5) & 0xFFFF
    point.gradient = min(255, int(32 * np.log2(here.gradient)))
    point.dark = smooth[int(here.v + 0.5 - 2 * here.nv), int(here.u + 0.5 - 2 * here.nu)]
    point.bright = smooth[int(here.v + 0.5 + 2 * here.nv), int(here.u + 0.5 + 2 * here.nu)]
    point.sigma, point.linked = min(255, int(64 * sigma)), 1


@kernel
def _trace(maxima: np.ndarray, smooth: np.ndarray, length: int, stride: int, out: np.ndarray) -> int:
    """Follow the links, and write out the edges that are long and strong enough to be found again."""
    edge, visited = np.empty(len(maxima), np.int32), np.zeros(len(maxima), np.bool_)
    count = 0
    for closed in (False, True):
        for first in range(len(maxima)):
            if visited[first] or (maxima[first].previous >= 0 and not closed):
                continue
            size, strength, i = 0, 0.0, first
            while i >= 0 and not visited[i]:
                edge[size], visited[i] = i, True
                size, strength, i = size + 1, strength + maxima[i].excess, maxima[i].next
            if size >= length and strength > length and count + size < min(len(out), NO_MATCH):
                for k in range(1, size - 1, stride):
                    _write_edgepoint(maxima, edge[:size], k, smooth, out, count)
                    count += 1
                out[count - 1].linked = 0
    return count
