"""The part of the pose graph that is optimised every frame (paper, sections VIII-E and F)."""

import numpy as np

from se_slam_ros.backend.closure import WholeGraph
from se_slam_ros.backend.graph import pose_graph
from se_slam_ros.backend.graph.keyframe import Keyframe
from se_slam_ros.backend.graph.pose_graph import Factor
from se_slam_ros.backend.graph.prior import STALE, Prior
from se_slam_ros.messages import NO_MATCH

ACTIVE_PRIORS = 4
KEPT_EVERY = 4  # of the edgepoints that a newer keyframe takes over; they keep the measurements of the older views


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

    def disable_redefined(self, new: Prior) -> None:
        """An edgepoint is a variable of the last prior keyframe that sees it, so older ones give it up (VII)."""
        for old in self.priors[-1:]:  # the ones before it gave way to it
            if old.host in new.views:
                matches = new.matches[new.views.index(old.host)]
                redefined = np.zeros(len(old.host.edges), bool)
                redefined[matches[matches != NO_MATCH]] = True
                redefined[1:-1] |= redefined[:-2] & redefined[2:]  # matching is not one to one, and leaves holes
                redefined[::KEPT_EVERY] = False
                old.keep_edgepoints(~redefined[old.chosen] & (old.matches != NO_MATCH).any(axis=0))
                old.linearise()
                old.update_edgepoints()

    def add(self, prior: Prior, window: list[Keyframe]) -> None:
        """Store a prior, and marginalise the oldest ones with the poses that only they measure."""
        self.priors.append(prior)
        old, self.priors = self.priors[:-ACTIVE_PRIORS], self.priors[-ACTIVE_PRIORS:]
        if old:
            hosts = {prior.host for prior in self.priors}
            old += [loop for loop in self.loops if hosts.isdisjoint(loop.views)]
            self.loops = [loop for loop in self.loops if loop not in old]
            self._absorb([*self.absolute, *old], self.free, window)
            for retired in old:
                retired.release()

    def restart(self, whole: WholeGraph, window: list[Keyframe]) -> None:
        """After the whole graph has moved: fuse all but the recent priors into a new absolute one."""
        self.loops = []
        self._absorb([*whole.gauge, *(prior for prior in whole.priors if prior not in self.priors)], whole.free, window)

    def _absorb(self, factors: list[Factor], movable: set[Keyframe], window: list[Keyframe]) -> None:
        """Make the absolute prior out of `factors`, keeping those of the `movable` poses that are still in use."""
        in_use = {*window, *(keyframe for prior in self.priors + self.loops for keyframe in prior.keyframes)}
        self.free = self.free & in_use
        self.absolute = [pose_graph.marginalise(factors, movable - self.free, self.free)]
