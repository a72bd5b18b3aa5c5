"""Rigid motions and similarities as 4x4 matrices. `T_a_b` takes points from frame b to frame a; `S_a_b` also scales.

A twist is (v, w), translation first, and acts from the left: `exp(twist) @ T`.
"""

import math

import numpy as np

from se_slam_ros.jit import part, quick

IDENTITY = np.eye(4)
# Optical axes (x right, y down, z forward) in those of REP 103 (x forward, y left, z up).
T_BODY_OPTICAL = np.array([[0.0, 0, 1, 0], [-1, 0, 0, 0], [0, -1, 0, 0], [0, 0, 0, 1]])


@quick
def product(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """`a @ b` for matrices too small for BLAS."""
    result = np.zeros((a.shape[0], b.shape[1]))
    for row in range(a.shape[0]):
        for k in range(a.shape[1]):
            for column in range(b.shape[1]):
                result[row, column] += a[row, k] * b[k, column]
    return result


@part
def hat(x: float, y: float, z: float) -> np.ndarray:
    """The matrix of the cross product with (x, y, z)."""
    matrix = np.zeros((3, 3))
    matrix[0, 1], matrix[0, 2], matrix[1, 2] = -z, y, -x
    matrix[1, 0], matrix[2, 0], matrix[2, 1] = z, -y, x
    return matrix


@quick
def exp(twist: np.ndarray) -> np.ndarray:
    """The rigid motion of a twist (6,)."""
    square = twist[3] ** 2 + twist[4] ** 2 + twist[5] ** 2
    angle = np.sqrt(square)
    if angle < 1e-4:
        a = 1 - square / 6
        b = 0.5 - square / 24
        c = 1 / 6
    else:
        a = np.sin(angle) / angle
        b = (1 - np.cos(angle)) / square
        c = (angle - np.sin(angle)) / (angle * square)
    W = hat(twist[3], twist[4], twist[5])
    WW = product(W, W)
    T = np.zeros((4, 4))
    T[3, 3] = 1.0
    for row in range(3):
        for column in range(3):
            T[row, column] = (row == column) + a * W[row, column] + b * WW[row, column]
            T[row, 3] += ((row == column) + b * W[row, column] + c * WW[row, column]) * twist[column]
    return T


@quick
def log(T: np.ndarray) -> np.ndarray:
    """The twist (6,) of a rigid motion that turns by less than 180 degrees."""
    x, y, z = (T[2, 1] - T[1, 2]) / 2, (T[0, 2] - T[2, 0]) / 2, (T[1, 0] - T[0, 1]) / 2
    sine = np.sqrt(x * x + y * y + z * z)
    angle = np.arctan2(sine, (T[0, 0] + T[1, 1] + T[2, 2] - 1) / 2)
    gain = angle / sine if sine > 1e-12 else 1.0
    twist = np.zeros(6)
    twist[3], twist[4], twist[5] = gain * x, gain * y, gain * z
    W = hat(twist[3], twist[4], twist[5])
    WW = product(W, W)
    c = (1 - angle / 2 / np.tan(angle / 2)) / angle**2 if angle > 1e-4 else 1 / 12
    for row in range(3):
        for column in range(3):
            twist[row] += ((row == column) - W[row, column] / 2 + c * WW[row, column]) * T[column, 3]
    return twist


@quick
def relative(T_world_a: np.ndarray, T_world_b: np.ndarray) -> np.ndarray:
    """`T_a_b` of two rigid poses."""
    T = np.zeros((4, 4))
    T[3, 3] = 1.0
    for row in range(3):
        for k in range(3):
            for column in range(3):
                T[row, column] += T_world_a[k, row] * T_world_b[k, column]
            T[row, 3] += T_world_a[k, row] * (T_world_b[k, 3] - T_world_a[k, 3])
    return T


@quick
def inverse(T: np.ndarray) -> np.ndarray:
    """The inverse of a rigid motion."""
    result = np.zeros((4, 4))
    result[3, 3] = 1.0
    for row in range(3):
        for column in range(3):
            result[row, column] = T[column, row]
            result[row, 3] -= T[column, row] * T[column, 3]
    return result


@quick
def orthonormal(T: np.ndarray) -> np.ndarray:
    """`T` without the rounding errors that a long chain of products leaves in its rotation."""
    result = T.copy()
    square = relative(T, T)
    for row in range(3):
        for column in range(3):
            for k in range(3):
                result[row, column] += T[row, k] * ((k == column) - square[k, column]) / 2
    return result


@quick
def adjoint(T_a_b: np.ndarray) -> np.ndarray:
    """(6, 6): takes a twist in the axes of b to those of a."""
    lever = product(hat(T_a_b[0, 3], T_a_b[1, 3], T_a_b[2, 3]), T_a_b[:3, :3].copy())
    result = np.zeros((6, 6))
    for row in range(3):
        for column in range(3):
            result[row, column] = result[3 + row, 3 + column] = T_a_b[row, column]
            result[row, 3 + column] = lever[row, column]
    return result


@part
def inverse_right_jacobian(twist: np.ndarray) -> np.ndarray:
    """(6, 6) for a small twist: log(exp(twist) exp(d)) = twist + this @ d."""
    V = hat(twist[0], twist[1], twist[2])
    W = hat(twist[3], twist[4], twist[5])
    bracket = np.zeros((6, 6))
    for row in range(3):
        for column in range(3):
            bracket[row, column] = bracket[3 + row, 3 + column] = W[row, column]
            bracket[row, 3 + column] = V[row, column]
    result = product(bracket, bracket)
    for row in range(6):
        for column in range(6):
            result[row, column] = (row == column) + bracket[row, column] / 2 + result[row, column] / 12
    return result


def scaled(T: np.ndarray, scale: float) -> np.ndarray:
    """The same motion, or stack of motions, in other units: its translation times `scale`."""
    result = T.copy()
    result[..., :3, 3] *= scale
    return result


@quick
def similarity(T_a_camera: np.ndarray, T_b_camera: np.ndarray, scale: float) -> np.ndarray:
    """`S_a_b`, from one camera's pose in both frames and the length in a of b's unit."""
    back = inverse(T_b_camera)
    for row in range(3):
        for column in range(4):
            back[row, column] *= scale
    return product(T_a_camera, back)


def scale_of(S: np.ndarray) -> float:
    """The scale of a similarity."""
    return math.hypot(S.item(0, 0), S.item(1, 0), S.item(2, 0))


def moved(S_a_b: np.ndarray, T_b_camera: np.ndarray) -> np.ndarray:
    """`T_a_camera`: a rigid pose, or a stack of them, carried through a similarity."""
    shrunk = 1 / scale_of(S_a_b)
    return np.asarray(S_a_b @ T_b_camera * (shrunk, shrunk, shrunk, 1.0))


def turns_more_than(T: np.ndarray, angle: float) -> bool:
    return bool(T.item(0, 0) + T.item(1, 1) + T.item(2, 2) < 1 + 2 * math.cos(angle))


def transform(S_a_b: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Points (N, 3) of frame b, in frame a."""
    return points @ S_a_b[:3, :3].T + S_a_b[:3, 3]


def between(a: np.ndarray, b: np.ndarray, share: float) -> np.ndarray:
    """The pose that share of the way from `a` to `b`, along a screw."""
    return product(a, exp(share * log(relative(a, b))))
