"""The residuals of one edgemap in its views, and the Schur complement of its edgepoints (paper, section VIII-A).

Edgepoints are handled in blocks that fit the cache, as flat float32 rows that vectorise. They are sorted by how far
they reach into the window, so a block is one of the paper's groups and touches only the views that it reaches.
"""

from typing import NamedTuple

import numpy as np

from se_slam_ros.edges.matching import single, stepped
from se_slam_ros.jit import f32, inline, kernel
from se_slam_ros.messages import NO_MATCH

BLOCK = 256
NORMAL_NOISE = 0.1  # radians; an edge this close to its epipolar line only seems to tell its depth

# Rows of `Observations.host`, of `Observations.planes[v]`, of a block's Jacobian, and of its edgepoints' 2x2 systems.
STEP, ALPHA_WEIGHT = 3, 6  # after the bearing
WEIGHT = 3  # after the plane
D_RHO, D_ALPHA, ERROR, CLEAR = 6, 7, 8, 9
RHO_RHO, RHO_ALPHA, ALPHA_ALPHA, G_RHO, G_ALPHA, RHO_CLEAR = range(6)


class Observations(NamedTuple):
    """What is measured of n edgepoints in V views, in blocks of BLOCK that are padded with zero weights."""

    host: np.ndarray  # (blocks, 7, BLOCK): bearing, d bearing / d alpha, 1 / sigma
    planes: np.ndarray  # (blocks, V, 4, BLOCK): the match's plane and 1 / sigma
    reach: np.ndarray  # (blocks,): how many views the block needs


class Weights(NamedTuple):
    width: float  # of the robust weight, in sigmas
    rho: float  # the typical inverse depth
    damping: float  # on a step in rho as large as that and its own together


@kernel
def order_by_reach(matches: np.ndarray) -> np.ndarray:
    """Edgepoints in the order of the last view that has a match of theirs, by counting."""
    reach, starts = np.zeros(matches.shape[1], np.uint8), np.zeros(len(matches) + 2, np.int64)
    for view in range(len(matches)):
        for k in range(len(reach)):
            reach[k] = view + 1 if matches[view, k] != NO_MATCH else reach[k]
    for value in reach:
        starts[value + 1] += 1
    for group in range(1, len(starts)):
        starts[group] += starts[group - 1]
    order = np.empty(len(reach), np.int64)
    for k, value in enumerate(reach):
        order[starts[value]] = k
        starts[value] += 1
    return order


