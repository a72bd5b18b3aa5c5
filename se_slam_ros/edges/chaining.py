"""Matches from one edgemap back through a window of views (paper, sections VI-B and VII).

Edges flicker at the detector's threshold. So, beyond the paper, the look-up image mends a broken chain of matches where
the depth is known.
"""

from collections.abc import Sequence

import numpy as np

from se_slam_ros.edges.edgemap import Edgemap
from se_slam_ros.edges.lookup import look_up_all
from se_slam_ros.edges.matching import (
    agreement,
    appearance_distance,
    expect_walk,
    parallax,
    predict,
    residual,
    single,
    stepped,
    walk,
)
from se_slam_ros.geometry.camera import Lens
from se_slam_ros.jit import i64, kernel, quick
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
    nearby = look_up_all(host, chosen, depth[RHO], T, lens, lookup)
    for k, i in enumerate(chosen):
        expect_walk(view, matches, k)
        if min(matches[k], nearby[k]) == NO_MATCH:
            continue
        point = host[i]
        rho = depth[RHO, k]
        sigma = depth[SIGMA, k]
        seen = predict(point, rho, motion)
        j = i64(matches[k])
        matches[k] = NO_MATCH
        for chained in (True, False):
            if not chained:
                j = i64(nearby[k])
            if j == NO_MATCH:
                continue
            j, distance = walk(view, j, seen, sigma)
            error, slope = residual(seen, view[j])
            depth_variance = (slope * sigma) ** 2
            if (
                distance < gate + 1
                and error**2 < gate**2 + 6 * depth_variance
                and (
                    chained
                    or (
                        depth_variance < MATCHING.max_mending_sigma**2
                        and sigma * parallax(seen) * point.focal < 5 * MATCHING.max_mending_sigma
                    )
                )
                and agreement(point, motion, view[j]) > MATCHING.min_cosine
                and appearance_distance(point, view[j]) < MATCHING.window_tolerance
            ):
                noise = (gate / 3) ** 2 + view[j].sigma ** 2
                depth[SIGMA, k] = sigma * np.sqrt(noise / (noise + depth_variance))
                depth[RHO, k] = stepped(rho, -error * slope * sigma**2 / (noise + depth_variance), depth[SIGMA, k])
                matches[k] = j
                break
