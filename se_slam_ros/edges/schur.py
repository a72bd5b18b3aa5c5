"""The residuals of one edgemap in its views, and the Schur complement of its edgepoints (paper, section VIII-A).

Views that share a pose follow each other: a corner is seen twice from each, across each of its two edges.

The block of two views is one weighted sum over the edgepoints of their two pose Jacobians, which takes a third of the
products of the general form. Weights are Cauchy's. That on alpha is too, since an edge that splits in two moves in the
host alone, and would pull the pose along.
"""

from typing import Any, NamedTuple

import numpy as np

from se_slam_ros.edges.blocks import BLOCK, one, put, three
from se_slam_ros.edges.matching import Motion, rotate, single, stepped
from se_slam_ros.edges.observations import (
    ALPHA,
    ALPHA_WEIGHT,
    BEARING,
    MEASURED_RHO,
    MEASURED_WEIGHT,
    PLANE,
    RHO,
    SIGMA,
    STEP,
    WEIGHT,
    Observations,
)
from se_slam_ros.jit import f32, inline, kernel, part
from se_slam_ros.tuning import BUNDLE

ROUNDING = 3e-7  # that float32 may lose of a sum. The diagonal gains as much, so that Y stays positive.

# Rows of a block's Jacobian, after the twist's six, and of its edgepoints' 2x2 systems.
D_RHO = 6
D_ALPHA = 7
ERROR = 8
CLEAR = 9
RHO_RHO, RHO_ALPHA, ALPHA_ALPHA, G_RHO, G_ALPHA, RHO_CLEAR = range(6)

Six = tuple[Any, ...]


class Weights(NamedTuple):
    width: float  # of the robust weight, in sigmas
    rho: float  # the typical inverse depth
    damping: float  # on a step in rho as large as that and its own together


