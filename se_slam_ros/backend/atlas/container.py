"""The bytes of a map file: a JSON tree whose arrays are stored raw behind it. docs/maps.md gives the layout."""

import json
import math
import struct
import zlib
from itertools import chain
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from se_slam_ros.errors import InputError
from se_slam_ros.files.atomic import atomic_write
from se_slam_ros.messages import EDGEPOINT, FEATURE

MAGIC = b"SESLAMMAP\r\n\x1a"
# Each older one opens as it is. 4 has no colours, 3 also has one mounting for a wheel factor and one weight for the
# IMU, 2 also lacks measured depths, and 1 the factors of wheels and IMU.
VERSION = 5
MAX_BYTES = 8 << 30
MAX_TREE_BYTES = 64 << 20
_HEADER = struct.Struct("<12sIQQ")  # magic, version, bytes of the tree, bytes of the arrays
_DTYPES = {"edgepoint": EDGEPOINT, "feature": FEATURE} | {
    name: np.dtype(f"<{name}") for name in ("u1", "u2", "i8", "f4", "f8")
}


def write_tree(path: Path, tree: Any) -> None:
    arrays: list[np.ndarray] = []

    def describe(array: np.ndarray) -> dict[str, Any]:
        arrays.append(np.ascontiguousarray(array))
        return {"array": next(name for name, dtype in _DTYPES.items() if dtype == array.dtype), "shape": array.shape}

    text = json.dumps(tree, default=describe, separators=(",", ":")).encode()
    header = _HEADER.pack(MAGIC, VERSION, len(text), sum(array.nbytes for array in arrays))
    checksum = 0
    with atomic_write(path) as file:
        for data in chain([header, text], (array.tobytes() for array in arrays)):
            file.write(data)
            checksum = zlib.crc32(data, checksum)
        file.write(struct.pack("<I", checksum))


def read_tree(path: Path) -> Any:
    try:
        with path.open("rb") as file:
            return _read(file, path)
    except OSError as error:
        raise InputError(f"cannot read the map {path} ({error.strerror}): check its path") from None
    except MemoryError:
        raise InputError(f"the map {path} does not fit in memory: load it on a larger machine") from None


def damaged(path: Path, how: str) -> InputError:
    return InputError(f"the map {path} is damaged ({how}): use another copy, or map again")


def _read(file: BinaryIO, path: Path) -> Any:
    header = file.read(_HEADER.size)
    size = path.stat().st_size
    if not header or not MAGIC.startswith(header[: len(MAGIC)]):
        raise InputError(f"{path} is not an SE-SLAM map: give the map.seslam of an earlier run")
    if len(header) < _HEADER.size:
        raise damaged(path, "it is cut off")
    _, version, tree_bytes, array_bytes = _HEADER.unpack(header)
    if version > VERSION:
        raise InputError(
            f"the map {path} has format {version}, and this release reads up to {VERSION}: upgrade se_slam_ros"
        )
    if size > MAX_BYTES or tree_bytes > MAX_TREE_BYTES:
        raise InputError(
            f"the map {path} is past the limit of {MAX_BYTES >> 30} GB, or of its index: map a smaller area"
        )
    if size != _HEADER.size + tree_bytes + array_bytes + 4:
        raise damaged(path, "it is cut off, or longer than it says")
    text = file.read(tree_bytes)
    checksum = zlib.crc32(text, zlib.crc32(header))

    def fill(node: dict[str, Any]) -> Any:
        nonlocal checksum
        if "array" not in node:
            return node
        dtype = _DTYPES[node["array"]]
        if not 0 <= math.prod(map(int, node["shape"])) * dtype.itemsize <= size - file.tell():
            raise ValueError("an array is larger than the file")
        data = bytearray(file.read(math.prod(node["shape"]) * dtype.itemsize))
        checksum = zlib.crc32(data, checksum)
        return np.frombuffer(data, dtype).reshape(node["shape"])

    try:
        tree = json.loads(text, object_hook=fill)
    except (ValueError, KeyError, TypeError, OverflowError, RecursionError):
        raise damaged(path, "its index is unreadable") from None
    if file.read(5) != struct.pack("<I", checksum):
        raise damaged(path, "its checksum is wrong")
    return tree
