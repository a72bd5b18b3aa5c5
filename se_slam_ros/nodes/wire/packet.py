"""Any message dataclass as bytes: a checksum, a JSON header, and the raw arrays that the header describes.

The dataclass's annotations drive both directions, so a new field needs no change here.
"""

import json
import math
import struct
import zlib
from collections.abc import Collection
from dataclasses import fields, is_dataclass
from types import UnionType
from typing import Any, TypeVar, get_args, get_origin

import numpy as np

from se_slam_ros import messages

Message = TypeVar("Message")

_PREFIX = struct.Struct("<II")  # the CRC-32 of all that follows the prefix; the header's length
_DTYPES: dict[str, np.dtype] = {np.dtype(code).name: np.dtype(code) for code in "?bBhHiIlLefd"}
_DTYPES |= {name: value for name, value in vars(messages).items() if isinstance(value, np.dtype)}
_DTYPE_NAMES = {dtype: name for name, dtype in _DTYPES.items()}
_HALF_MAX = float(np.finfo(np.float16).max)


class Malformed(ValueError):
    """A message that no healthy node of this version sends."""


def encode(message: Any, without: Collection[str] = ()) -> bytes:
    """`without` names the fields that travel by other means."""
    arrays = bytearray()
    header = json.dumps(_describe_fields(message, arrays, without), separators=(",", ":")).encode()
    return _PREFIX.pack(zlib.crc32(arrays, zlib.crc32(header)), len(header)) + header + arrays


def decode(kind: type[Message], data: bytes, **given: Any) -> Message:
    """`given` are the fields that `encode` left out. Raises `Malformed`, and nothing else."""
    try:
        checksum, length = _PREFIX.unpack_from(data)
        if zlib.crc32(memoryview(data)[_PREFIX.size :]) != checksum:
            raise ValueError("its checksum is wrong")
        end = _PREFIX.size + length
        return _build_fields(kind, json.loads(data[_PREFIX.size : end]), memoryview(data)[end:], given)
    except (ValueError, TypeError, LookupError, ArithmeticError, RecursionError, struct.error) as error:
        raise Malformed(f"a {kind.__name__} cannot be read ({error})") from None


def to_halves(depth: np.ndarray) -> tuple[np.ndarray, list[float]]:
    """Inverse depths (2, N) as float16, and a scale for each row: a map's unit may be anything."""
    scales = [float(np.median(abs(row))) if len(row) else 0.0 for row in depth[:, ::16]]
    scales = [scale if 0 < scale < math.inf else 1.0 for scale in scales]
    return (depth / np.array(scales, np.float32)[:, None]).clip(-_HALF_MAX, _HALF_MAX).astype(np.float16), scales


def from_halves(halves: np.ndarray, scales: Collection[float]) -> np.ndarray:
    return halves.astype(np.float32) * np.array(scales, np.float32).reshape(2, 1)


def _annotations(kind: type) -> dict[str, Any]:
    return {item.name: item.type for item in fields(kind)}


def _describe_fields(message: Any, arrays: bytearray, without: Collection[str] = ()) -> dict[str, Any]:
    described = {}
    for name, annotation in _annotations(type(message)).items():
        if name in without:
            continue
        value = getattr(message, name)
        if name == "depth":
            halves, scales = to_halves(value)
            described[name] = _describe(halves, annotation, arrays) | {"scales": scales}
        else:
            described[name] = _describe(value, annotation, arrays)
    return described


def _describe(value: Any, annotation: Any, arrays: bytearray) -> Any:
    if isinstance(annotation, UnionType):
        return None if value is None else _describe(value, get_args(annotation)[0], arrays)
    if get_origin(annotation) is tuple:
        return [_describe(item, get_args(annotation)[0], arrays) for item in value]
    if is_dataclass(annotation):
        return _describe_fields(value, arrays)
    if annotation is np.ndarray:
        offset = len(arrays)
        arrays += value.tobytes()
        return {"dtype": _DTYPE_NAMES[value.dtype], "shape": value.shape, "offset": offset}
    return annotation(value)  # NumPy's scalars become Python's


def _build_fields(kind: Any, described: Any, arrays: memoryview, given: dict[str, Any]) -> Any:
    annotations = _annotations(kind)
    if strange := (set(described) | set(given)) ^ set(annotations):
        raise ValueError(f"the field {min(strange)!r:.40} is unknown or missing: run the same version everywhere")
    return kind(**{name: _build(described[name], annotations[name], arrays) for name in described}, **given)


def _build(described: Any, annotation: Any, arrays: memoryview) -> Any:
    if isinstance(annotation, UnionType):
        return None if described is None else _build(described, get_args(annotation)[0], arrays)
    if get_origin(annotation) is tuple:
        return tuple(_build(item, get_args(annotation)[0], arrays) for item in described)
    if is_dataclass(annotation):
        return _build_fields(annotation, described, arrays, {})
    if annotation is np.ndarray:
        shape = [_build(side, int, arrays) for side in described["shape"]]
        array = np.frombuffer(arrays, _DTYPES[described["dtype"]], math.prod(shape), described["offset"]).reshape(shape)
        return from_halves(array, described["scales"]) if "scales" in described else array.copy()
    if type(described) is not annotation or (annotation is int and abs(described) >= 2**63):
        raise ValueError(f"{described!r:.40} is no {annotation.__name__}")
    return described