@kernel
def gather_host(points: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    host = np.zeros(((len(chosen) + BLOCK - 1) // BLOCK, 7, BLOCK), np.float32)
    for k in range(host.shape[0] * BLOCK):
        point = points[chosen[min(k, len(chosen) - 1)]]
        values = point.bx, point.by, point.bz, point.ax, point.ay, point.az, f32(1) / point.sigma
        for row in range(7):
            host[k // BLOCK, row, k % BLOCK] = values[row]
    return host


@kernel
def gather_view(points: np.ndarray, matches: np.ndarray, view: int, planes: np.ndarray, reach: np.ndarray) -> None:
    for k in range(len(matches)):
        if matches[k] != NO_MATCH:
            match, block, at = points[matches[k]], k // BLOCK, k % BLOCK
            values = match.px, match.py, match.pz, f32(1) / match.sigma
            for row in range(4):
                planes[block, view, row, at] = values[row]
            reach[block] = view + 1


@kernel
def block_jacobian(
    host: np.ndarray, planes: np.ndarray, state: np.ndarray, T: np.ndarray, width: float, out: np.ndarray
) -> None:
    """Weighted residuals (eq. 3) of one block in one view, and their derivatives by twist, rho and alpha.

    All arrays are flat, with rows of BLOCK: constant offsets let the compiler see that rows do not overlap.
    """
    (r00, r01, r02, tx), (r10, r11, r12, ty), (r20, r21, r22, tz) = single(T)
    for k in range(BLOCK):
        rho, alpha = state[k], state[BLOCK + k]
        ax, ay, az = host[STEP * BLOCK + k], host[(STEP + 1) * BLOCK + k], host[(STEP + 2) * BLOCK + k]
        bx, by, bz = host[k] + alpha * ax, host[BLOCK + k] + alpha * ay, host[2 * BLOCK + k] + alpha * az
        x = r00 * bx + r01 * by + r02 * bz + tx * rho
        y = r10 * bx + r11 * by + r12 * bz + ty * rho
        z = r20 * bx + r21 * by + r22 * bz + tz * rho
        nearer = f32(1) / np.sqrt(x * x + y * y + z * z + f32(1e-12))
        gain = nearer * planes[WEIGHT * BLOCK + k]
        nx, ny, nz = planes[k] * gain, planes[BLOCK + k] * gain, planes[2 * BLOCK + k] * gain
        error = nx * x + ny * y + nz * z
        root, radial = f32(1) / np.sqrt(f32(1) + error * error * f32(1 / width**2)), error * nearer * nearer
        gx, gy, gz = (nx - radial * x) * root, (ny - radial * y) * root, (nz - radial * z) * root
        d_rho = gx * tx + gy * ty + gz * tz
        sideways = tx * tx + ty * ty + tz * tz - ((x * tx + y * ty + z * tz) * nearer) ** 2
        out[k], out[BLOCK + k], out[2 * BLOCK + k] = gx * rho, gy * rho, gz * rho
        out[3 * BLOCK + k], out[4 * BLOCK + k], out[5 * BLOCK + k] = y * gz - z * gy, z * gx - x * gz, x * gy - y * gx
        out[D_RHO * BLOCK + k], out[ERROR * BLOCK + k] = d_rho, error * root
        out[D_ALPHA * BLOCK + k] = (
            gx * (r00 * ax + r01 * ay + r02 * az)
            + gy * (r10 * ax + r11 * ay + r12 * az)
            + gz * (r20 * ax + r21 * ay + r22 * az)
        )
        out[CLEAR * BLOCK + k] = max(
            d_rho * d_rho - f32(NORMAL_NOISE**2) * sideways * (gx * gx + gy * gy + gz * gz), f32(0)
        )


@inline
def _start_systems(host: np.ndarray, state: np.ndarray, weights: Weights, systems: np.ndarray) -> None:
    """The prior on alpha (eq. 4), and a damping of rho that keeps each 2x2 block invertible.

    Unlike the paper's, the prior is robust: when the views agree, it is the host's own measurement that is wrong.
    """
    for k in range(BLOCK):
        on_alpha = host[ALPHA_WEIGHT, k] ** 2
        on_alpha /= f32(1) + on_alpha * state[1, k] ** 2 * f32(1 / weights.width**2)
        systems[RHO_RHO, k] = f32(weights.damping) / (f32(weights.rho) + state[0, k]) ** 2
        systems[RHO_ALPHA, k], systems[ALPHA_ALPHA, k] = 0, on_alpha
        systems[G_RHO, k], systems[G_ALPHA, k] = 0, on_alpha * state[1, k]
        systems[RHO_CLEAR, k] = 0


@inline
def _add_view(jacobian: np.ndarray, systems: np.ndarray) -> None:
    """Both flat, as in `block_jacobian`."""
    for k in range(BLOCK):
        d_rho, d_alpha, error = jacobian[D_RHO * BLOCK + k], jacobian[D_ALPHA * BLOCK + k], jacobian[ERROR * BLOCK + k]
        systems[RHO_RHO * BLOCK + k] += d_rho * d_rho
        systems[RHO_ALPHA * BLOCK + k] += d_rho * d_alpha
        systems[ALPHA_ALPHA * BLOCK + k] += d_alpha * d_alpha
        systems[G_RHO * BLOCK + k] += d_rho * error
        systems[G_ALPHA * BLOCK + k] += d_alpha * error
        systems[RHO_CLEAR * BLOCK + k] += jacobian[CLEAR * BLOCK + k]


@inline
def _dot(a: np.ndarray, b: np.ndarray) -> float:
    total = f32(0)
    for k in range(BLOCK):
        total += a[k] * b[k]
    return float(total)


@inline
def _whiten(jacobians: np.ndarray, systems: np.ndarray, coupling: np.ndarray) -> None:
    """Rows of L⁻¹ [H_point,pose  g_point], where L Lᵀ is each edgepoint's 2x2 block. `systems` is spent on L⁻¹."""
    by_rho, mixed, by_alpha, last = systems[RHO_RHO], systems[RHO_ALPHA], systems[ALPHA_ALPHA], coupling[-1]
    for k in range(BLOCK):
        first = f32(1) / np.sqrt(by_rho[k])
        lower = mixed[k] * first
        second = f32(1) / np.sqrt(by_alpha[k] - lower * lower)
        by_rho[k], mixed[k], by_alpha[k] = first, -lower * first * second, second
        last[k], last[BLOCK + k] = (
            first * systems[G_RHO, k],
            mixed[k] * systems[G_RHO, k] + second * systems[G_ALPHA, k],
        )
    for view in range(len(jacobians)):
        d_rho, d_alpha = jacobians[view, D_RHO], jacobians[view, D_ALPHA]
        for k in range(BLOCK):
            d_alpha[k] = mixed[k] * d_rho[k] + by_alpha[k] * d_alpha[k]
            d_rho[k] *= by_rho[k]
        for axis in range(6):
            d_pose, row = jacobians[view, axis], coupling[6 * view + axis]
            for k in range(BLOCK):
                row[k], row[BLOCK + k] = d_pose[k] * d_rho[k], d_pose[k] * d_alpha[k]


@kernel
def marginalise(
    seen: Observations, state: np.ndarray, poses: np.ndarray, weights: Weights
) -> tuple[np.ndarray, np.ndarray]:
    """The information matrix Y and vector y on the twists of the views' relative poses (eqs. 25 to 27).

    `state` is (blocks, 2, BLOCK): rho and alpha.
    """
    Y, y = np.zeros((6 * len(poses), 6 * len(poses))), np.zeros(6 * len(poses))
    jacobians, systems = np.empty((len(poses), 10, BLOCK), np.float32), np.empty((6, BLOCK), np.float32)
    coupling = np.empty((6 * len(poses) + 1, 2 * BLOCK), np.float32)
    for block, reach in enumerate(seen.reach):
        host = seen.host[block]
        _start_systems(host, state[block], weights, systems)
        for view in range(reach):
            jacobian = jacobians[view]
            block_jacobian(
                host.ravel(),
                seen.planes[block, view].ravel(),
                state[block].ravel(),
                poses[view],
                weights.width,
                jacobian.ravel(),
            )
            _add_view(jacobian.ravel(), systems.ravel())
            for a in range(6):
                y[6 * view + a] += _dot(jacobian[a], jacobian[ERROR])
                for b in range(a + 1):
                    # The diagonal gains what float32 may lose in the subtraction below, so Y stays positive.
                    Y[6 * view + a, 6 * view + b] += _dot(jacobian[a], jacobian[b]) * (1 + 3e-7 * (a == b))
        rows = coupling[: 6 * reach + 1]
        _whiten(jacobians[:reach], systems, rows)
        update = np.dot(rows, rows.T)
        for a in range(6 * reach):
            y[a] -= update[-1, a]
            for b in range(a + 1):
                Y[a, b] -= update[a, b]
    for a in range(len(y)):
        for b in range(a):
            Y[b, a] = Y[a, b]
    return Y, y


@kernel
def back_substitute(
    seen: Observations, state: np.ndarray, poses: np.ndarray, weights: Weights, twists: np.ndarray
) -> np.ndarray:
    """Move `state` to its optimum for poses that have moved by `twists` (eq. 23). Returns the sigma of each rho."""
    sigmas = np.empty((len(state), BLOCK), np.float32)
    jacobian, systems = np.empty((10, BLOCK), np.float32), np.empty((6, BLOCK), np.float32)
    for block, reach in enumerate(seen.reach):
        host, errors = seen.host[block], jacobian[ERROR]
        _start_systems(host, state[block], weights, systems)
        for view in range(reach):
            block_jacobian(
                host.ravel(),
                seen.planes[block, view].ravel(),
                state[block].ravel(),
                poses[view],
                weights.width,
                jacobian.ravel(),
            )
            for axis in range(6):
                d_pose, step = jacobian[axis], f32(twists[view, axis])
                for k in range(BLOCK):
                    errors[k] += d_pose[k] * step
            _add_view(jacobian.ravel(), systems.ravel())
        for k in range(BLOCK):
            rr, ra, aa = systems[RHO_RHO, k], systems[RHO_ALPHA, k], systems[ALPHA_ALPHA, k]
            reduced = rr - ra * ra / aa
            sigmas[block, k] = 1 / np.sqrt(reduced * systems[RHO_CLEAR, k] / rr + 1 / weights.rho**2)
            rho, step = state[block, 0, k], (ra / aa * systems[G_ALPHA, k] - systems[G_RHO, k]) / reduced
            step_rho = stepped(rho, step, sigmas[block, k]) - rho
            state[block, 0, k] += step_rho
            state[block, 1, k] -= (systems[G_ALPHA, k] + ra * step_rho) / aa
    return sigmas.ravel()


@kernel
def errors(seen: Observations, state: np.ndarray, poses: np.ndarray, stride: int) -> np.ndarray:
    """The size in sigmas of the residuals of every `stride`-th edgepoint."""
    result, jacobian = np.empty(len(poses) * len(state) * BLOCK, np.float32), np.empty((10, BLOCK), np.float32)
    count = 0
    for block, reach in enumerate(seen.reach):
        for view in range(reach):
            planes = seen.planes[block, view]
            block_jacobian(
                seen.host[block].ravel(), planes.ravel(), state[block].ravel(), poses[view], np.inf, jacobian.ravel()
            )
            for k in range(0, BLOCK, stride):
                result[count] = abs(jacobian[ERROR, k])
                count += planes[WEIGHT, k] > 0
    return result[:count]
