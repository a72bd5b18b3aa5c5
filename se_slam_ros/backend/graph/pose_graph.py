"""Gauss-Newton and marginalisation without edgepoints (paper, sections VIII-B and E).

Poses are ordered to keep the system in a narrow band, which LAPACK's banded Cholesky factorises. It replaces the
paper's sparse one, which SciPy lacks, and is fast on the dense graph of a room.
"""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.linalg.lapack import dpbtrf, dpbtrs, dtbtrs
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import reverse_cuthill_mckee

from se_slam_ros.backend.graph.jacobians import absolute_offsets, add_to_band, band_width, stepped_poses
from se_slam_ros.backend.graph.keyframe import Keyframe
from se_slam_ros.backend.graph.scale import LogScale
from se_slam_ros.backend.graph.variables import Parameters, Variable
from se_slam_ros.geometry import se3
from se_slam_ros.tuning import GRAPH

GAUGE_INFORMATION = 1e10
DAMPING = (1e-12, 1e-9, 1e-6, 1e-3)  # of the diagonal; the first only takes up a gauge that nothing fixes
STEP_SHARES = (1.0, 0.3, 0.1, 0.02, 0.0)
FEW_POSES = 48  # up to here the order does not matter


class Factor(Protocol):
    @property
    def variables(self) -> Sequence[Variable]: ...

    def normal_equations(self) -> tuple[np.ndarray, np.ndarray]:
        """H and g on the steps of its variables."""


@dataclass(eq=False)
class AbsolutePrior:
    """What marginalised factors say of the variables that remain (eq. 44), about where those were when it was made."""

    keyframes: list[Keyframe]
    parameters: list[Parameters]
    Y: np.ndarray
    y: np.ndarray

    def __post_init__(self) -> None:
        self.anchors = _poses(self.keyframes)
        self._values = _values(self.parameters)
        self._log_scale = next((6 * at for at, block in enumerate(self.parameters) if isinstance(block, LogScale)), -1)

    @property
    def variables(self) -> list[Variable]:
        return [*self.keyframes, *self.parameters]

    def normal_equations(self) -> tuple[np.ndarray, np.ndarray]:
        offsets, jacobian = absolute_offsets(
            _poses(self.keyframes), self.anchors, _values(self.parameters) - self._values, self._log_scale
        )
        return jacobian.T @ (self.Y @ jacobian), jacobian.T @ (self.y + self.Y @ offsets)


def held_near(parameters: Parameters, sigmas: np.ndarray, centre: np.ndarray) -> AbsolutePrior:
    return AbsolutePrior([], [parameters], np.diag(sigmas**-2.0), (parameters.values - centre) / sigmas**2)


def level_gauge(keyframe: Keyframe) -> AbsolutePrior:
    """Holds a pose of a z-up map in metres, but lets the floor or gravity tilt it."""
    up = keyframe.T_map_camera[2, :3]
    Y = np.eye(6)
    Y[3:, 3:] = np.outer(up, up) + np.eye(3) * GRAPH.level_information / GAUGE_INFORMATION
    return AbsolutePrior([keyframe], [], GAUGE_INFORMATION * Y, np.zeros(6))


def pose_gauge(keyframe: Keyframe) -> AbsolutePrior:
    return AbsolutePrior([keyframe], [], GAUGE_INFORMATION * np.eye(6), np.zeros(6))


def gauge(keyframes: Sequence[Keyframe]) -> AbsolutePrior:
    """Holds the first pose, and its distance from the farthest of the others."""
    first, *others = keyframes
    second = max(others, key=lambda other: float(np.linalg.norm(other.T_map_camera[:3, 3] - first.T_map_camera[:3, 3])))
    baseline = se3.relative(second.T_map_camera, first.T_map_camera)[:3, 3]
    Y = np.zeros((12, 12))
    Y[:6, :6] = np.eye(6)
    Y[6:9, 6:9] = np.outer(baseline, baseline) / (baseline @ baseline + 1e-18)
    return AbsolutePrior([first, second], [], GAUGE_INFORMATION * Y, np.zeros(12))


def solve(
    factors: Sequence[Factor], free: Iterable[Variable], iterations: int = 1, cost: Callable[[], float] | None = None
) -> None:
    """Gauss-Newton on the `free` variables; the others are held. A step is shortened until it lowers `cost`."""
    slots = _slots(factors, free)
    places = _places(factors, slots)
    keyframes, parameters = _by_kind(slots)
    rows = [slots[keyframe] for keyframe in keyframes]
    block_rows = [slots[block] for block in parameters]
    scale_rows = [slots[block] for block in parameters if isinstance(block, LogScale)]
    least = cost() if cost else 0.0
    for remaining in reversed(range(iterations if slots else 0)):
        band, gradient = _assemble(places, (factor.normal_equations() for factor in factors), len(slots))
        step = -dpbtrs(_factorise(band), gradient, lower=True)[0].reshape(-1, 6)
        if not np.isfinite(step).all():
            break
        poses = _poses(keyframes)
        values = _values(parameters).reshape(-1, 6)
        for share in STEP_SHARES:
            for keyframe, T in zip(keyframes, stepped_poses(poses, share * step[rows]), strict=True):
                keyframe.T_map_camera = T.copy()
            for block, stepped in zip(parameters, values + share * step[block_rows], strict=True):
                block.values = stepped
            if not cost or (reached := cost()) <= least:
                break
        if not remaining:
            break
        least = reached if cost else 0.0
        turn = np.abs(step[rows, 3:]).max(initial=0)
        growth = np.abs(step[scale_rows, 0]).max(initial=0)
        if share * max(turn, growth**2) < GRAPH.converged:  # a linear step misses a change of scale by its square
            break


