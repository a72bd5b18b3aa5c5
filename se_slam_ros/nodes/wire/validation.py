"""What a message must satisfy before a stage sees it, since the kernels check no bounds. Rules go by field name."""

import math
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from se_slam_ros.geometry.camera import Camera
from se_slam_ros.messages import EDGEPOINT, FEATURE, NO_MATCH, SUBPIXELS
from se_slam_ros.nodes.wire.packet import Malformed

# A letter is a length that the fields of one message share. None is any length.
_LAYOUTS: dict[str, tuple[Any, tuple[int | str | None, ...]]] = {
    "edges": (EDGEPOINT, ("N",)),
    "depth": (np.float32, (2, "N")),
    "matches": (np.uint16, ("N",)),
    "features": (FEATURE, (None,)),
    "window": (np.integer, (None,)),
    "removed": (np.integer, (None,)),
    "ids": (np.integer, ("K",)),
    "map_ids": (np.integer, ("K",)),
    "stamps_ns": (np.int64, ("K",)),
    "samples": (np.float64, ("K", 6)),
    "errors": (np.float64, (7,)),
    "velocity": (np.float64, (3,)),
    "gravity": (np.float64, (3,)),
    "rate": (np.float64, (6,)),
    "tremor": (np.float64, (6,)),
    "drift": (np.float64, (6, 6)),
    "leverage": (np.float64, (6, 2)),
    "wheel_calibration": (np.float64, (6,)),
    "poses": (np.float64, ("K", 4, 4)),
    "sound": (np.bool_, ("K",)),
    "units": (np.float64, ("K",)),
}
_TRANSFORM = (np.float64, (4, 4))
_POSITIVE = ("scale", "units")


def validate(message: Any) -> None:
    """Raise `Malformed` unless the message, and each that it holds, is safe to use."""
    lengths: dict[str, int] = {}
    for item in fields(message):
        value = getattr(message, item.name)
        if value is None:  # decoding allows it only where the annotation does
            continue
        for part in value if isinstance(value, tuple) else (value,):
            if is_dataclass(part):
                validate(part)
            elif fault := _layout_fault(item.name, part, lengths) or _value_fault(item.name, part, message):
                raise Malformed(f"the field '{item.name}' of a {type(message).__name__} {fault}")


def _layout_fault(name: str, value: Any, lengths: dict[str, int]) -> str | None:
    if name == "sound" and isinstance(value, bool):
        return None
    if not (layout := _TRANSFORM if name.startswith(("T_", "S_")) else _LAYOUTS.get(name)):
        return None
    dtype, sides = layout
    if not (value.dtype == dtype if isinstance(dtype, np.dtype) else np.issubdtype(value.dtype, dtype)):
        return f"holds {value.dtype}"
    if value.ndim != len(sides):
        return f"has the shape {value.shape}"
    for actual, side in zip(value.shape, sides, strict=True):
        if side is not None and actual != (lengths.setdefault(side, actual) if isinstance(side, str) else side):
            return f"has the shape {value.shape}"
    return None


def _value_fault(name: str, value: Any, message: Any) -> str | None:
    if isinstance(value, float) and not math.isfinite(value):
        return "is not finite"
    if isinstance(value, np.ndarray) and value.dtype.kind == "f" and not np.isfinite(value).all():
        return "is not finite"
    if name in _POSITIVE and not np.all(value > 0):
        return "is not positive"
    if name == "depth" and (value[1] < 0).any():
        return "has a negative deviation"
    if name == "edges" and len(value) >= NO_MATCH:
        return "is too long"
    if name in ("edges", "features") and not _inside(value, SUBPIXELS if name == "edges" else 1, message.camera):
        return "leaves the image"
    if (name == "poses" or name.startswith(("T_", "S_"))) and not _is_motion(value, name.startswith("S_")):
        return "is no rotation and translation"
    return None


def _inside(points: np.ndarray, steps_a_pixel: int, camera: Camera) -> bool:
    return all(
        not len(values) or (values.min() >= 0 and values.max() < side * steps_a_pixel)
        for values, side in ((points["u"], camera.width), (points["v"], camera.height))
    )


def _is_motion(T: np.ndarray, may_scale: bool) -> bool:
    linear = T[..., :3, :3]
    with np.errstate(all="ignore"):
        rotation = linear / np.linalg.norm(linear[:, 0]) if may_scale else linear
        orthonormal = (abs(rotation @ rotation.swapaxes(-1, -2) - np.eye(3)) < 1e-2).all()
    return bool(orthonormal and (np.linalg.det(rotation) > 0).all() and (abs(T[..., 3, :] - (0, 0, 0, 1)) < 1e-6).all())
