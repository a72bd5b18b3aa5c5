"""Edge tracking: the pose that lays edgepoints of known depth onto another edgemap (paper, section V)."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from se_slam_ros.edges.depth import typical
from se_slam_ros.edges.edgemap import Edgemap
from se_slam_ros.edges.least_squares import covariance_of, newton_step, outer_sums
from se_slam_ros.edges.lookup import look_up_all
from se_slam_ros.edges.matching import agreement, appearance_distance, expect_walks, predict, residual, single, walk
from se_slam_ros.geometry.camera import Lens, is_in_image
from se_slam_ros.geometry.se3 import exp, inverse, log, product
from se_slam_ros.jit import f32, i64, kernel, part
from se_slam_ros.lanes import LANES, counting_from, filled, gather, load, store, sum_of, where
from se_slam_ros.messages import NO_MATCH, RHO, SIGMA
from se_slam_ros.tuning import MATCHING

ANY_LIGHT = 100.0  # a photometric gate that lets any gradient and intensity pass
_BEARING, _RHO, _SIGMA, _PLANE, _VARIANCE, _WEIGHT = 0, 3, 4, 5, 8, 9  # rows of `gather_pairs`
_NO_PAIR = 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0, 0.0  # in those rows: finite, and of no weight
EQUAL_WEIGHTS = np.empty(0, np.float32)
RESIDUAL = 6  # the row after the twist's six


class PosePrior(NamedTuple):
    """A prior term on the pose, as other sensors give it."""

    T: np.ndarray  # T_target_source
    information: np.ndarray  # (6, 6)


NO_PRIOR = PosePrior(np.eye(4), np.zeros((6, 6)))


class Alignment(NamedTuple):
    T: np.ndarray  # T_target_source
    information: np.ndarray  # (6, 6)
    inliers: int
    visible: int  # edgepoints with a depth that fall inside the target image

    @property
    def inlier_ratio(self) -> float:
        return self.inliers / max(self.visible, 1)

    @property
    def covariance(self) -> np.ndarray:
        return covariance_of(self.information)

    def sigma_px(self, source: Edgemap, depth: np.ndarray) -> float:
        """Of the pose, as the flow of a typical edgepoint. A line or two fit many poses."""
        x, y, z, pitch, yaw, roll = self.covariance.diagonal().tolist()
        return source.camera.fx * math.sqrt(abs((x + y + z) * typical(depth) ** 2 + pitch + yaw + roll))


def align(
    source: Edgemap,
    depth: np.ndarray,
    target: Edgemap,
    T: np.ndarray,
    cauchy_widths: Sequence[float],
    *,
    photometric_gate: float = 1.0,
    stride: int | Sequence[int] = 1,
    prior: PosePrior = NO_PRIOR,
    weights: np.ndarray = EQUAL_WEIGHTS,
) -> Alignment:
    """Match and minimise in turn, from the guess `T`, once for each width in pixels of the robust weight.

    Every `stride`-th edgepoint takes part. There may be a stride for each width. The edgepoints' `weights` only
    choose among poses: in the last round all count alike, which drifts less.
    """
    seen = (target.points, target.lookup, target.camera.lens)
    strides = np.array([stride] * len(cauchy_widths) if isinstance(stride, int) else stride)
    return Alignment(
        *_align(source.points, depth, weights, strides, *seen, T, np.array(cauchy_widths), photometric_gate, prior)
    )


@kernel
def _align(
    source: np.ndarray,
    depth: np.ndarray,
    weights: np.ndarray,
    strides: np.ndarray,
    target: np.ndarray,
    lookup: np.ndarray,
    lens: Lens,
    T: np.ndarray,
    cauchy_widths: np.ndarray,
    photometric_gate: float,
    prior: PosePrior,
) -> tuple[np.ndarray, np.ndarray, int, int]:
    for round_, width in enumerate(cauchy_widths):
        chosen = np.empty(len(source) // strides[round_] + 1, np.int64)
        count = 0
        for i in range(0, len(source), strides[round_]):
            chosen[count] = i
            count += depth[SIGMA, i] < np.inf
        chosen = chosen[:count]
        matches = match_nearest(source, chosen, depth, T, target, lookup, lens, photometric_gate)
        is_last = round_ == len(cauchy_widths) - 1
        pairs = gather_pairs(source, chosen, depth, weights[:0] if is_last else weights, target, matches)
        T, information = fit_pose(pairs, np.float64(lens.fx), T, width, i64(2), prior)
    inliers, visible = count_inliers(source, chosen, depth, T, target, matches, lens)
    return T, information, inliers, visible


@kernel
def match_nearest(
    source: np.ndarray,
    chosen: np.ndarray,
    depth: np.ndarray,
    T: np.ndarray,
    target: np.ndarray,
    lookup: np.ndarray,
    lens: Lens,
    photometric_gate: float,
) -> np.ndarray:
    """For each chosen edgepoint, the one nearest to its projection that passes the gates."""
    motion = single(T)
    rho = np.empty(len(chosen), np.float32)
    for k, i in enumerate(chosen):
        rho[k] = depth[RHO, i]
    matches = look_up_all(source, chosen, rho, T, lens, lookup)
    for k in range(0, len(chosen), LANES):
        expect_walks(target, matches, k)
        point = gather(source, load(chosen, k))
        j, distance = walk(target, load(matches, k), predict(point, load(rho, k), motion), filled(0.0))
        match = gather(target, j)
        alike = (agreement(point, motion, match) > MATCHING.min_cosine) & (
            appearance_distance(point, match) < photometric_gate
        )
        store(matches, k, where(alike & (distance < np.inf), j, NO_MATCH))
    return matches


@kernel
def overlap(
    source: np.ndarray, depth: np.ndarray, T: np.ndarray, target: np.ndarray, lookup: np.ndarray, lens: Lens
) -> float:
    """Of a sample of edgepoints, in a target that may be lit a little differently."""
    sample = np.arange(0, len(source), 8)
    found = 0
    for match in match_nearest(source, sample, depth, T, target, lookup, lens, 2.0):
        found += match != NO_MATCH
    return found / max(len(sample), 1)


@kernel
def gather_pairs(
    source: np.ndarray,
    chosen: np.ndarray,
    depth: np.ndarray,
    weights: np.ndarray,
    target: np.ndarray,
    matches: np.ndarray,
) -> np.ndarray:
    """The pairs as flat rows, on which loops vectorise. One without a match weighs nothing."""
    pairs = np.empty((_WEIGHT + 1, len(chosen)), np.float32)
    for k in range(0, len(chosen), LANES):
        i, j = load(chosen, k), load(matches, k)
        is_matched = j != NO_MATCH
        point, match = gather(source, i), gather(target, where(is_matched, j, 0))
        weight = gather(weights, i) if len(weights) else filled(1.0)
        own = point.bx, point.by, point.bz, gather(depth[RHO], i), gather(depth[SIGMA], i)
        values = (*own, match.px, match.py, match.pz, point.sigma**2 + match.sigma**2, weight)
        for row in range(len(values)):
            store(pairs[row], k, where(is_matched, values[row], _NO_PAIR[row]))
    return pairs


@part
def weighted_jacobian(pairs: np.ndarray, T: np.ndarray, width: float, out: np.ndarray) -> None:
    """Rows of `out`: d residual / d twist (6) and the residual, each times the root of its weight."""
    (r00, r01, r02, tx), (r10, r11, r12, ty), (r20, r21, r22, tz) = single(T)
    for k in range(pairs.shape[1]):
        bx = pairs[_BEARING, k]
        by = pairs[_BEARING + 1, k]
        bz = pairs[_BEARING + 2, k]
        rho = pairs[_RHO, k]
        sigma_rho = pairs[_SIGMA, k]
        x = r00 * bx + r01 * by + r02 * bz + tx * rho
        y = r10 * bx + r11 * by + r12 * bz + ty * rho
        z = r20 * bx + r21 * by + r22 * bz + tz * rho
        nearer = f32(1) / np.sqrt(x * x + y * y + z * z)
        nx = pairs[_PLANE, k] * nearer
        ny = pairs[_PLANE + 1, k] * nearer
        nz = pairs[_PLANE + 2, k] * nearer
        error = nx * x + ny * y + nz * z
        radial = error * nearer * nearer
        gx, gy, gz = nx - radial * x, ny - radial * y, nz - radial * z
        from_depth = ((gx * tx + gy * ty + gz * tz) * sigma_rho) ** 2
        cauchy = f32(1) + error * error / (f32(width * width) + from_depth)
        root = np.sqrt(pairs[_WEIGHT, k] / ((pairs[_VARIANCE, k] + from_depth) * cauchy))
        gx, gy, gz = gx * root, gy * root, gz * root
        out[0, k], out[1, k], out[2, k] = gx * rho, gy * rho, gz * rho
        out[3, k], out[4, k], out[5, k] = y * gz - z * gy, z * gx - x * gz, x * gy - y * gx
        out[RESIDUAL, k] = error * root


@kernel
def fit_pose(
    pairs: np.ndarray,
    focal: float,
    T: np.ndarray,
    width: float,
    iterations: int,
    prior: PosePrior,
) -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Newton on the pose alone, with the matches held. Returns it and its information."""
    rows = np.empty((7, pairs.shape[1]), np.float32)
    system = np.zeros((7, 7))
    count, total = 0, f32(0)
    for k in range(pairs.shape[1]):
        count += pairs[_WEIGHT, k] > 0
        total += pairs[_RHO, k]
    if count < 12:
        return T, system[:6, :6].copy()
    damping = MATCHING.pose_damping * focal**2
    nearness = (total / count) ** 2 + 1e-12
    for _ in range(iterations):
        weighted_jacobian(pairs, T, width, rows)
        system = outer_sums(rows)
        for a in range(6):
            system[a, a] = system[a, a] * (1 + 1e-5) + damping * (nearness if a < 3 else 1.0)
        offset = log(product(T, inverse(prior.T)))
        for a in range(6):
            for b in range(6):
                system[a, b] += prior.information[a, b]
                system[a, RESIDUAL] += prior.information[a, b] * offset[b]
        T = product(exp(newton_step(system)), T)
    return T, system[:6, :6].copy()


