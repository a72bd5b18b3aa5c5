"""Matches from a new frame to the one before: forward, augmented and corrected (paper, section VI)."""

import numpy as np

from se_slam_ros.edges.edgemap import Edgemap
from se_slam_ros.edges.lookup import look_up
from se_slam_ros.edges.matching import (
    Motion,
    Point,
    Prediction,
    agreement,
    appearance_distance,
    parallax,
    predict,
    residual,
    single,
    walk,
)
from se_slam_ros.geometry.camera import Lens
from se_slam_ros.geometry.se3 import inverse
from se_slam_ros.jit import i64, inline, kernel, part
from se_slam_ros.lanes import (
    LANES,
    Lanes,
    any_of,
    append_where,
    counting_from,
    filled,
    gather,
    load,
    scatter,
    store,
    truncated,
    where,
)
from se_slam_ros.messages import NO_MATCH, RHO, SIGMA
from se_slam_ros.tuning import MATCHING


def associate(
    old: Edgemap, depth: np.ndarray, new: Edgemap, T_new_old: np.ndarray, photometric_gate: float
) -> np.ndarray:
    """For each edgepoint of `new`, its match in `old`, whose inverse depths are `depth`."""
    return _associate(old.points, depth, T_new_old, new.points, new.lookup, new.camera.lens, photometric_gate)


@kernel
def _associate(
    old: np.ndarray,
    depth: np.ndarray,
    T: np.ndarray,
    new: np.ndarray,
    lookup: np.ndarray,
    lens: Lens,
    photometric_gate: float,
) -> np.ndarray:
    matches = match_forward(old, depth, T, new, lookup, lens, photometric_gate)
    augment_and_correct(new, matches, old, depth, inverse(T))
    return matches


@part
def match_forward(
    old: np.ndarray,
    depth: np.ndarray,
    T: np.ndarray,
    new: np.ndarray,
    lookup: np.ndarray,
    lens: Lens,
    photometric_gate: float,
) -> np.ndarray:
    """Search each old edgepoint along its epipolar line, over two sigmas of its depth. Indexed by the new ones."""
    motion = single(T)
    count = (len(old) + 1) // 2  # every second one: augmentation fills the gaps for less
    wishes, costs = np.empty(count, np.uint16), np.empty(count, np.float32)
    for k in range(0, count, LANES):
        i = min(2 * counting_from(k), len(old) - 1)
        point, rho, sigma = gather(old, i), gather(depth[RHO], i), gather(depth[SIGMA], i)
        seen = predict(point, rho, motion)
        step = MATCHING.search_step / (point.focal * parallax(seen) + 1e-9)
        last = truncated(min(MATCHING.max_search_steps, 2 * sigma / step))
        steps = -truncated(min(last, rho / step))
        best, least, tried = filled(NO_MATCH), filled(MATCHING.max_chi_square), filled(NO_MATCH)
        while any_of(steps <= last):
            j = where(steps <= last, look_up(point, rho + steps * step, motion, lens, lookup), NO_MATCH)
            j, tried = where(j == tried, NO_MATCH, j), where(j == NO_MATCH, tried, j)
            steps += 1
            if any_of(j != NO_MATCH):
                j, distance = walk(new, j, seen, sigma)
                cost = _cost(point, seen, sigma, motion, gather(new, j), photometric_gate)
                is_better = (distance < np.inf) & (cost < least)
                best, least = where(is_better, j, best), where(is_better, cost, least)
        store(wishes, k, best)
        store(costs, k, least)
    return _granted(wishes, costs, len(new))


@inline
def _cost(point: Point, seen: Prediction, sigma: Lanes, T: Motion, match: Point, photometric_gate: float) -> Lanes:
    """The chi-square of position and appearance, or infinity for edges that are not alike."""
    appearance = appearance_distance(point, match) / photometric_gate
    error, slope = residual(seen, match)
    cost = error**2 / (MATCHING.noise**2 + (slope * sigma) ** 2) + MATCHING.appearance_cost * appearance**2
    return where((agreement(point, T, match) > MATCHING.min_cosine) & (appearance < 1), cost, np.inf)


@part
def _granted(wishes: np.ndarray, costs: np.ndarray, count: int) -> np.ndarray:
    """Each of `count` new edgepoints takes the cheapest of the old ones that wish for it."""
    matches = np.full(count + 1, NO_MATCH, np.uint16)  # the last takes those that have no wish
    least = np.full(count + 1, np.inf, np.float32)
    for k in range(len(wishes)):
        j = np.uint32(min(wishes[k], count))
        matches[j] = where(costs[k] < least[j], 2 * k, matches[j])
        least[j] = min(costs[k], least[j])
    return matches[:count]


@part
def augment_and_correct(
    new: np.ndarray, matches: np.ndarray, old: np.ndarray, depth: np.ndarray, T_old_new: np.ndarray
) -> None:
    """Walk each match to the epipolar line, and hand it on to unmatched neighbours along the edge.

    Matches spread in waves of one edgepoint, first ahead along their edges and then back.
    """
    wave = np.empty(len(new) + 1, np.int32)
    count = 0
    for k in range(0, len(new), LANES):
        i = counting_from(k)
        count = append_where(wave, count, i, (i < len(new)) & (load(matches, k) != NO_MATCH))
    for step in (0, 1, -1):
        if step:
            for k in range(len(new)):
                wave[k] = k
            count = _hand_on(new, matches, step, wave[:-1])
        while count:
            _correct(new, matches, old, depth, T_old_new, wave[:count], step)
            count = _hand_on(new, matches, step, wave[:count]) if step else 0


@inline
def _hand_on(new: np.ndarray, matches: np.ndarray, step: int, wave: np.ndarray) -> int:
    """Replace the matched edgepoints of a wave by their unmatched neighbours. Returns the number of those."""
    count = np.uint64(0)
    for i in wave:
        neighbour = i + step * new[min(i, i + step)].linked  # at -1 is the last, which never is
        wave[count] = neighbour
        count += np.uint64((matches[np.uint32(i)] != NO_MATCH) & (matches[np.uint32(neighbour)] == NO_MATCH))
    return i64(count)


@part
def _correct(
    new: np.ndarray,
    matches: np.ndarray,
    old: np.ndarray,
    depth: np.ndarray,
    T_old_new: np.ndarray,
    wave: np.ndarray,
    step: int,
) -> None:
    """Match each edgepoint of the wave on the edge that the one a `step` before it is matched to, or to none."""
    back = single(T_old_new)
    for k in range(0, len(wave), LANES):
        i = where(counting_from(k) < len(wave), load(wave, k), wave[k])
        point, j = gather(new, i), gather(matches, i - step)
        rho = gather(depth[RHO], j)
        rho /= predict(point, rho, back).nearer
        j, distance = walk(old, j, predict(point, rho, back), gather(depth[SIGMA], j) + 0.03 * rho)
        fits = (distance < MATCHING.max_distance) & (agreement(point, back, gather(old, j)) > MATCHING.min_cosine)
        scatter(matches, i, where(fits, j, NO_MATCH))
