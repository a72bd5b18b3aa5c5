"""Matches from a new frame to the one before: forward, augmented and corrected (paper, section VI)."""

import numpy as np

from se_slam_ros.edges.edgemap import Edgemap
from se_slam_ros.edges.lookup import look_up, look_up_all
from se_slam_ros.edges.matching import (
    Motion,
    agreement,
    appearance_distance,
    expect_walk,
    parallax,
    predict,
    residual,
    single,
    walk,
)
from se_slam_ros.geometry.camera import Lens
from se_slam_ros.geometry.se3 import inverse
from se_slam_ros.jit import i64, inline, kernel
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


@kernel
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
    matches = np.full(len(new), NO_MATCH, np.uint16)
    costs = np.full(len(new), np.inf, np.float32)
    chosen = np.arange(0, len(old), 2)  # augmentation fills the gaps for less
    predicted = look_up_all(old, chosen, depth[RHO, ::2].copy(), T, lens, lookup)
    for i in range(0, len(old), 2):
        expect_walk(new, predicted, i // 2)
        point = old[i]
        rho = depth[RHO, i]
        sigma = depth[SIGMA, i]
        seen = predict(point, rho, motion)
        step = MATCHING.search_step / (point.focal * parallax(seen) + 1e-9)
        steps = min(int(2 * sigma / step), MATCHING.max_search_steps)
        best = NO_MATCH
        least = MATCHING.max_chi_square
        tried = NO_MATCH
        for k in range(max(-steps, -int(rho / step)), steps + 1):
            j = look_up(point, rho + k * step, motion, lens, lookup) if k else i64(predicted[i // 2])
            if j in (NO_MATCH, tried):
                continue
            tried = j
            j, _ = walk(new, j, seen, sigma)
            cosine = agreement(point, motion, new[j])
            appearance = appearance_distance(point, new[j]) / photometric_gate
            if cosine > MATCHING.min_cosine and appearance < 1:
                error, slope = residual(seen, new[j])
                cost = error**2 / (MATCHING.noise**2 + (slope * sigma) ** 2) + MATCHING.appearance_cost * appearance**2
                if cost < least:
                    best = j
                    least = cost
        if best != NO_MATCH and least < costs[best]:
            matches[best] = i
            costs[best] = least
    return matches


@inline
def _corrected(new: np.ndarray, i: int, old: np.ndarray, j: int, depth: np.ndarray, T_old_new: Motion) -> int:
    """The match of new edgepoint i on the edge of old edgepoint j, or NO_MATCH."""
    rho = depth[RHO, j] / predict(new[i], depth[RHO, j], T_old_new).nearer
    seen = predict(new[i], rho, T_old_new)
    j, distance = walk(old, j, seen, depth[SIGMA, j] + 0.03 * rho)
    return (
        j
        if distance < MATCHING.max_distance and agreement(new[i], T_old_new, old[j]) > MATCHING.min_cosine
        else NO_MATCH
    )


@kernel
def augment_and_correct(
    new: np.ndarray, matches: np.ndarray, old: np.ndarray, depth: np.ndarray, T_old_new: np.ndarray
) -> None:
    """Hand each match on to unmatched neighbours along the edge, and walk it to the epipolar line."""
    back = single(T_old_new)
    for i in range(len(new)):
        expect_walk(old, matches, i)
        j = matches[i]
        if j == NO_MATCH and i > 0 and new[i - 1].linked:
            j = matches[i - 1]
        if j != NO_MATCH:
            matches[i] = _corrected(new, i, old, i64(j), depth, back)
    for i in range(len(new) - 2, -1, -1):
        if matches[i] == NO_MATCH and new[i].linked and matches[i + 1] != NO_MATCH:
            matches[i] = _corrected(new, i, old, i64(matches[i + 1]), depth, back)
