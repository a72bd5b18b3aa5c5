"""Rotations as quaternions (x, y, z, w). For a single one, plain numbers are twenty times as fast as SciPy."""

import math
from collections.abc import Sequence
from typing import Any

Quaternion = tuple[float, float, float, float]


def of_rows(rows: Sequence[Sequence[float]]) -> Quaternion:
    """Of a rotation or a rigid motion, from the largest component, which is then positive (Shepperd's method)."""
    (xx, xy, xz, *_), (yx, yy, yz, *_), (zx, zy, zz, *_) = rows[:3]
    trace = xx + yy + zz
    if trace >= max(xx, yy, zz):
        x, y, z, w = zy - yz, xz - zx, yx - xy, 1 + trace
    elif xx >= max(yy, zz):
        x = 1 + 2 * xx - trace
        y = xy + yx
        z = xz + zx
        w = zy - yz
    elif yy >= zz:
        x = xy + yx
        y = 1 + 2 * yy - trace
        z = yz + zy
        w = xz - zx
    else:
        x = xz + zx
        y = yz + zy
        z = 1 + 2 * zz - trace
        w = yx - xy
    length = math.hypot(x, y, z, w)
    return x / length, y / length, z / length, w / length


def to_rows(x: Any, y: Any, z: Any, w: Any) -> list[list[Any]]:
    """The rotation of a quaternion of any length but zero. Given arrays, each entry is an array."""
    k = 2 / (x * x + y * y + z * z + w * w)
    return [
        [1 - k * (y * y + z * z), k * (x * y - z * w), k * (x * z + y * w)],
        [k * (x * y + z * w), 1 - k * (x * x + z * z), k * (y * z - x * w)],
        [k * (x * z - y * w), k * (y * z + x * w), 1 - k * (x * x + y * y)],
    ]
