"""One step of edge tracking: align coarse to fine, associate, and carry the depths over (paper, sections V and VI)."""

import math
from collections.abc import Sequence

import numpy as np

from se_slam_ros.edges import depth as depths
from se_slam_ros.edges.alignment import (
    ANY_LIGHT,
    EQUAL_WEIGHTS,
    NO_PRIOR,
    Alignment,
    PosePrior,
    align,
    chi_squares,
    match_nearest,
)
from se_slam_ros.edges.association import associate
from se_slam_ros.frontend.frame import Frame
from se_slam_ros.frontend.large_step import StepSeed, seed_step
from se_slam_ros.frontend.shutter import SkewFit, without_skew
from se_slam_ros.geometry import se3
from se_slam_ros.jit import quick
from se_slam_ros.messages import SIGMA
from se_slam_ros.tuning import FUSION, MATCHING, SHUTTER, TRACKING


class Aligner:
    """The alignment of one frame to the next, from whichever guesses and levels it takes."""

    def __init__(self, old: Frame, new: Frame, prior: PosePrior = NO_PRIOR, seed: StepSeed | None = None) -> None:
        """The `prior` is a sensor's."""
        self.depth = seed.depth if seed else old.depth
        self.old = old.levels
        self.new = new.levels
        self.top = len(old.levels) - 1
        self.prior = seed.pose if seed else prior
        self.photometric_gate = 1.0
        self._age = old.age
        self._weights = _weights_by_age(old.age) if prior is NO_PRIOR else EQUAL_WEIGHTS  # or the sensor chooses
        self.depths = [depths.smoothed(old.edgemap.points, self.depth)]

    def from_guess(self, T: np.ndarray, top: int = 0) -> Alignment:
        T = self.align_coarse(T, range(top, 0, -1), self.photometric_gate).T if top else T
        cauchy_widths = (2.0, 1.2, 0.8) if top else (3.0, 1.5, 0.8)
        return self._align(
            0,
            T,
            cauchy_widths,
            self.photometric_gate,
            (TRACKING.coarse_edgepoints, TRACKING.coarse_edgepoints, MATCHING.sample),
        )

    def retry_ignoring_brightness(
        self, best: Alignment, T: np.ndarray, top: int = 0, min_ratio: float = TRACKING.good_inlier_ratio
    ) -> Alignment:
        """`best`, unless it fails only because the light has changed."""
        if best.inlier_ratio < TRACKING.min_inlier_ratio:
            self.photometric_gate = ANY_LIGHT
            if (relit := self.from_guess(T, top)).inlier_ratio > min_ratio:
                return relit
            self.photometric_gate = 1.0
        return best

    def align_coarse(self, T: np.ndarray, levels: range, photometric_gate: float) -> Alignment:
        for level in levels:
            cauchy_widths = (
                (4.0, 2.0, 1.5) if level == levels[0] > 0 else (3.0, 1.5) if level == levels[0] else (2.0, 1.2)
            )
            found = self._align(
                level, T, cauchy_widths, photometric_gate, [TRACKING.coarse_edgepoints] * len(cauchy_widths)
            )
            T = found.T
        return found

    def votes(self, T: np.ndarray, T_other: np.ndarray) -> tuple[int, int]:
        """In how many parts of the image one pose fits clearly more trusted edges than another, and clearly fewer."""
        old, new = self.old[0], self.new[0]
        chosen = np.flatnonzero(self._age >= FUSION.voting_age)[:: max(1, len(old) // MATCHING.sample)].copy()
        fits = []
        for pose in (T, T_other):
            matches = match_nearest(
                old.points, chosen, self.depths[0], pose, new.points, new.lookup, new.camera.lens, 1.0
            )
            fits.append(chi_squares(old.points, chosen, self.depths[0], pose, new.points, matches) < 1)
        parts = (old.points["u"][chosen] * (FUSION.voting_columns / old.camera.width)).astype(int)
        ours, theirs = (np.bincount(parts, fit, FUSION.voting_columns) for fit in fits)
        voting = np.maximum(ours, theirs) > FUSION.voting_inliers
        won = np.sum(voting & (ours > FUSION.voting_lead * theirs))
        lost = np.sum(voting & (theirs > FUSION.voting_lead * ours))
        return int(won), int(lost)

    def _align(
        self, level: int, T: np.ndarray, cauchy_widths: Sequence[float], photometric_gate: float, counts: Sequence[int]
    ) -> Alignment:
        for fine in range(len(self.depths) - 1, level):
            self.depths.append(
                depths.handed_down(
                    self.old[fine].points, self.old[fine].lookup, self.depths[fine], self.old[fine + 1].points
                )
            )
        old = self.old[level]
        depth = self.depths[level]
        strides = [max(1, len(old) // count) for count in counts]
        weights = EQUAL_WEIGHTS if level else self._weights
        return align(
            old,
            depth,
            self.new[level],
            T,
            cauchy_widths,
            photometric_gate=photometric_gate,
            stride=strides,
            prior=self.prior,
            weights=weights,
        )


@quick
def _weights_by_age(age: np.ndarray) -> np.ndarray:
    """Edges that have long agreed with a static world outvote those of a person who walks in. The mean is 1."""
    weights = np.empty(len(age), np.float32)
    total = 0.0
    for i in range(len(age)):
        weights[i] = min(age[i], TRACKING.trusted_age) + 1
        total += weights[i]
    for i in range(len(age)):
        weights[i] *= len(age) / total
    return weights


def track_frame(
    old: Frame,
    new: Frame,
    T_guess: np.ndarray,
    min_ratio: float = TRACKING.min_inlier_ratio,
    prior: PosePrior = NO_PRIOR,
) -> Alignment | None:
    """Give `new` its pose, matches and depths from `old` and a guess of T_new_old. None if it cannot be tracked."""
    if min(len(old.edgemap), len(new.edgemap)) < TRACKING.min_inliers:
        return None
    aligner = Aligner(old, new, prior)
    found = _search(old, aligner, T_guess)
    fits = _is_beyond_chance(found, pixels_between(T_guess, found.T, old), min_ratio)
    if not fits or _outruns_guessed_depths(found, old):
        needed = max(_seeded_inlier_ratio(old, new, min_ratio), 0.9 * found.inlier_ratio if fits else 0.0)
        if seeded := _from_corners(old, new, found.T, needed):
            aligner, found = seeded
        elif not fits:
            return None
    return found._replace(T=propagate(old, new, aligner, found.T))


def _search(old: Frame, aligner: Aligner, T_guess: np.ndarray) -> Alignment:
    """Near the guess. If that fits poorly, on the coarse levels too, and in another light."""
    best = aligner.from_guess(T_guess)
    is_near = pixels_between(T_guess, best.T, old) < TRACKING.near_guess
    if best.inlier_ratio > (TRACKING.good_inlier_ratio if is_near else TRACKING.far_inlier_ratio):
        return best
    for widely in (False, True):
        if widely and best.inlier_ratio > TRACKING.good_inlier_ratio:
            break
        tried = (
            aligner.align_coarse(T, range(aligner.top, 0, -1) or range(1), 2.0)
            for T in _guesses(T_guess, widely, best.inlier_ratio)
        )
        T_coarse = max(tried, key=lambda found: found.inliers).T
        best = max(best, aligner.from_guess(T_coarse), key=lambda found: found.inliers)
    return aligner.retry_ignoring_brightness(best, T_guess, aligner.top)


def _is_beyond_chance(found: Alignment, pixels_from_guess: float, min_ratio: float) -> bool:
    """The farther a pose is from the guess, the more poses have had their chance, and the more it has to show."""
    needed = min_ratio * min(0.7 + pixels_from_guess / 130, 1.3)
    return found.inlier_ratio >= needed and found.inliers >= TRACKING.min_inliers


def _outruns_guessed_depths(found: Alignment, old: Frame) -> bool:
    parallax = math.hypot(*found.T[:3, 3].tolist()) * depths.typical(old.depth)
    return parallax > TRACKING.wide_parallax and found.inlier_ratio < TRACKING.good_inlier_ratio


def _seeded_inlier_ratio(old: Frame, new: Frame, min_ratio: float) -> float:
    """What confirms a pose from corners. At a video's rate, a poor fit is blur, and a sharp image comes soon."""
    may_wait = abs(new.dejittered_ns - old.dejittered_ns) < TRACKING.sparse_ns * abs(new.number - old.number)
    return min_ratio if may_wait else min(min_ratio, TRACKING.seeded_inlier_ratio)


def _from_corners(old: Frame, new: Frame, T_guess: np.ndarray, min_ratio: float) -> tuple[Aligner, Alignment] | None:
    if not (seed := seed_step(old, new, T_guess)):
        return None
    aligner = Aligner(old, new, seed=seed)
    found = aligner.from_guess(seed.pose.T)
    found = aligner.retry_ignoring_brightness(found, seed.pose.T, min_ratio=2 * found.inlier_ratio)
    return (aligner, found) if found.inlier_ratio >= min_ratio and found.inliers >= TRACKING.min_inliers else None


def propagate(
    old: Frame, new: Frame, aligner: Aligner, T_new_old: np.ndarray, refine: bool = True, min_rho: float = 0.0
) -> np.ndarray:
    """Give `new` the pose that was found, with its matches and depths. Returns that pose without the shutter's skew."""
    new.matches = associate(old.levels[0], aligner.depths[0], new.levels[0], T_new_old, aligner.photometric_gate)
    T_new_old = _undo_rolling_shutter(old, aligner, new, T_new_old, refine)
    new.move_from(old, T_new_old)
    new.depth = carried_depth(old, aligner.depth, new, new.matches)
    new.age = _aged(old.age, new.matches, new.depth)
    depths.guess_unknown(new.edgemap.points, new.depth, max(depths.typical(aligner.depth), min_rho))
    return T_new_old


@quick
def _aged(age: np.ndarray, matches: np.ndarray, depth: np.ndarray) -> np.ndarray:
    """One more than that of each match. It is zero where the match is missing, or fails the depth filter."""
    result = np.empty(len(matches), np.uint8)
    for i, j in enumerate(matches):
        result[i] = min(age[j] + 1, 255) if depth[SIGMA, i] < np.inf else 0
    return result


def _undo_rolling_shutter(old: Frame, aligner: Aligner, new: Frame, T_new_old: np.ndarray, refine: bool) -> np.ndarray:
    """Correct the edgemap of `new`, which has its matches. Returns the pose between the two corrected edgemaps."""
    shutter = new.shutter
    seconds = (new.dejittered_ns - old.dejittered_ns) / 1e9
    if not (shutter.measuring or shutter.readout):
        return T_new_old
    if abs(seconds) < max(abs(shutter.readout), SHUTTER.min_readout):  # no image follows so soon: a stamp was late
        if shutter.readout:
            new.skew = old.skew
            new.edgemap = without_skew(new.levels[0], old.skew)
        return T_new_old
    if refine:
        fit = SkewFit(old.edgemap, aligner.depths[0], new.levels[0], new.matches, T_new_old, old.skew, aligner.prior)
        if shutter.measuring:
            seen = _turn_rate(se3.exp(fit.free_twist) @ T_new_old, old, seconds)
            shutter.measure(old.dejittered_ns, new.dejittered_ns, seen, fit.free_skew - old.skew)
    if not shutter.readout:
        return T_new_old
    twist = np.zeros(6)
    between = shutter.readout * _turn_rate(T_new_old, old, seconds)  # the skew halfway there
    twist, new.skew = fit.step(between + (between - old.skew) / 2) if refine else (twist, between)
    new.edgemap = without_skew(new.levels[0], new.skew)
    return se3.exp(twist) @ T_new_old


def _turn_rate(T_new_old: np.ndarray, old: Frame, seconds: float) -> np.ndarray:
    x, y, _, pitch, yaw, roll = se3.log(T_new_old).tolist()
    rho = depths.typical(old.depth)
    return np.array([pitch - rho * y, yaw + rho * x, roll]) / -seconds  # a shift skews much as a turn does


def carried_depth(old: Frame, depth: np.ndarray, new: Frame, matches: np.ndarray) -> np.ndarray:
    """The depths of `new`, from the `depth` of an earlier frame that `matches` lead to."""
    T_new_old = se3.relative(new.T_segment_camera, old.T_segment_camera)
    return depths.carry(new.edgemap.points, matches, old.edgemap.points, depth, T_new_old)


def pixels_between(a: np.ndarray, b: np.ndarray, frame: Frame) -> float:
    x, y, z, *turn = se3.log(se3.product(a, se3.inverse(b))).tolist()
    return frame.edgemap.camera.fx * (math.hypot(x, y, z) * depths.typical(frame.depth) + math.hypot(*turn))


def _guesses(T_guess: np.ndarray, widely: bool, inlier_ratio: float) -> list[np.ndarray]:
    """Poses for the coarsest level to start from: the last motion; then none; and, when all but lost, turns."""
    if not widely:
        return [T_guess]
    turns = TRACKING.search_angle * np.vstack([np.eye(6)[3:], -np.eye(6)[3:]])
    return [np.eye(4), *(se3.exp(turn) @ T_guess for turn in turns if inlier_ratio < 1.3 * TRACKING.min_inlier_ratio)]
