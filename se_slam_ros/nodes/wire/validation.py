"""What a message must satisfy before a stage sees it, since the kernels check no bounds. Rules go by field name."""

import math
from typing import Any

import numpy as np

from se_slam_ros.geometry.camera import Camera
from se_slam_ros.messages import EDGEPOINT, FEATURE, NO_MATCH, SIGMA, SUBPIXELS
from se_slam_ros.nodes.wire.packet import Malformed

# A letter is a length that the fields of one message share. None is any length.
Layout = tuple[Any, tuple[int | str | None, ...]]
_LAYOUTS: dict[str, Layout] = {
    "edges": (EDGEPOINT, ("N",)),
    "depth": (np.float32, (2, "N")),
    "measured_depth": (np.float32, (2, "N")),
    "colours": (np.uint8, ("N", 3)),
    "ranges": (np.uint16, (None, None)),
    "matches": (np.uint16, ("N",)),
    "features": (FEATURE, (None,)),
    "window": (np.integer, (None,)),
    "removed": (np.integer, (None,)),
    "ids": (np.integer, ("K",)),
    "map_ids": (np.integer, ("K",)),
    "poses": (np.float64, ("K", 4, 4)),
    "degenerate": (np.bool_, ("K",)),
    "units": (np.float64, ("K",)),
}
_TRANSFORM = (np.float64, (4, 4))
_POSITIVE = ("scale", "units")
_SMALL = 36  # numbers, which Python checks faster than NumPy


def validate(message: Any) -> None:
    """Raise `Malformed` unless the message, and each that it holds, is safe to use."""
    lengths: dict[str, int] = {}
    for name in message.__dataclass_fields__:
        value = getattr(message, name)
        for part in value if isinstance(value, tuple) else (value,):
            if fault := _fault(name, part, message, lengths):
                raise Malformed(f"the field '{name}' of a {type(message).__name__} {fault}")


def _fault(name: str, value: Any, message: Any, lengths: dict[str, int]) -> str | None:
    """Decoding has seen to it that each value is of its annotation's type."""
    if isinstance(value, np.ndarray):
        return _layout_fault(_layout(name, message), value, lengths) or (
            _content_fault(name, value, message) if value.size else None
        )
    if isinstance(value, float):
        if not math.isfinite(value):
            return "is not finite"
        return "is not positive" if name in _POSITIVE and value <= 0 else None
    if hasattr(value, "__dataclass_fields__"):
        validate(value)
    return None


def _layout(name: str, message: Any) -> Layout | None:
    """A sensor's message states its own."""
    own: Layout | None = message.__dataclass_fields__[name].metadata.get("layout")
    return own or (_TRANSFORM if name.startswith(("T_", "S_")) else _LAYOUTS.get(name))


def _layout_fault(layout: Layout | None, value: np.ndarray, lengths: dict[str, int]) -> str | None:
    if not layout:
        return None
    dtype, sides = layout
    if not (value.dtype == dtype if isinstance(dtype, np.dtype) else issubclass(value.dtype.type, dtype)):
        return f"holds {value.dtype}"
    if value.shape == sides:
        return None
    if value.ndim != len(sides):
        return f"has the shape {value.shape}"
    for actual, side in zip(value.shape, sides, strict=True):
        if side is not None and actual != (lengths.setdefault(side, actual) if isinstance(side, str) else side):
            return f"has the shape {value.shape}"
    return None


def _content_fault(name: str, value: np.ndarray, message: Any) -> str | None:
    if value.dtype.kind == "f" and not _is_finite(value):
        return "is not finite"
    if name in _POSITIVE and value.min() <= 0:
        return "is not positive"
    if name == "depth" and value[SIGMA].min() < 0:
        return "has a negative deviation"
    if name == "measured_depth" and value[SIGMA].min() <= 0:
        return "has a deviation that is not positive"
    if name == "edges" and len(value) >= NO_MATCH:
        return "is too long"
    if name in ("edges", "features") and not _inside(value, SUBPIXELS if name == "edges" else 1, message.camera):
        return "leaves the image"
    motions = value.tolist() if name == "poses" else [value.tolist()] if name.startswith(("T_", "S_")) else []
    if not all(_is_motion(rows, name.startswith("S_")) for rows in motions):
        return "is no rotation and translation"
    return None


def _is_finite(value: np.ndarray) -> bool:
    return all(map(math.isfinite, value.ravel().tolist())) if value.size <= _SMALL else bool(np.isfinite(value).all())


def _inside(points: np.ndarray, steps_a_pixel: int, camera: Camera) -> bool:
    return all(
        values.min() >= 0 and values.max() < side * steps_a_pixel
        for values, side in ((points["u"], camera.width), (points["v"], camera.height))
    )


def _is_motion(rows: list[list[float]], may_scale: bool) -> bool:
    """Its first two rows are orthonormal, and the third is their cross product."""
    (a, b, c, _), (d, e, f, _), (g, h, i, _), last = rows
    if not (scale := math.hypot(a, d, g) if may_scale else 1.0):
        return False
    a, b, c, d, e, f, g, h, i = (entry / scale for entry in (a, b, c, d, e, f, g, h, i))
    lengths = a * a + b * b + c * c - 1, d * d + e * e + f * f - 1
    error = math.hypot(*lengths, a * d + b * e + c * f, b * f - c * e - g, c * d - a * f - h, a * e - b * d - i)
    return error < 2e-2 and math.dist(last, (0, 0, 0, 1)) < 1e-6
