"""Structure and motion from no depths: adjust several hypotheses over a few views, and let the edges choose."""

from itertools import accumulate
from typing import NamedTuple

import numpy as np

from se_slam_ros.edges import depth as depths
from se_slam_ros.edges.alignment import EQUAL_WEIGHTS, NO_PRIOR, fit_pose, gather_pairs
from se_slam_ros.edges.bundle import Bundle
from se_slam_ros.edges.chaining import chain_back, compose
from se_slam_ros.edges.edgemap import Edgemap
from se_slam_ros.edges.junctions import with_junctions
from se_slam_ros.geometry import se3
from se_slam_ros.messages import RHO, SIGMA
from se_slam_ros.tuning import MATCHING, START


class Solution(NamedTuple):
    poses: np.ndarray  # (V, 4, 4) T_view_host, scaled to a typical inverse depth of 1
    bundle: Bundle
    rho: np.ndarray


class Structure(NamedTuple):
    poses: np.ndarray  # (V, 4, 4) T_view_host
    depth: np.ndarray  # (2, N) of all edgepoints of the host, about 1 for a typical one


class Hypotheses:
    """A host edgemap, and views of it that `links` chain together. The last view is the farthest."""

    def __init__(self, host: Edgemap, views: list[Edgemap], links: list[np.ndarray]) -> None:
        self.host = host
        self.views = views
        self.links = links
        self.sample = with_junctions(len(host), max(1, len(host) // MATCHING.sample), host.junctions)

    def solve(self, tracked: np.ndarray, seeds: list[np.ndarray], strictness: float) -> Structure | None:
        """The views' poses and the host's depths, once one hypothesis is both sharp and clearly the best.

        `tracked` are the poses as tracked with no knowledge of depth, and `seeds` other candidates.
        """
        distinct = [
            seed
            for index, seed in enumerate(seeds)
            if not any(_same_motion(seed, other, 0.05) for other in seeds[:index])
        ]
        # Corners on a far wall give a seed in whose unit the near edges are out of reach.
        ratios = [float(np.linalg.norm(tracked[-1, :3, 3]) / (np.linalg.norm(s[-1, :3, 3]) + 1e-9)) for s in distinct]
        distinct += [
            se3.scaled(seed, by) for seed, by in zip(distinct, ratios, strict=True) if by > START.rescaled_seed
        ]
        solutions = [self.adjusted(poses) for poses in [tracked, *distinct]]
        best = self.ranked(solutions)[0][1]
        mirrored = np.maximum(2 - best.rho, 0), best.bundle.edgepoints.depth[SIGMA]  # near and far change places
        solutions.append(self.adjusted(self._poses_for(np.stack(mirrored), best.poses)))
        (cost, best), *others = self.ranked(solutions)
        lead = min(
            (other - cost for other, rival in others if not _same_motion(best.poses, rival.poses)), default=np.inf
        )
        leads, sigmas = (START.min_lead, START.clear_lead), (START.max_rotation_sigma, START.max_clear_rotation_sigma)
        allowed = np.interp(lead, leads, sigmas)
        if self.rotation_sigma(best) * strictness > allowed or lead < START.min_lead * strictness:
            return None
        return self.completed(best)

    def completed(self, best: Solution) -> Structure:
        """The views' poses once they have settled, and the depths of all edgepoints of the host."""
        everything = np.arange(len(self.host))
        poses = self._polished(best.poses)
        bundle = self._bundle(everything, depths.flat(len(everything)), poses, 2.0)
        poses = bundle.adjust(poses, 2)
        return Structure(poses, bundle.edgepoints.depth)

    def _polished(self, poses: np.ndarray) -> np.ndarray:
        """Among straight edges, the winner is often still on its way along a valley. It goes on until it stays."""
        for _ in range(START.max_refinements):
            before = poses
            poses = self.adjusted(poses).poses
            if _same_motion(before, poses, START.converged):
                break
        return poses

    def _poses_for(self, sample_depth: np.ndarray, guesses: np.ndarray) -> np.ndarray:
        """The poses that fit the chained matches best, if the sample had these depths."""
        depth = depths.flat(len(self.host))
        depth[:, self.sample] = sample_depth
        poses = guesses.copy()
        _, *chains = accumulate(self.links, compose, initial=self.sample.astype(np.uint16))
        for view, chain, T in zip(self.views, chains, poses, strict=True):
            pairs = gather_pairs(self.host.points, self.sample, depth, EQUAL_WEIGHTS, view.points, chain)
            for width in (8.0, 2.0):
                T[:] = fit_pose(pairs, self.host.camera.fx, T, width, 3, NO_PRIOR)[0]
        return poses

    def _bundle(self, chosen: np.ndarray, depth: np.ndarray, poses: np.ndarray, gate: float) -> Bundle:
        matches, depth = chain_back(self.host, chosen, depth, self.views, self.links, poses, gate)
        return Bundle(self.host, chosen, self.views, matches, depth[RHO], 1.0)

    def adjusted(self, poses: np.ndarray) -> Solution:
        depth = depths.flat(len(self.sample))
        for gate in (5.0, 3.0, 2.0):
            bundle = self._bundle(self.sample, depth, poses, gate)
            poses = bundle.adjust(poses, 3)
            scale = np.clip(depths.typical(bundle.edgepoints.depth), 0.2, 5.0)
            depth[RHO] = bundle.edgepoints.depth[RHO] / scale
            depth[SIGMA] = 0.5
            unscaled = poses
            poses = se3.scaled(poses, scale)
        return Solution(unscaled, bundle, depth[RHO])

    def ranked(self, solutions: list[Solution]) -> list[tuple[float, Solution]]:
        """By robust cost a match. A match that a hypothesis lacks costs as much as an outlier."""
        errors = [solution.bundle.edgepoints.errors(solution.poses) for solution in solutions]
        width = 2 * min(solution.bundle.edgepoints.noise for solution in solutions)
        most = max(1, *map(len, errors))
        costs = [(np.log1p(np.minimum(e / width, 3) ** 2).sum() + np.log1p(9) * (most - len(e))) / most for e in errors]
        return sorted(zip(map(float, costs), solutions, strict=True), key=lambda pair: pair[0])

    def rotation_sigma(self, solution: Solution) -> float:
        Y, _ = solution.bundle.linearise(solution.poses)
        covariance = np.linalg.inv(Y) * solution.bundle.edgepoints.noise**2
        parallax = np.linalg.norm(solution.poses[:, :3, 3], axis=1).max() * depths.typical(
            solution.bundle.edgepoints.depth
        )
        return float(np.sqrt(abs(np.trace(covariance[-3:, -3:]))) / (parallax + 1e-9))


def _same_motion(a: np.ndarray, b: np.ndarray, tolerance: float = START.same_motion) -> bool:
    first, second = (poses[:, :3, 3] / (np.linalg.norm(poses[:, :3, 3]) + 1e-12) for poses in (a, b))
    return bool(np.linalg.norm(first - second) < tolerance)
