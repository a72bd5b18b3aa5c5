"""Matches from one edgemap back through a window of views (paper, sections VI-B and VII).

Edges flicker at the detector's threshold. So, beyond the paper, the look-up image mends a broken chain of matches where
the depth is known.
"""

from collections.abc import Sequence

import numpy as np

from se_slam_ros.edges.edgemap import Edgemap
from se_slam_ros.edges.lookup import look_up
from se_slam_ros.edges.matching import (
    agreement,
    appearance_distance,
    expect_walks,
    parallax,
    predict,
    residual,
    single,
    stepped,
    walk,
)
from se_slam_ros.geometry.camera import Lens
from se_slam_ros.jit import kernel, quick
from se_slam_ros.lanes import LANES, any_of, filled, gather, load, store, where
from se_slam_ros.messages import NO_MATCH, RHO, SIGMA
from se_slam_ros.tuning import MATCHING

_NO_LINK = np.empty(0, np.uint16)


@quick
def compose(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Matches from a to c, out of those from a to b and from b to c."""
    result = np.empty_like(first)
    for i, j in enumerate(first):
        result[i] = second[j] if j < len(second) else NO_MATCH
    return result


@quick
def match_counts(matches: np.ndarray) -> np.ndarray:
    """In each row."""
    counts = np.empty(len(matches), np.int64)
    for view, row in enumerate(matches):
        count = 0
        for k in range(len(row)):
            count += row[k] != NO_MATCH
        counts[view] = count
    return counts


def chain_back(
    host: Edgemap,
    chosen: np.ndarray,
    depth: np.ndarray,
    views: Sequence[Edgemap],
    links: Sequence[np.ndarray | None],
    T_view_host: np.ndarray,
    gate: float = MATCHING.chain_gate,
) -> tuple[np.ndarray, np.ndarray]:
    """The matches (V, n) of the chosen edgepoints in each view, and their `depth` (2, n) refined on the way.

    `links[v]` are the matches into view v from the one before it, which is the host for the first, where known.
    """
    matches = np.empty((len(views), len(chosen)), np.uint16)
    depth = depth.copy()
    tips = chosen.astype(np.uint16)
    for view, link, T, row in zip(views, links, T_view_host, matches, strict=True):
        seen = view.points, view.lookup, view.camera.lens
        correct_matches(host.points, chosen, depth, T, *seen, gate, tips, _NO_LINK if link is None else link, row)
        tips = row
    return matches, depth


@kernel
def correct_matches(
    host: np.ndarray,
    chosen: np.ndarray,
    depth: np.ndarray,
    T: np.ndarray,
    view: np.ndarray,
    lookup: np.ndarray,
    lens: Lens,
    gate: float,
    tips: np.ndarray,
    link: np.ndarray,
    matches: np.ndarray,
) -> None:
    """Follow each chain's tip by `link`, walk to the epipolar line, and let a good match refine the depth."""
    for k, tip in enumerate(tips):
        matches[k] = link[tip] if tip < len(link) else NO_MATCH
    motion = single(T)
    for k in range(0, len(chosen), LANES):
        expect_walks(view, matches, k)
        point, rho, sigma = gather(host, load(chosen, k)), load(depth[RHO], k), load(depth[SIGMA], k)
        seen = predict(point, rho, motion)
        may_mend = sigma * parallax(seen) * point.focal < 5 * MATCHING.max_mending_sigma
        start, found = load(matches, k), filled(NO_MATCH)
        for is_mending in (False, True):
            if is_mending:
                if not any_of(may_mend & (found == NO_MATCH)):
                    break
                start = where(may_mend & (found == NO_MATCH), look_up(point, rho, motion, lens, lookup), NO_MATCH)
            if not any_of(start != NO_MATCH):
                continue
            j, distance = walk(view, start, seen, sigma)
            match = gather(view, j)
            error, slope = residual(seen, match)
            from_depth = (slope * sigma) ** 2
            fits = (distance < gate + 1) & (error**2 < gate**2 + 6 * from_depth)
            fits &= (from_depth < MATCHING.max_mending_sigma**2) | (not is_mending)
            fits &= agreement(point, motion, match) > MATCHING.min_cosine
            fits &= appearance_distance(point, match) < MATCHING.window_tolerance
            noise = (gate / 3) ** 2 + match.sigma**2
            surer = sigma * np.sqrt(noise / (noise + from_depth))
            rho = where(fits, stepped(rho, -error * slope * surer**2 / noise, surer), rho)
            sigma, found = where(fits, surer, sigma), where(fits, j, found)
        store(matches, k, found)
        store(depth[RHO], k, rho)
        store(depth[SIGMA], k, sigma)
