"""From maxima of the gradient to edges: link each to its neighbour, and write out the chains as edgepoints.

Straight stretches are decimated more than curves, so that more edges fit into one number of edgepoints. That takes 15%
off the error on `euroc_mh05`.
"""

from typing import Any, NamedTuple

import numpy as np

from se_slam_ros.frontend.detection.maxima import GREY
from se_slam_ros.geometry.camera import rough_arctan2
from se_slam_ros.jit import f32, i64, inline, part
from se_slam_ros.lanes import (
    LANES,
    Lanes,
    any_of,
    append_where,
    counting_from,
    filled,
    gather,
    indices_from,
    load,
    store,
    truncated,
    where,
)
from se_slam_ros.messages import EDGEPOINT, SUBPIXELS
from se_slam_ros.tuning import DETECTION

MAX_EDGEPOINTS = 60_000  # so that an index fits 16 bits
# A maximum that becomes an edgepoint: its place, the normal of its chord, and it and its neighbours among the ridges.
PICK = np.dtype(
    [(name, "f4") for name in ("u", "v", "nu", "nv")]
    + [(name, "i4") for name in ("before", "ridge", "after")]
    + [(name, "u1") for name in ("straight", "linked")],
    align=True,
)
_VISITED = -2  # in place of a link
Strides = tuple[int, int]  # maxima from one edgepoint to the next, where an edge is curved and where it is straight


class Links(NamedTuple):
    """By ridge: its neighbours along its edge, or -1."""

    next: np.ndarray
    previous: np.ndarray


@part
def link(ridges: np.ndarray, owner: np.ndarray, width: int) -> Links:
    """Join each maximum to the nearest one ahead along its edge. `owner`, by pixel, is all -1 before and after."""
    count = len(ridges)
    for i, ridge in enumerate(ridges):
        owner[np.uint32(ridge.pixel)] = where(ridge.excess > 0, i, -1)
    wishes, fallbacks = np.empty(count, np.int32), np.empty(count, np.int32)
    for k in range(0, count, LANES):
        here = gather(ridges, indices_from(k, count))
        step_u, step_v = where(here.nv < 0, 1, -1), where(here.nu > 0, width, -width)
        ahead = where(abs(here.nu) >= abs(here.nv), step_v, step_u)
        aside = step_u + step_v - ahead
        first = second = filled(-1)
        for step in (ahead - aside, ahead + aside, aside, ahead):  # the nearest last
            j = gather(owner, here.pixel + step)
            first, second = where(j >= 0, j, first), where(j >= 0, first, second)
        first, second = _if_continues(here, ridges, first), _if_continues(here, ridges, second)
        store(wishes, k, where(first >= 0, first, second))
        store(fallbacks, k, second)
    previous = np.full(count + 1, -1, np.int32)  # with a spare one first, which takes the links to -1
    for i in range(count):
        j = where(previous[np.uint32(wishes[i] + 1)] < 0, wishes[i], fallbacks[i])
        wishes[i] = j = where(previous[np.uint32(j + 1)] < 0, j, -1)
        previous[np.uint32(j + 1)] = where(j < 0, -1, i)
        owner[np.uint32(ridges[i].pixel)] = -1
    return Links(wishes, previous[1:])


@inline
def _if_continues(here: Any, ridges: np.ndarray, j: Lanes) -> Lanes:
    there = gather(ridges, max(j, 0))
    is_ahead = (there.v - here.v) * here.nu > (there.u - here.u) * here.nv
    is_alike = here.nu * there.nu + here.nv * there.nv > DETECTION.min_link_cosine
    return where((here.excess > 0) & is_ahead & is_alike, j, -1)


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
def _normal(u: np.ndarray, v: np.ndarray, k: int) -> tuple[float, float, bool]:
    """Across the longest chord that the edge follows. A shaky normal would seem to tell where a match lies along it."""
    for span in (14, 7):
        nu, nv, straight = _chord(u, v, k, span)
        if straight:
            return nu, nv, True
    nu, nv, _ = _chord(u, v, k, min(3, k, len(u) - 1 - k))
    return nu, nv, False


