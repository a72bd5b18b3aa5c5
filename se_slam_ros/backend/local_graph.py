"""The part of the pose graph that is optimised every frame (paper, sections VIII-E and F).

It departs from the paper in two ways. A few redefined edgepoints stay enabled, and a data keyframe that a stored prior
measures stays in the graph, so that no stored prior loses a view. And a prior is relinearised once it has moved by a
fixed angle, since the paper's ratio has no value for a camera that stands still.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from se_slam_ros.backend.atlas.maps import MappedPlace
from se_slam_ros.backend.closure import WholeGraph
from se_slam_ros.backend.graph import pose_graph
from se_slam_ros.backend.graph.pose_graph import Factor
from se_slam_ros.backend.graph.prior import RelativePrior
from se_slam_ros.backend.graph.variables import Variable
from se_slam_ros.messages import NO_MATCH
from se_slam_ros.tuning import GRAPH


class LocalGraph:
    """Recent relative priors, and one absolute prior that stands for all older ones."""

    def __init__(self) -> None:
        self.free: set[Variable] = set()
        self.priors: list[RelativePrior] = []
        self.loops: list[RelativePrior] = []
        self._steps: dict[RelativePrior, Sequence[Factor]] = {}  # of their places
        self._absolute: list[Factor] | Callable[[], Factor] = []

    @property
    def absolute(self) -> list[Factor]:
        """One prior, or none where held keyframes fix the gauge. That of a whole map waits until it is needed."""
        if callable(self._absolute):
            self._absolute = [self._absolute()]
        return self._absolute

    @property
    def _recent(self) -> list[Factor]:
        return [*self.priors, *self.loops, *(step for steps in self._steps.values() for step in steps)]

    def optimize(self, newest: RelativePrior, iterations: int, *extra: Factor) -> None:
        """The paper's overall algorithm. `newest` is the prior of the newest frame, which need not be a stored one."""
        for _ in range(iterations):
            stale = [newest, *(prior for prior in self.priors if prior.displacement() > GRAPH.relinearise)]
            for prior in stale:
                prior.linearise()
            self.solve(newest, *extra)
            for prior in stale:
                prior.update_edgepoints()

    def solve(self, *extra: Factor) -> None:
        pose_graph.solve([*self.absolute, *self._recent, *extra], self.free)

    def disable_redefined(self, new: RelativePrior) -> None:
        """An edgepoint is a variable of the last prior keyframe that sees it, so older ones give it up (VII)."""
        for old in self.priors[-1:]:  # the ones before it gave way to it
            if old.host in new.views:
                matches = new.matches[new.views.index(old.host)]
                redefined = np.zeros(len(old.host.edges), bool)
                redefined[matches[matches != NO_MATCH]] = True
                redefined[1:-1] |= redefined[:-2] & redefined[2:]  # matching is not one to one, and leaves holes
                redefined[:: GRAPH.kept_every] = False
                old.keep_edgepoints(~redefined[old.chosen] & (old.matches != NO_MATCH).any(axis=0))
                old.linearise()
                old.update_edgepoints()

    def add(self, place: MappedPlace, in_use: Sequence[Variable]) -> None:
        """Store a place's factors, and marginalise the oldest ones with the variables that only they measure."""
        self.priors.append(place.prior)
        self._steps[place.prior] = place.steps
        if len(self.priors) <= GRAPH.active_priors:
            return
        oldest = self.priors.pop(0)
        hosts = {prior.host for prior in self.priors}
        old = [oldest, *(loop for loop in self.loops if hosts.isdisjoint(loop.views))]
        self.loops = [loop for loop in self.loops if loop not in old]
        absorbed, movable = [*self.absolute, *old, *self._steps.pop(oldest)], set(self.free)
        self._keep_free(in_use)
        self._absolute = [pose_graph.marginalise(absorbed, movable - self.free, self.free)]
        for retired in old:
            retired.release()

    def remarginalise(self, whole: WholeGraph, in_use: Sequence[Variable], *extra: Factor) -> None:
        """After the whole graph has moved: fuse all but the recent factors into a new absolute prior."""
        self.loops = []
        recent = self._recent
        older = [*extra, *(factor for factor in whole.factors if factor not in recent)]
        self._keep_free(in_use)
        self._absolute = partial(pose_graph.marginalise, older, whole.free - self.free, set(self.free))

    def _keep_free(self, in_use: Sequence[Variable]) -> None:
        """Only those variables that are in use, or that a recent factor measures."""
        self.free &= {*in_use, *(variable for factor in self._recent for variable in factor.variables)}
