"""The part of the pose graph that is optimised every frame (paper, sections VIII-E and F)."""

from collections.abc import Sequence, Set

import numpy as np

from se_slam_ros.backend.closure import WholeGraph
from se_slam_ros.backend.graph import pose_graph
from se_slam_ros.backend.graph.pose_graph import Factor
from se_slam_ros.backend.graph.prior import Prior
from se_slam_ros.backend.graph.sensor_factor import SensorFactor
from se_slam_ros.backend.graph.variables import Variable
from se_slam_ros.messages import NO_MATCH
from se_slam_ros.tuning import GRAPH


class LocalGraph:
    """Recent relative priors, and one absolute prior that stands for all older ones."""

    def __init__(self) -> None:
        self.free: set[Variable] = set()
        self.priors: list[Prior] = []
        self.loops: list[Prior] = []
        self.sensor_factors: list[SensorFactor] = []
        self.absolute: list[Factor] = []  # one prior, or none where held keyframes fix the gauge

    @property
    def _recent(self) -> list[Prior | SensorFactor]:
        return [*self.priors, *self.loops, *self.sensor_factors]

    def optimize(self, newest: Prior, iterations: int, *extra: Factor) -> None:
        """The paper's overall algorithm. `newest` is the prior of the newest frame, which need not be a stored one."""
        for _ in range(iterations):
            stale = [newest, *(prior for prior in self.priors if prior.displacement() > GRAPH.relinearise)]
            for prior in stale:
                prior.linearise()
            self.solve(newest, *extra)
            for prior in stale:
                prior.update_edgepoints()

    def solve(self, *extra: Factor) -> None:
        pose_graph.solve([*self.absolute, *self._recent, *extra, *self._damping()], self.free)

    def _damping(self) -> list[Factor]:
        """Damps the steps of the whole window, which rounding would swing about a weak link in its past."""
        if self.sensor_factors or not self.priors:
            return []
        oldest = self.priors[0]
        information = GRAPH.window_damping * np.repeat([(oldest.rho_typical / oldest.unit) ** 2, 1.0], 3)
        return [pose_graph.AbsolutePrior([oldest.host], [], np.diag(information), np.zeros(6))]

    def disable_redefined(self, new: Prior) -> None:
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

    def add(self, prior: Prior, in_use: Sequence[Variable], sensor_factors: Sequence[SensorFactor] = ()) -> None:
        """Store a place's factors, and marginalise the oldest ones with the variables that only they measure."""
        self.priors.append(prior)
        self.sensor_factors += sensor_factors
        old = self.priors[: -GRAPH.active_priors]
        self.priors = self.priors[-GRAPH.active_priors :]
        if old:
            hosts = {prior.host for prior in self.priors}
            old += [loop for loop in self.loops if hosts.isdisjoint(loop.views)]
            self.loops = [loop for loop in self.loops if loop not in old]
            old_sensor_factors = [factor for factor in self.sensor_factors if factor.keyframes[-1] not in hosts]
            self.sensor_factors = [factor for factor in self.sensor_factors if factor not in old_sensor_factors]
            self._absorb([*self.absolute, *old, *old_sensor_factors], self.free, in_use)
            for retired in old:
                retired.release()

    def restart(self, whole: WholeGraph, in_use: Sequence[Variable], *extra: Factor) -> None:
        """After the whole graph has moved: fuse all but the recent factors into a new absolute prior."""
        self.loops = []
        self.sensor_factors = [factor for factor in self.sensor_factors if factor in whole.sensor_factors]
        recent = self._recent
        self._absorb([*extra, *(factor for factor in whole.factors if factor not in recent)], whole.free, in_use)

    def _absorb(self, factors: list[Factor], movable: Set[Variable], in_use: Sequence[Variable]) -> None:
        """Make the absolute prior out of `factors`, keeping those of the `movable` variables that are still in use."""
        self.free &= {*in_use, *(variable for factor in self._recent for variable in factor.variables)}
        self.absolute = [pose_graph.marginalise(factors, movable - self.free, self.free)]
