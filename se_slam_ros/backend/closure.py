"""Loops in the graph: the joint prior over both windows, and optimisation of the whole map (paper, section IX-B)."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from se_slam_ros.backend import pose_graph
from se_slam_ros.backend.atlas import Map, Place
from se_slam_ros.backend.prior import RIGID, SLACK, Prior
from se_slam_ros.edges.bundle import Bundle
from se_slam_ros.edges.chaining import chain_back
from se_slam_ros.geometry import se3
from se_slam_ros.messages import NO_MATCH, Loop
import os

VIEWS_A_SIDE = 3  # beside the two prior keyframes
MAX_EDGEPOINTS = 2500
MIN_MATCHES = 60  # in a view
MAX_STRAIN = 0.5  # the cost a match that a loop may add to any one prior
CONVERGED = 1e-4


def joint_prior(loop: Loop, current: Place, candidate: Place) -> Prior | None:
    """The candidate's edgepoints, seen from its own window and from the current one, at their own optimum."""
    old, new = candidate.prior, current.prior
    own = _spread(old)
    across = [index for index in _spread(new) if new.views[index] not in old.keyframes]
    if new.host in old.keyframes:
        return None
    views = [*(old.views[index] for index in own), new.host, *(new.views[index] for index in across)]
    T_view_current = se3.scaled(np.array([np.eye(4), *new.anchors[across]]), loop.scale)
    poses = np.concatenate([old.anchors[own], T_view_current @ loop.T_current_candidate])
    host, edgemaps, unlinked = old.host.edgemap, [view.edgemap for view in views], [None] * len(views)

    chosen = np.flatnonzero(candidate.depth[1] < 0.3 * old.rho_typical)
    chosen = chosen[:: len(chosen) // (2 * MAX_EDGEPOINTS) + 1]
    depth = candidate.depth[:, chosen]
    for gate in (3.0, 2.0):
        doubted = np.stack([depth[0], depth[1] + 0.01 * depth[0]])
        matches, depth = chain_back(host, chosen, doubted, edgemaps, unlinked, poses, gate)
        shared = np.flatnonzero((matches[len(own) :] != NO_MATCH).any(axis=0))
        shared = shared[:: len(shared) // MAX_EDGEPOINTS + 1]
        chosen, matches = chosen[shared], matches[:, shared]
        seen = np.count_nonzero(matches != NO_MATCH, axis=1) >= MIN_MATCHES
        if not seen[len(own)] or not seen[: len(own)].any():
            return None
        bundle = Bundle(host, chosen, edgemaps, matches, depth[0, shared], old.rho_typical)
        poses, depth = bundle.adjust(poses, 2), bundle.depth
    for edgemap in edgemaps:
        edgemap.forget_lookup()
    prior = Prior(
        host=old.host,
        views=[view for view, kept in zip(views, seen, strict=True) if kept],
        chosen=chosen.astype(np.uint16),
        matches=matches[seen],
        depth=depth,
        alpha=bundle.alpha,
        rho_typical=old.rho_typical,
        unit=old.present_unit(),
        anchors=poses[seen],
    )
    prior.linearise(prior.anchors)
    prior.release()
    return prior


def _spread(prior: Prior) -> list[int]:
    """A few of a prior's views, from its nearest to its farthest."""
    order = np.argsort(np.linalg.norm(prior.anchors[:, :3, 3], axis=1))
    return order[np.unique(np.linspace(0, len(order) - 1, VIEWS_A_SIDE + 2).astype(int)[1:-1])].tolist()


def optimize_whole(map_: Map, iterations: int) -> None:
    """Gauss-Newton on every pose of a map, with all its relative priors and only a gauge for absolute prior."""
    priors, keyframes = map_.priors, map_.keyframes
    factors = [pose_graph.gauge(priors[0].keyframes), *priors]
    for _ in range(iterations):
        if pose_graph.solve(factors, keyframes) < CONVERGED:
            break


def close(map_: Map, loop: Prior) -> bool:
    """Add a loop prior and optimise the whole map. If the other priors cannot bear it, all is put back."""
    priors = map_.priors
    poses = {keyframe: keyframe.T_map_camera for keyframe in map_.keyframes}
    before = [prior.cost() for prior in priors]
    map_.loops.append(loop)
    loop.slack = RIGID  # while the two windows are far apart, their extent says nothing of their scale
    optimize_whole(map_, 2)
    loop.slack = SLACK
    optimize_whole(map_, 4)
    strain = max((prior.cost() - cost) / max(prior.match_count, 100) for prior, cost in zip([*priors, loop], [*before, 0], strict=True))
    if os.environ.get("DBG"): print("   strain", strain)
    if strain < MAX_STRAIN:
        return True
    map_.loops.pop()
    for keyframe, T in poses.items():
        keyframe.T_map_camera = T
    return False


def refine(map_: Map, rounds: int = 2) -> None:
    """Bundle adjustment of the whole map: linearise every prior again where the graph now has its views."""
    optimize_whole(map_, 2)
    for _ in range(rounds):
        _for_each(map_.priors, _relinearise)
        optimize_whole(map_, 1)


def _relinearise(prior: Prior) -> None:
    prior.linearise()
    prior.update_edgepoints()
    prior.release()


def _for_each(priors: list[Prior], work: Callable[[Prior], None]) -> None:
    """Priors share nothing that changes, so the result is the same on any number of threads."""
    with ThreadPoolExecutor(min(os.cpu_count() or 1, 8)) as pool:
        list(pool.map(work, sorted(priors, key=lambda prior: prior.host.id)))
