"""Any message dataclass as bytes: a checksum, a JSON header, and the raw arrays that the header describes.

The dataclass's annotations drive both directions, so a new field needs no change here.
"""

import json
import math
import struct
import zlib
from collections.abc import Callable, Collection
from dataclasses import fields, is_dataclass
from enum import Enum
from functools import cache, lru_cache, partial
from types import UnionType
from typing import Any, TypeVar, get_args, get_origin

import numpy as np

from se_slam_ros import messages
from se_slam_ros.geometry.camera import Camera

Message = TypeVar("Message")
Writer = Callable[[Any, bytearray], Any]  # describes a value, and appends its arrays
Reader = Callable[[Any, memoryview], Any]  # builds it again

_PREFIX = struct.Struct("<II")  # the CRC-32 of all that follows the prefix; the header's length
_DTYPES: dict[str, np.dtype] = {np.dtype(code).name: np.dtype(code) for code in "?bBhHiIlLefd"}
_DTYPES |= {name: value for name, value in vars(messages).items() if isinstance(value, np.dtype)}
_DTYPE_NAMES = {dtype: name for name, dtype in _DTYPES.items()}
_to_json = json.JSONEncoder(separators=(",", ":"), check_circular=False).encode
_HALF_MAX = float(np.finfo(np.float16).max)


class Malformed(ValueError):
    """A message that no healthy node of this version sends."""


def encode(message: Any, without: Collection[str] = ()) -> bytes:
    """`without` names the fields that travel by other means."""
    arrays = bytearray()
    header = _to_json(_write_fields(message, arrays, without)).encode()
    return _PREFIX.pack(zlib.crc32(arrays, zlib.crc32(header)), len(header)) + header + arrays


def decode(kind: type[Message], data: bytes, **given: Any) -> Message:
    """`given` are the fields that `encode` left out. Raises `Malformed`, and nothing else."""
    try:
        checksum, length = _PREFIX.unpack_from(data)
        if zlib.crc32(memoryview(data)[_PREFIX.size :]) != checksum:
            raise ValueError("its checksum is wrong")
        end = _PREFIX.size + length
        return _read_fields(kind, json.loads(data[_PREFIX.size : end].decode()), memoryview(data)[end:], **given)
    except (ValueError, TypeError, LookupError, ArithmeticError, RecursionError, struct.error) as error:
        raise Malformed(f"a {kind.__name__} cannot be read ({error})") from None


def to_halves(depth: np.ndarray) -> tuple[np.ndarray, list[float]]:
    """Inverse depths (2, N) as float16, and a scale for each row: a map's unit may be anything."""
    sample = np.sort(abs(depth[:, ::16]))
    scales = sample[:, sample.shape[1] // 2].tolist() if sample.size else [0.0, 0.0]
    scales = [scale if 0 < scale < math.inf else 1.0 for scale in scales]
    return (depth / np.array(scales, np.float32)[:, None]).clip(-_HALF_MAX, _HALF_MAX).astype(np.float16), scales


def from_halves(halves: np.ndarray, scales: Collection[float]) -> np.ndarray:
    return halves.astype(np.float32) * np.array(scales, np.float32).reshape(2, 1)


@cache
def _codecs(kind: Any) -> dict[str, tuple[Writer, Reader]]:
    """By field. They are made once, since to inspect the annotations takes longer than all the rest."""
    return {
        item.name: (_write_depth, _read_depth) if item.name == "depth" else _codec(item.type) for item in fields(kind)
    }


def _codec(annotation: Any) -> tuple[Writer, Reader]:
    if isinstance(annotation, UnionType):
        write, read = _codec(get_args(annotation)[0])
        return (
            lambda value, arrays: None if value is None else write(value, arrays),
            lambda described, arrays: None if described is None else read(described, arrays),
        )
    if get_origin(annotation) is tuple:
        write, read = _codec(get_args(annotation)[0])
        return (
            lambda value, arrays: [write(item, arrays) for item in value],
            lambda described, arrays: tuple(read(item, arrays) for item in described),
        )
    if annotation is Camera:
        return lambda camera, _: _write_camera(camera), lambda described, _: _read_camera(described)
    if annotation is messages.SensorMessage:
        return lambda value, arrays: [type(value).__name__, _write_fields(value, arrays)], _read_sensor_message
    if issubclass(annotation, Enum):
        return lambda value, _: value.name, lambda described, _: annotation[described]
    if is_dataclass(annotation):
        return _write_fields, partial(_read_fields, annotation)
    if annotation is np.ndarray:
        return _write_array, lambda described, arrays: _view(described, arrays).copy()
    return lambda value, _: annotation(value), partial(_read_scalar, annotation)  # NumPy's scalars become Python's


def _write_fields(message: Any, arrays: bytearray, without: Collection[str] = ()) -> dict[str, Any]:
    codecs = _codecs(message.__class__).items()
    return {name: write(getattr(message, name), arrays) for name, (write, _) in codecs if name not in without}


def _read_fields(kind: Any, described: Any, arrays: memoryview, /, **given: Any) -> Any:
    codecs = _codecs(kind)
    if strange := {*described, *given} ^ codecs.keys():
        raise ValueError(f"the field {min(strange)!r:.40} is unknown or missing: run the same version everywhere")
    return kind(**{name: codecs[name][1](described[name], arrays) for name in described}, **given)


def _read_sensor_message(described: Any, arrays: memoryview) -> Any:
    name, own = described
    kinds = {kind.__name__: kind for kind in messages.SensorMessage.__subclasses__()}
    return _read_fields(kinds[name], own, arrays)


@lru_cache(maxsize=8)
def _write_camera(camera: Camera) -> str:
    return _to_json(_write_fields(camera, bytearray()))


@lru_cache(maxsize=8)
def _read_camera(text: str) -> Any:
    """The same object each time, which keeps what it has worked out."""
    return _read_fields(Camera, json.loads(text), memoryview(b""))


def _write_array(array: np.ndarray, arrays: bytearray) -> list[Any]:
    offset = len(arrays)
    arrays += array.tobytes()
    return [_DTYPE_NAMES[array.dtype], offset, *array.shape]


def _view(described: Any, arrays: memoryview) -> np.ndarray:
    dtype, offset, *shape = described
    if any(type(number) is not int or number < 0 for number in described[1:]):
        raise ValueError("an array has no proper place or shape")
    return np.frombuffer(arrays, _DTYPES[dtype], math.prod(shape), offset).reshape(shape)


def _write_depth(depth: np.ndarray, arrays: bytearray) -> list[Any]:
    halves, scales = to_halves(depth)
    return [_write_array(halves, arrays), scales]


def _read_depth(described: Any, arrays: memoryview) -> np.ndarray:
    halves, scales = described
    return from_halves(_view(halves, arrays), scales)


def _read_scalar(kind: type, described: Any, _: memoryview) -> Any:
    if type(described) is not kind or (isinstance(described, int) and abs(described) >= 2**63):
        raise ValueError(f"{described!r:.40} is no {kind.__name__}")
    return described