@part
def marginalise(seen: Observations, poses: np.ndarray, weights: Weights) -> tuple[np.ndarray, np.ndarray]:
    """The information matrix Y and vector y on the twists of the views' relative poses (eqs. 25 to 27)."""
    Y = np.zeros((6 * len(poses), 6 * len(poses)))
    y = np.zeros(6 * len(poses))
    views = seen.planes.shape[1]
    systems = np.empty(6 * BLOCK, np.float32)
    kept = np.empty(BLOCK, np.float32)
    jacobians = np.empty((views, 10 * BLOCK), np.float32)
    sums = np.empty((6, 6))
    sharing = views // len(poses)
    for block, reach in enumerate(seen.reach):
        count = _columns(seen, block)
        _start_systems(count, seen.host[block], weights, systems)
        for view in range(reach):
            T = poses[view // sharing]
            block_jacobian(count, seen.host[block], seen.planes[block, view], T, weights.width, jacobians[view])
            _add_view(count, jacobians[view], systems)
        _factorise(count, systems)
        for view in range(reach):
            at = 6 * (view // sharing)
            _whiten(count, jacobians[view], systems, y[at:])
            for other in range(view + 1):
                _sum_pair(count, jacobians[view], jacobians[other], view == other, kept, sums)
                _add_pair(sums, view == other, at, 6 * (other // sharing), Y)
    return Y, y


@kernel
def back_substitute(seen: Observations, poses: np.ndarray, weights: Weights, twists: np.ndarray) -> None:
    """Move rho and alpha to their optimum for poses that have moved by `twists` (eq. 23), and find rho's sigma."""
    jacobian = np.empty(10 * BLOCK, np.float32)
    systems = np.empty(6 * BLOCK, np.float32)
    sharing = seen.planes.shape[1] // len(poses)
    for block, reach in enumerate(seen.reach):
        count = _columns(seen, block)
        _start_systems(count, seen.host[block], weights, systems)
        for view in range(reach):
            block_jacobian(
                count, seen.host[block], seen.planes[block, view], poses[view // sharing], weights.width, jacobian
            )
            _move_errors(count, jacobian, twists[view // sharing])
            _add_view(count, jacobian, systems)
        _step_edgepoints(count, systems, f32(weights.rho), seen.host[block])


@kernel
def errors(seen: Observations, poses: np.ndarray, stride: int) -> np.ndarray:
    """The size in sigmas of the residuals of every `stride`-th edgepoint."""
    views = seen.planes.shape[1]
    count = 0
    result = np.empty(views * len(seen.host) * (BLOCK // stride + 1), np.float32)
    for block, reach in enumerate(seen.reach):
        for view in range(reach):
            host = seen.host[block]
            planes = seen.planes[block, view]
            T = single(poses[view // (views // len(poses))])
            for k in range(0, _columns(seen, block), stride):
                x, y, z, nearer = _in_view(host, k, T)
                nx, ny, nz = three(planes, PLANE, k)
                result[count] = abs(nx * x + ny * y + nz * z) * nearer * one(planes, WEIGHT, k)
                count += one(planes, WEIGHT, k) > 0
    return result[:count]


@inline
def _columns(seen: Observations, block: int) -> int:
    """Those that are in use, in whole runs of the vectorised loops. Junctions fill a seventh of their one block."""
    return min((len(seen.order) - block * BLOCK + 31) & -32, BLOCK)


@inline
def _in_view(host: np.ndarray, k: int, T: Motion) -> tuple[float, float, float, float]:
    """An edgepoint's position times its inverse depth, and one over the length of that."""
    bx, by, bz = three(host, BEARING, k)
    ax, ay, az = three(host, STEP, k)
    rho = one(host, RHO, k)
    alpha = one(host, ALPHA, k)
    x, y, z = rotate(T, bx + alpha * ax, by + alpha * ay, bz + alpha * az)
    x, y, z = x + T[0][3] * rho, y + T[1][3] * rho, z + T[2][3] * rho
    return x, y, z, f32(1) / np.sqrt(x * x + y * y + z * z + f32(1e-12))


@part
def block_jacobian(
    count: int, host: np.ndarray, planes: np.ndarray, pose: np.ndarray, width: float, out: np.ndarray
) -> None:
    """Weighted residuals (eq. 3) of one block in one view, and their derivatives by twist, rho and alpha."""
    T = single(pose)
    tx, ty, tz = T[0][3], T[1][3], T[2][3]
    for k in range(count):
        x, y, z, nearer = _in_view(host, k, T)
        nx, ny, nz = three(planes, PLANE, k)
        rho = one(host, RHO, k)
        gain = nearer * one(planes, WEIGHT, k)
        nx, ny, nz = nx * gain, ny * gain, nz * gain
        error = nx * x + ny * y + nz * z
        root = f32(1) / np.sqrt(f32(1) + error * error * f32(1 / width**2))
        radial = error * nearer * nearer
        gx, gy, gz = (nx - radial * x) * root, (ny - radial * y) * root, (nz - radial * z) * root
        d_rho = gx * tx + gy * ty + gz * tz
        ax, ay, az = rotate(T, *three(host, STEP, k))
        sideways = tx * tx + ty * ty + tz * tz - ((x * tx + y * ty + z * tz) * nearer) ** 2
        clear = max(d_rho * d_rho - f32(BUNDLE.normal_noise**2) * sideways * (gx * gx + gy * gy + gz * gz), f32(0))
        put(out, 0, k, (gx * rho, gy * rho, gz * rho, y * gz - z * gy, z * gx - x * gz, x * gy - y * gx))
        put(out, D_RHO, k, (d_rho, gx * ax + gy * ay + gz * az, error * root, clear))


@inline
def _start_systems(count: int, host: np.ndarray, weights: Weights, systems: np.ndarray) -> None:
    """The prior on alpha (eq. 4), a sensor's on rho, and a damping of rho that keeps each 2x2 block invertible.

    Unlike the paper's, the prior is robust: when the views agree, it is the host's own measurement that is wrong.
    """
    noise = f32(weights.width / BUNDLE.robust_width)  # the edges' residuals are so much smaller than their sigmas
    for k in range(count):
        on_alpha = one(host, ALPHA_WEIGHT, k) ** 2
        alpha = one(host, ALPHA, k)
        zero = f32(0)
        on_alpha /= f32(1) + on_alpha * alpha**2 * f32(1 / weights.width**2)
        on_rho = f32(weights.damping) / (f32(weights.rho) + one(host, RHO, k)) ** 2
        by_sensor = (noise * one(host, MEASURED_WEIGHT, k)) ** 2
        offset = one(host, RHO, k) - one(host, MEASURED_RHO, k)
        by_sensor /= f32(1) + by_sensor * offset**2 * f32(1 / weights.width**2)
        put(systems, RHO_RHO, k, (on_rho + by_sensor, zero, on_alpha, by_sensor * offset, on_alpha * alpha, by_sensor))


@inline
def _add_view(count: int, jacobian: np.ndarray, systems: np.ndarray) -> None:
    for k in range(count):
        d_rho, d_alpha, error = three(jacobian, D_RHO, k)
        terms = d_rho**2, d_rho * d_alpha, d_alpha**2, d_rho * error, d_alpha * error, one(jacobian, CLEAR, k)
        put(systems, 0, k, _plus(_six(systems, k), f32(1), terms))


@inline
def _factorise(count: int, systems: np.ndarray) -> None:
    """Each edgepoint's 2x2 block L Lᵀ becomes L⁻¹, and its gradient L⁻¹ g."""
    for k in range(count):
        rho_rho, rho_alpha, alpha_alpha, g_rho, g_alpha, _ = _six(systems, k)
        first = f32(1) / np.sqrt(rho_rho)
        second = f32(1) / np.sqrt(alpha_alpha - (rho_alpha * first) ** 2)
        mixed = -rho_alpha * first * first * second
        put(systems, 0, k, (first, mixed, second, first * g_rho, mixed * g_rho + second * g_alpha))


@inline
def _whiten(count: int, jacobian: np.ndarray, factorised: np.ndarray, y: np.ndarray) -> None:
    """Multiply a view's derivatives by rho and alpha by L⁻¹, and add the view's part of y."""
    sums = _zeros()
    for k in range(count):
        first, mixed, second, g_rho, g_alpha, _ = _six(factorised, k)
        d_rho, d_alpha, error = three(jacobian, D_RHO, k)
        d_alpha = mixed * d_rho + second * d_alpha
        d_rho = first * d_rho
        put(jacobian, D_RHO, k, (d_rho, d_alpha))
        sums = _plus(sums, error - d_rho * g_rho - d_alpha * g_alpha, _six(jacobian, k))
    for axis in range(6):
        y[axis] += sums[axis]


@inline
def _sum_pair(count: int, ours: np.ndarray, theirs: np.ndarray, same: bool, kept: np.ndarray, sums: np.ndarray) -> None:
    """The 6x6 block of two whitened views. Each edgepoint adds its two Jacobians' product, times one number."""
    own = f32(1 + ROUNDING) if same else f32(0)
    for k in range(count):
        kept[k] = own - one(ours, D_RHO, k) * one(theirs, D_RHO, k) - one(ours, D_ALPHA, k) * one(theirs, D_ALPHA, k)
    for row in range(0, 6, 2):  # twelve sums stay in registers
        upper = lower = _zeros()
        for k in range(count):
            upper = _plus(upper, kept[k] * one(ours, row, k), _six(theirs, k))
            lower = _plus(lower, kept[k] * one(ours, row + 1, k), _six(theirs, k))
        for column in range(6):
            sums[row, column] = upper[column]
            sums[row + 1, column] = lower[column]


@inline
def _add_pair(sums: np.ndarray, same: bool, row: int, column: int, Y: np.ndarray) -> None:
    for a in range(6):
        for b in range(6):
            term = sums[a, b] * (0.5 + ROUNDING * (a == b) if same else 1.0)
            Y[row + a, column + b] += term
            Y[column + b, row + a] += term


@inline
def _move_errors(count: int, jacobian: np.ndarray, twist: np.ndarray) -> None:
    vx, vy, vz, wx, wy, wz = f32(twist[0]), f32(twist[1]), f32(twist[2]), f32(twist[3]), f32(twist[4]), f32(twist[5])
    for k in range(count):
        a, b, c, d, e, f = _six(jacobian, k)
        jacobian[ERROR * BLOCK + k] += a * vx + b * vy + c * vz + d * wx + e * wy + f * wz


@inline
def _step_edgepoints(count: int, systems: np.ndarray, rho_typical: float, host: np.ndarray) -> None:
    for k in range(count):
        rho_rho, rho_alpha, alpha_alpha, g_rho, g_alpha, clear = _six(systems, k)
        reduced = rho_rho - rho_alpha**2 / alpha_alpha
        rho = one(host, RHO, k)
        sigma = f32(1) / np.sqrt(reduced * clear / rho_rho + f32(1) / rho_typical**2)
        moved = stepped(rho, (rho_alpha / alpha_alpha * g_alpha - g_rho) / reduced, sigma)
        put(host, RHO, k, (moved, one(host, ALPHA, k) - (g_alpha + rho_alpha * (moved - rho)) / alpha_alpha))
        host[SIGMA * BLOCK + k] = sigma


@inline
def _six(block: np.ndarray, k: int) -> Six:
    return three(block, 0, k) + three(block, 3, k)


@inline
def _zeros() -> Six:
    return f32(0), f32(0), f32(0), f32(0), f32(0), f32(0)


@inline
def _plus(sums: Six, gain: float, terms: Six) -> Six:
    a, b, c, d, e, f = sums
    (A, B, C, D, E, F) = terms
    return a + gain * A, b + gain * B, c + gain * C, d + gain * D, e + gain * E, f + gain * F