def marginalise(factors: Sequence[Factor], dropped: Iterable[Variable], kept: Iterable[Variable]) -> AbsolutePrior:
    """Fuse factors into one prior on the `kept` poses, by the Schur complement of the `dropped`. Others are held."""
    inner = _slots(factors, dropped)
    keyframes, parameters = _by_kind(_slots(factors, kept))
    outer = {variable: slot for slot, variable in enumerate([*keyframes, *parameters])}
    systems = [factor.normal_equations() for factor in factors]
    size = 6 * len(inner)
    total = 6 * (len(inner) + len(outer))
    both = inner | {keyframe: len(inner) + slot for keyframe, slot in outer.items()}
    border = np.zeros((total + 6, total - size + 1))  # [H g] in the columns of the kept; held poses fill the last rows
    for factor, (H, g) in zip(factors, systems, strict=True):
        starts = np.array([6 * both.get(keyframe, len(both)) for keyframe in factor.variables], np.int64)
        rows = np.add.outer(starts, np.arange(6)).ravel()
        is_kept = (size <= rows) & (rows < total)
        if is_kept.any():
            border[np.ix_(rows, rows[is_kept] - size)] += H[:, is_kept]
        border[rows, -1] += g
    reduced = border[size:total]
    if inner:
        factorised = _factorise(_assemble(_places(factors, inner), systems, len(inner))[0])
        coupled = np.append(border[:size, :-1].any(axis=0), True)
        whitened = np.zeros((size, border.shape[1]))
        whitened[:, coupled] = dtbtrs(factorised, border[:size, coupled], uplo="L")[0]
        reduced = reduced - whitened[:, :-1].T @ whitened
    Y = reduced[:, :-1]
    return AbsolutePrior(keyframes, parameters, (Y + Y.T) / 2, reduced[:, -1].copy())


def _poses(keyframes: Sequence[Keyframe]) -> np.ndarray:
    return np.array([keyframe.T_map_camera for keyframe in keyframes]).reshape(-1, 4, 4)


def _values(parameters: Sequence[Parameters]) -> np.ndarray:
    return np.array([block.values for block in parameters], float).ravel()


def _by_kind(variables: Collection[Variable]) -> tuple[list[Keyframe], list[Parameters]]:
    return [v for v in variables if isinstance(v, Keyframe)], [v for v in variables if isinstance(v, Parameters)]


def _slots(factors: Sequence[Factor], variables: Iterable[Variable]) -> dict[Variable, int]:
    """A place in the system for each of these variables that some factor measures."""
    measured = {keyframe for factor in factors for keyframe in factor.variables}
    ordered = sorted(measured.intersection(variables), key=lambda variable: variable.id)
    slots = {keyframe: slot for slot, keyframe in enumerate(ordered)}
    if len(ordered) <= FEW_POSES:
        return slots
    pairs = [(row, slots[k]) for row, factor in enumerate(factors) for k in factor.variables if k in slots]
    incidence = csr_matrix((np.ones(len(pairs)), tuple(np.array(pairs).T)))
    order = reverse_cuthill_mckee((incidence.T @ incidence).tocsr(), symmetric_mode=True)
    return {ordered[index]: slot for slot, index in enumerate(order)}


def _places(factors: Sequence[Factor], slots: dict[Variable, int]) -> list[np.ndarray]:
    return [np.array([slots.get(keyframe, -1) for keyframe in factor.variables], np.int64) for factor in factors]


def _assemble(
    places: list[np.ndarray], systems: Iterable[tuple[np.ndarray, np.ndarray]], size: int
) -> tuple[np.ndarray, np.ndarray]:
    band = np.zeros((6 * size, 6 * max(map(band_width, places))))
    gradient = np.zeros(6 * size)
    for place, (H, g) in zip(places, systems, strict=True):
        add_to_band(band, gradient, place, H, g)
    return band, gradient


def _factorise(band: np.ndarray) -> np.ndarray:
    diagonal = band[:, 0].copy()
    for damping in DAMPING:
        band[:, 0] = diagonal * (1 + damping) + 1e-6
        factor, failure = dpbtrf(band.T, lower=True)
        if not failure:
            return np.asarray(factor)
    return np.sqrt(np.abs(diagonal) + 1)[None] * 1e3  # beyond repair: a step of next to nothing
