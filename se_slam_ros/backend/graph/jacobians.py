"""How far poses are from a prior's linearisation point, and the derivatives of that (paper, eqs. 30 to 37).

A keyframe's pose moves from the right, `T @ exp(x)`, so that Jacobians do not grow with the distance from the origin.
"""

import numpy as np

from se_slam_ros.geometry.se3 import adjoint, exp, hat, inverse, log, product, relative
from se_slam_ros.jit import inline, part, quick


@part
def _inverse_left_jacobian(x: float, y: float, z: float) -> np.ndarray:
    """Of SO(3): log(exp(d) exp(w)) = w + this @ d."""
    angle = np.sqrt(x * x + y * y + z * z)
    W = hat(x, y, z)
    c = (1 - angle / 2 / np.tan(angle / 2)) / angle**2 if angle > 1e-4 else 1 / 12
    result = product(W, W)
    for row in range(3):
        for column in range(3):
            result[row, column] = (row == column) - W[row, column] / 2 + c * result[row, column]
    return result


@quick
def relative_poses(poses: np.ndarray, anchors: np.ndarray, unit: float, slack: float) -> tuple[np.ndarray, float]:
    """T_view_host for `poses` = host, views..., scaled to the extent of the linearisation point `anchors`.

    Also the length in the map of their unit. This is the prior's freedom of scale (eq. 41), made exact for any change
    of scale. It fades where the extent is below `slack`, as under pure rotation: there `unit` holds.
    """
    result = np.empty_like(anchors)
    extent = wanted = slack**2
    for view in range(len(anchors)):
        T = relative(poses[view + 1], poses[0])
        for row in range(4):
            for column in range(4):
                result[view, row, column] = T[row, column]
        for row in range(3):
            extent = extent + (T[row, 3] / unit) ** 2
            wanted = wanted + anchors[view, row, 3] ** 2
    unit *= np.sqrt(extent / wanted)
    for view in range(len(anchors)):
        for row in range(3):
            result[view, row, 3] /= unit
    return result, unit


@quick
def relative_offsets(poses: np.ndarray, anchors: np.ndarray, unit: float, slack: float) -> np.ndarray:
    """The twists from `anchors` to the relative poses, and last the log of the change of unit: (6V + 1,)."""
    current, new_unit = relative_poses(poses, anchors, unit, slack)
    offsets = np.empty(6 * len(anchors) + 1)
    for view in range(len(anchors)):
        error = product(current[view], inverse(anchors[view]))
        twist = log(error)
        for row in range(3):
            offsets[6 * view + row] = error[row, 3]
            offsets[6 * view + 3 + row] = twist[3 + row]
    offsets[-1] = np.log(new_unit / unit)
    return offsets


@part
def relative_jacobian(
    poses: np.ndarray, anchors: np.ndarray, offsets: np.ndarray, unit: float, slack: float
) -> tuple[np.ndarray, np.ndarray]:
    """That of the `relative_offsets` by the poses, and by a block that begins with the log unit.

    It comes as a `sparse` (6V + 1, 12 + 6V) and the views' `shifts` (6V + 1,), which a change of unit shrinks: the
    whole is `sparse - outer(shifts, sparse[-1])`.
    """
    current, unit = relative_poses(poses, anchors, unit, slack)
    size = 6 * len(anchors)
    wanted = slack**2
    local = np.zeros((6, 6))
    jacobian = np.zeros((size + 1, size + 12))
    growth = np.zeros(size + 6)
    for view in range(len(anchors)):
        T = current[view]
        at = 6 * view
        swing = hat(offsets[at], offsets[at + 1], offsets[at + 2])
        turn = _inverse_left_jacobian(offsets[at + 3], offsets[at + 4], offsets[at + 5])
        # The offset by a twist from the left of T, whose translation is in the map's unit.
        carried = adjoint(T)
        for row in range(3):
            local[row, row] = 1 / unit
            growth[6 + at + row] = -T[row, 3] / unit
            wanted += anchors[view, row, 3] ** 2
            for column in range(3):
                local[row, 3 + column] = -swing[row, column]
                local[3 + row, 3 + column] = turn[row, column]
                carried[row, 3 + column] *= unit
                growth[column] += T[row, 3] * T[row, column] / unit
        by_host = product(local, carried)
        for row in range(6):
            for column in range(6):
                jacobian[at + row, column] = by_host[row, column]
                jacobian[at + row, 6 + at + column] = -local[row, column]
    for column in range(size + 6):
        jacobian[size, column] = growth[column] / wanted
    jacobian[size, size + 6] = slack**2 * np.exp(-2 * offsets[size]) / wanted
    jacobian[size, size + 6] -= 1
    shifts = np.zeros(size + 1)
    for view in range(len(anchors)):
        for row in range(3):
            shifts[6 * view + row] = current[view, row, 3]
            jacobian[6 * view + row, size + 6] = -current[view, row, 3]
    return jacobian, shifts


