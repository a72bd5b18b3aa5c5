"""The part of the pose graph that is optimised every frame (paper, sections VIII-E and F)."""

from se_slam_ros.backend import pose_graph
from se_slam_ros.backend.keyframe import Keyframe
from se_slam_ros.backend.pose_graph import Factor
from se_slam_ros.backend.prior import STALE, Prior
import os
ACTIVE_PRIORS = int(os.environ.get("ACT",4))


class LocalGraph:
    """Recent relative priors, and one absolute prior that stands for all older ones."""

    def __init__(self) -> None:
        self.free: set[Keyframe] = set()
        self.priors: list[Prior] = []
        self.loops: list[Prior] = []
        self.absolute: list[Factor] = []  # one prior, or none where held keyframes fix the gauge

    def optimize(self, newest: Prior, iterations: int) -> None:
        """The paper's overall algorithm. `newest` is the prior of the newest frame, which need not be a stored one."""
        for _ in range(iterations):
            stale = [newest, *(prior for prior in self.priors if prior.displacement() > STALE)]
            for prior in stale:
                prior.linearise()
            self.solve(newest)
            for prior in stale:
                prior.update_edgepoints()

    def solve(self, *extra: Prior) -> None:
        pose_graph.solve([*self.absolute, *self.priors, *self.loops, *extra], self.free)

    def add(self, prior: Prior, window: list[Keyframe]) -> None:
        """Store a prior, and marginalise the oldest ones with the poses that only they measure."""
        self.priors.append(prior)
        old, self.priors = self.priors[:-ACTIVE_PRIORS], self.priors[-ACTIVE_PRIORS:]
        if old:
            hosts = {prior.host for prior in self.priors}
            old += [loop for loop in self.loops if hosts.isdisjoint(loop.views)]
            self.loops = [loop for loop in self.loops if loop not in old]
            self.absorb([*self.absolute, *old], self.free, window)
            for retired in old:
                retired.release()

    def absorb(self, factors: list[Factor], movable: set[Keyframe], window: list[Keyframe]) -> None:
        """Make the absolute prior out of `factors`, keeping those of the `movable` poses that are still in use."""
        in_use = {*window, *(keyframe for prior in self.priors + self.loops for keyframe in prior.keyframes)}
        self.free = self.free & in_use
        self.absolute = [pose_graph.marginalise(factors, movable - self.free, self.free)]
