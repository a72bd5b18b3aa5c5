"""From maxima of the gradient to edges: link each to its neighbour, and write out the chains as edgepoints.

Straight stretches are decimated more than curves, so that more edges fit into one number of edgepoints. That takes 15%
off the error on `euroc_mh05`.
"""

import numpy as np

from se_slam_ros.frontend.detection.maxima import GREY
from se_slam_ros.geometry.camera import rough_arctan2
from se_slam_ros.jit import f32, inline, kernel, lowest_bit
from se_slam_ros.messages import NO_MATCH, SUBPIXELS
from se_slam_ros.tuning import DETECTION

Strides = tuple[int, int]  # maxima from one edgepoint to the next, where an edge is curved and where it is straight


@kernel
def link(maxima: np.ndarray, owner: np.ndarray, width: int) -> None:
    """Join each maximum to the nearest one ahead along its edge. `owner`, by pixel, is all -1 before and after."""
    for i in range(len(maxima)):
        owner[np.uint32(maxima[i].pixel)] = i
    near = np.empty(4, np.uint32)
    for i in range(len(maxima)):
        here = maxima[i]
        step_u = 2 * int(here.nv < 0) - 1
        step_v = (2 * int(here.nu > 0) - 1) * width
        ahead = step_u + (step_v - step_u) * int(abs(here.nu) >= abs(here.nv))
        aside = step_u + step_v - ahead
        taken = 0
        for k in range(4):  # first all four, without a branch that would be guessed wrongly half of the time
            j = owner[np.uint32(here.pixel + (ahead, aside, ahead + aside, ahead - aside)[k])]
            near[k] = j
            taken = taken | int(j >= 0) << k
        while taken:
            j = near[lowest_bit(taken)]
            there = maxima[j]
            taken = taken & taken - 1
            forward = (there.v - here.v) * here.nu - (there.u - here.u) * here.nv
            if (
                (there.previous < 0)
                & (forward > 0)
                & (here.nu * there.nu + here.nv * there.nv > f32(DETECTION.min_link_cosine))
            ):
                here.next = j
                there.previous = i
                break
    for i in range(len(maxima)):
        owner[np.uint32(maxima[i].pixel)] = -1


@inline
def _chord(u: np.ndarray, v: np.ndarray, k: int, span: int) -> tuple[float, float, bool]:
    """The normal of the chord from `span` maxima before the k-th to as many after, and whether the edge follows it."""
    first = np.uint64(max(k - span, 0))
    last = np.uint64(min(k + span, len(u) - 1))
    one = np.uint64(1)
    here = np.uint64(k)
    nu = v[last] - v[first]
    nv = u[first] - u[last]
    stray = f32(0)
    for step in range(3):
        at = (here, (first + here) >> one, (here + last) >> one)[step]
        stray += (nu * (u[at] - u[first]) + nv * (v[at] - v[first])) ** 2
    return nu, nv, stray < f32(3 * DETECTION.max_chord_error**2) * (nu * nu + nv * nv)


@inline
def _normal(u: np.ndarray, v: np.ndarray, k: int, own_u: float, own_v: float) -> tuple[float, float, bool]:
    """Across the longest chord that the edge follows. A shaky normal would seem to tell where a match lies along it."""
    for span in (14, 7):
        nu, nv, straight = _chord(u, v, k, span)
        if straight:
            return nu, nv, True
    nu, nv, _ = _chord(u, v, k, min(3, k, len(u) - 1 - k))
    return nu + own_u, nv + own_v, False


@inline
def _write_edge(
    maxima: np.ndarray,
    edge: np.ndarray,
    u: np.ndarray,
    v: np.ndarray,
    smooth: np.ndarray,
    strides: Strides,
    out: np.ndarray,
) -> int:
    """Every few maxima one, averaged with its two neighbours so that decimation wastes nothing."""
    count = 0
    k = 1
    one = np.uint64(1)
    half = f32(0.5)
    while k < len(edge) - 1:
        at = np.uint64(k)
        point = out[np.uint64(count)]
        here = maxima[edge[at]]
        sharpness = maxima[edge[at - one]].sharpness + here.sharpness + maxima[edge[at + one]].sharpness
        point.u = int((u[at - one] + f32(2) * u[at] + u[at + one]) * f32(SUBPIXELS / 4) + half)
        point.v = int((v[at - one] + f32(2) * v[at] + v[at + one]) * f32(SUBPIXELS / 4) + half)
        nu, nv, straight = _normal(u, v, k, here.nu, here.nv)
        point.angle = int(rough_arctan2(nv, nu) * f32(32768 / np.pi) + f32(65536.5)) & 0xFFFF
        point.gradient = min(255, int(f32(32) * np.log2(here.gradient)))
        x = here.u + half
        y = here.v + half
        step_x = f32(2) * here.nu
        step_y = f32(2) * here.nv
        point.dark = smooth[np.uint32(y - step_y), np.uint32(x - step_x)] // GREY
        point.bright = smooth[np.uint32(y + step_y), np.uint32(x + step_x)] // GREY
        sigma = np.sqrt(f32(DETECTION.min_sigma**2) + (f32(3 * DETECTION.gradient_noise) / sharpness) ** 2)
        k = k + (strides[1] if straight else strides[0])
        count = count + 1
        point.sigma = min(255, int(f32(64) * sigma))
        point.linked = k < len(edge) - 1
    return count


@kernel
def trace(maxima: np.ndarray, smooth: np.ndarray, length: int, strides: Strides, out: np.ndarray) -> int:
    """Follow the links, and write out the edges that are long and strong enough to be found again."""
    edge = np.empty(len(maxima), np.uint32)
    visited = np.zeros(len(maxima), np.bool_)
    u = np.empty(len(maxima), np.float32)
    v = np.empty(len(maxima), np.float32)
    count = 0
    for closed in (False, True):
        for first in range(len(maxima)):
            if visited[first] | ((maxima[first].previous >= 0) & (not closed)):
                continue
            size = np.uint64(0)
            strength = f32(0)
            i = first
            while i >= 0 and not visited[np.uint64(i)]:
                here = maxima[np.uint64(i)]
                edge[size] = i
                u[size] = here.u
                v[size] = here.v
                visited[np.uint64(i)] = True
                size = size + np.uint64(1)
                strength = strength + here.excess
                i = here.next
            if size >= length and strength > length and count + size < min(len(out), NO_MATCH):
                count += _write_edge(maxima, edge[:size], u[:size], v[:size], smooth, strides, out[count:])
    return count