@part
def _offset(error: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of a pose from the identity, and its Jacobian."""
    offset = log(error)
    turn = _inverse_left_jacobian(-offset[3], -offset[4], -offset[5])
    jacobian = np.zeros((6, 6))
    for row in range(3):
        offset[row] = error[row, 3]
        for column in range(3):
            jacobian[row, column] = error[row, column]
            jacobian[3 + row, 3 + column] = turn[row, column]
    return offset, jacobian


@quick
def absolute_offsets(
    poses: np.ndarray, anchors: np.ndarray, plain: np.ndarray, log_scale: int
) -> tuple[np.ndarray, np.ndarray]:
    """The offsets of poses from `anchors`, in the anchors' frames, then the `plain` offsets; and their Jacobian.

    The first pose and `plain[log_scale]`, unless that index is -1, give a similarity of the whole, which enters
    linearly. Or else the prior's gradient would not turn with the window, and would swing it about a weak link.
    """
    first_plain = 6 * len(poses)
    size = first_plain + len(plain)
    offsets = np.zeros(size)
    jacobian = np.zeros((size, size))
    for at in range(first_plain, size):
        offsets[at] = plain[at - first_plain]
        jacobian[at, at] = 1.0
    growth = plain[log_scale] if log_scale >= 0 else 0.0
    for index in range(len(poses)):
        at = 6 * index
        of_whole, by_whole = _offset(relative(anchors[0], poses[0]))
        T_anchor_first = relative(anchors[index], anchors[0])
        T_first_pose = relative(poses[0], poses[index])
        for row in range(3):
            T_first_pose[row, 3] *= np.exp(-growth)
        own, by_own = _offset(product(T_anchor_first, T_first_pose))
        for row in range(3):
            for column in range(3):
                by_own[row, column] *= np.exp(-growth)
        carried = adjoint(T_anchor_first)
        by_first = product(carried, by_whole)
        against_first = product(by_own, adjoint(relative(poses[index], poses[0])))
        for row in range(6):
            offsets[at + row] = own[row]
            for column in range(6):
                offsets[at + row] += carried[row, column] * of_whole[column]
                jacobian[at + row, at + column] += by_own[row, column]
                jacobian[at + row, column] += by_first[row, column] - against_first[row, column]
        for row in range(3 if log_scale >= 0 else 0):
            offsets[at + row] -= growth * T_anchor_first[row, 3]
            jacobian[at + row, first_plain + log_scale] = -own[row]
    return offsets, jacobian


@part
def through_sparse(J: np.ndarray, H: np.ndarray, g: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Jᵀ H J and Jᵀ g. It skips the zeros of J, which are seven in eight."""
    rows, columns = J.shape
    entries = np.empty((J.size + 1, 2), np.uint32)
    count = 0
    for row in range(rows):
        for column in range(columns):
            entries[np.uint64(count), 0], entries[np.uint64(count), 1] = row, column
            count += J[row, column] != 0
    half, gradient = np.zeros((columns, rows)), np.zeros(columns)
    for at in range(count):
        row, column = entries[at, 0], entries[at, 1]
        gradient[column] += J[row, column] * g[row]
        _add_multiple(J[row, column], H[row], half[column])
    turned, whole = np.empty((rows, columns)), np.zeros((columns, columns))
    for row in range(rows):
        for column in range(columns):
            turned[row, column] = half[column, row]
    for at in range(count):
        row, column = entries[at, 0], entries[at, 1]
        _add_multiple(J[row, column], turned[row], whole[column])
    return whole, gradient


@inline
def _add_multiple(factor: float, terms: np.ndarray, sums: np.ndarray) -> None:
    for k in range(len(sums)):
        sums[k] += factor * terms[k]


@quick
def stepped_poses(poses: np.ndarray, steps: np.ndarray) -> np.ndarray:
    result = np.empty_like(poses)
    for index in range(len(poses)):
        T = product(poses[index], exp(steps[index]))
        for row in range(4):
            for column in range(4):
                result[index, row, column] = T[row, column]
    return result


@quick
def band_width(slots: np.ndarray) -> int:
    """How many slots a factor's poses span; -1 is not one."""
    first = 1 << 60
    last = -1
    for slot in slots:
        if slot >= 0:
            first = min(first, slot)
            last = max(last, slot)
    return max(last - first + 1, 1)


@quick
def add_to_band(band: np.ndarray, gradient: np.ndarray, slots: np.ndarray, H: np.ndarray, g: np.ndarray) -> None:
    """Add a factor's normal equations at its poses' slots; -1 skips one. `band[c, r - c]` is entry (r, c), r >= c."""
    for a, first in enumerate(slots):
        for along in range(6 if first >= 0 else 0):
            column = band[6 * first + along]
            entries = H[6 * a + along]
            gradient[6 * first + along] += g[6 * a + along]
            for b, second in enumerate(slots):
                if second >= first:
                    for axis in range(along if second == first else 0, 6):
                        column[np.uint64(6 * (second - first) + axis - along)] += entries[np.uint64(6 * b + axis)]