@inline
def _pick(edge: np.ndarray, u: np.ndarray, v: np.ndarray, strides: Strides, out: np.ndarray) -> int:
    """Every few maxima one, averaged with its two neighbours so that decimation wastes nothing."""
    count = 0
    k = 1
    one = np.uint64(1)
    while k < len(edge) - 1:
        at = np.uint64(k)
        pick = out[np.uint64(count)]
        pick.before, pick.ridge, pick.after = edge[at - one], edge[at], edge[at + one]
        pick.u = (u[at - one] + f32(2) * u[at] + u[at + one]) * f32(0.25)
        pick.v = (v[at - one] + f32(2) * v[at] + v[at + one]) * f32(0.25)
        pick.nu, pick.nv, straight = _normal(u, v, k)
        k += strides[1] if straight else strides[0]
        pick.straight, pick.linked = straight, k < len(edge) - 1
        count += 1
    return count


@part
def trace(ridges: np.ndarray, links: Links, length: int, strides: Strides) -> np.ndarray:
    """Follow the links, and give the PICKs of the edges that are long and strong enough to be found again."""
    count = len(ridges)
    edge, firsts = np.empty(count, np.uint32), np.empty(count + 1, np.int32)
    u, v = np.empty(count, np.float32), np.empty(count, np.float32)
    picks = np.empty(min(count, MAX_EDGEPOINTS), PICK)
    ahead, picked = links.next, 0
    for is_closed in (False, True):
        listed = 0
        for k in range(0, count, LANES):
            is_first = (load(ahead, k) >= 0) & ((load(links.previous, k) < 0) | is_closed)
            if any_of(is_first):
                listed = append_where(firsts, listed, counting_from(k), is_first & (counting_from(k) < count))
        for i in firsts[:listed]:
            size, strength = np.uint64(0), f32(0)
            while i >= 0 and ahead[np.uint64(i)] != _VISITED:
                at = np.uint64(i)
                edge[size], u[size], v[size] = i, ridges[at].u, ridges[at].v
                size += np.uint64(1)
                strength += ridges[at].excess
                i, ahead[at] = ahead[at], _VISITED
            if size >= length and strength > length and picked + i64(size) < MAX_EDGEPOINTS:
                picked += _pick(edge[:size], u[:size], v[:size], strides, picks[picked:])
    return picks[:picked]


@part
def describe(picks: np.ndarray, ridges: np.ndarray, smooth: np.ndarray) -> np.ndarray:
    """Their EDGEPOINTs."""
    edges = np.empty(len(picks), EDGEPOINT)
    for k in range(0, len(picks), LANES):
        i = indices_from(k, len(picks))
        pick = gather(picks, i)
        here = gather(ridges, pick.ridge)
        nu, nv = pick.nu + where(pick.straight != 0, 0.0, here.nu), pick.nv + where(pick.straight != 0, 0.0, here.nv)
        angle = truncated(rough_arctan2(nv, nu) * (32768 / np.pi) + 65536.5)
        sharpness = gather(ridges, pick.before).sharpness + here.sharpness + gather(ridges, pick.after).sharpness
        sigma = np.sqrt(DETECTION.min_sigma**2 + (3 * DETECTION.gradient_noise / sharpness) ** 2)
        position = truncated(pick.u * SUBPIXELS + 0.5), truncated(pick.v * SUBPIXELS + 0.5)
        gradient = truncated(min(32 * _log2(here.gradient), 255))
        sides = _grey_beside(here, -2, smooth), _grey_beside(here, 2, smooth)
        store(edges, k, (*position, angle, gradient, *sides, truncated(min(64 * sigma, 255)), pick.linked))
    return edges


@inline
def _grey_beside(ridge: Any, pixels: int, smooth: np.ndarray) -> Lanes:
    column, row = truncated(ridge.u + 0.5 + pixels * ridge.nu), truncated(ridge.v + 0.5 + pixels * ridge.nv)
    return truncated(gather(smooth, row * smooth.shape[1] + column) / GREY)


@inline
def _log2(value: Lanes) -> Lanes:
    """To 0.002, from 1 to 256. Three roots bring it so near to 1 that three terms of a series do."""
    root = np.sqrt(np.sqrt(np.sqrt(value)))
    share = (root - 1) / (root + 1)
    return 16 / np.log(2.0) * share * (1 + share**2 * (1 / 3 + share**2 / 5))
