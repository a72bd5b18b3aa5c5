"""The scale of a camera alone as a variable of the graph: a random walk from place to place, which depths measure.

In a turn on the spot, shared views tie two scales by little more than noise. So a step is the surer the more measured
depths its two places share. Guessed depths have next to no say: they would make each new wall as far away as the last.
"""

import math
from dataclasses import dataclass

import numpy as np

from se_slam_ros.backend.graph.variables import Parameters
from se_slam_ros.edges.depth import typical
from se_slam_ros.jit import f32, quick
from se_slam_ros.messages import RHO, SIGMA
from se_slam_ros.tuning import GRAPH, SCALE


class LogScale(Parameters):
    """By how much the graph has grown a place since it was made. Five of its six numbers are idle."""

    @property
    def value(self) -> float:
        return float(self.values.item(0))

    def add(self, growth: float) -> None:
        self.values = self.values + growth * np.eye(6)[0]


@dataclass(eq=False)
class ScaleStep:
    """Two places share depths, which the tracker has carried or a loop has matched. So they grow alike."""

    old: LogScale
    new: LogScale
    sigma: float
    growth: float = 0.0  # by which the depths say that the new one is too small now

    def __post_init__(self) -> None:
        self._difference = self.new.value - self.old.value + self.growth

    @property
    def variables(self) -> list[LogScale]:
        return [self.old, self.new]

    def cost(self) -> float:
        return information_of(self.sigma) * self._residual() ** 2

    def normal_equations(self) -> tuple[np.ndarray, np.ndarray]:
        information = information_of(self.sigma)
        return information * _STEP_HESSIAN, information * self._residual() * _STEP_JACOBIAN

    def _residual(self) -> float:
        return self.new.value - self.old.value - self._difference


_STEP_JACOBIAN = np.eye(12)[6] - np.eye(12)[0]
_STEP_HESSIAN = np.outer(_STEP_JACOBIAN, _STEP_JACOBIAN)


def information_of(sigma: float) -> float:
    """As overconfident as the priors beside it."""
    return GRAPH.edge_overconfidence / (sigma**2 + SCALE.bias**2)


def carried_sigma(depth: np.ndarray, shared: np.ndarray | bool = True) -> float:
    """Of the log scale that depths carry from an earlier place. Those of edges that it has not `shared` are guesses."""
    weights = 1 / _variances(depth)
    return _sigma_of(weights if shared is True else np.where(shared, weights, 1.0))


def log_ratio(depth: np.ndarray, reference: np.ndarray) -> tuple[float, float]:
    """Of two sets of inverse depths of the same edgepoints, and its sigma. Guesses have next to no say."""
    if not depth.size:
        return 0.0, SCALE.guess_sigma
    stride = 1 + depth.shape[1] // 512
    depth, reference = depth[:, ::stride].copy(), reference[:, ::stride].copy()
    weights = 1 / (_variances(depth) + _variances(reference))
    floor = 0.01 * typical(reference)
    ratios = (depth[RHO] + floor) / (reference[RHO] + floor)
    order = ratios.argsort()
    total = (weights[order] ** 2).cumsum()
    return math.log(ratios[order[total.searchsorted(total[-1] / 2)]]), _sigma_of(weights)


@quick
def _variances(depth: np.ndarray) -> np.ndarray:
    """Of each log depth."""
    variances = np.empty(depth.shape[1], np.float32)
    for k in range(len(variances)):
        variances[k] = min(depth[SIGMA, k] / (depth[RHO, k] + f32(1e-9)), f32(1)) ** 2 + f32(SCALE.depth_floor**2)
    return variances


def _sigma_of(weights: np.ndarray) -> float:
    """Neighbouring depths err alike, so it is their mean information that counts, and not their number."""
    return SCALE.guess_sigma / math.sqrt(weights.sum() / len(weights)) if len(weights) else SCALE.guess_sigma