@kernel
def chi_squares(
    source: np.ndarray, chosen: np.ndarray, depth: np.ndarray, T: np.ndarray, target: np.ndarray, matches: np.ndarray
) -> np.ndarray:
    """Each chosen edgepoint's squared residual over what its noise and its depth allow. Infinite without a match."""
    motion = single(T)
    result = np.empty(len(chosen), np.float32)
    for k in range(0, len(chosen), LANES):
        i, j = load(chosen, k), load(matches, k)
        seen = predict(gather(source, i), gather(depth[RHO], i), motion)
        error, slope = residual(seen, gather(target, where(j != NO_MATCH, j, 0)))
        allowed = MATCHING.fine_distance**2 + (slope * gather(depth[SIGMA], i)) ** 2
        store(result, k, where(j != NO_MATCH, error**2 / allowed, np.inf))
    return result


@part
def count_inliers(
    source: np.ndarray,
    chosen: np.ndarray,
    depth: np.ndarray,
    T: np.ndarray,
    target: np.ndarray,
    matches: np.ndarray,
    lens: Lens,
) -> tuple[int, int]:
    """How many of the chosen edgepoints lie on their match, and how many fall inside the image."""
    motion = single(T)
    inliers = visible = filled(0)
    for k in range(0, len(chosen), LANES):
        i, j = load(chosen, k), load(matches, k)
        is_chosen = counting_from(k) < len(chosen)
        is_matched = is_chosen & (j != NO_MATCH)
        seen = predict(gather(source, i), gather(depth[RHO], i), motion)
        error, slope = residual(seen, gather(target, where(is_matched, j, 0)))
        from_depth = min((slope * gather(depth[SIGMA], i)) ** 2, MATCHING.inlier_distance**2)
        inliers += is_matched & (error**2 < MATCHING.inlier_distance**2 + from_depth)
        visible += is_matched | is_chosen & is_in_image(lens, seen.x, seen.y, seen.z)
    return i64(sum_of(inliers)), i64(sum_of(visible))
