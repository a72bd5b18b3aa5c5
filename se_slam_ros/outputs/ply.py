"""The cloud as a binary PLY file."""

import re
from itertools import product
from pathlib import Path

import numpy as np

from se_slam_ros.errors import InputError
from se_slam_ros.files.text import read_bytes
from se_slam_ros.geometry.precision import is_far
from se_slam_ros.result import Cloud

MAX_PLY_BYTES = 640 << 20  # 40 million points
_CODES = {"float": "<f4", "double": "<f8"}
_CHANNELS = "intensity", "red", "green", "blue"


def format_cloud(cloud: Cloud) -> bytes:
    kind = "double" if is_far(cloud.points) else "float"
    vertices = np.empty(len(cloud.points), _vertex(kind, len(_CHANNELS)))
    vertices["position"], vertices["channels"] = cloud.points, np.c_[cloud.intensity, cloud.colours]
    return _header(len(vertices), kind, len(_CHANNELS)) + vertices.tobytes()


def read_cloud(path: Path) -> Cloud:
    """A file of `format_cloud`, or of a release that had no colours. This is no general reader."""
    data = read_bytes(path, MAX_PLY_BYTES)
    found = re.search(rb"element vertex (\d{1,10})\n", data[:100])
    count = int(found[1]) if found else 0
    for kind, channels in product(_CODES, (len(_CHANNELS), 1)):
        header, vertex = _header(count, kind, channels), _vertex(kind, channels)
        if data.startswith(header) and len(data) == len(header) + count * vertex.itemsize:
            vertices = np.frombuffer(data, vertex, offset=len(header))
            values = vertices["channels"]
            return Cloud(vertices["position"], values[:, 0], values[:, 1:] if channels > 1 else None)
    raise InputError(f"{path} is not a whole cloud as 'se-slam run' writes it: run that again")


def _vertex(kind: str, channels: int) -> np.dtype:
    return np.dtype([("position", _CODES[kind], 3), ("channels", "u1", (channels,))])


def _header(count: int, kind: str, channels: int) -> bytes:
    names = *(f"{kind} {axis}" for axis in "xyz"), *(f"uchar {name}" for name in _CHANNELS[:channels])
    properties = "".join(f"property {name}\n" for name in names)
    return f"ply\nformat binary_little_endian 1.0\nelement vertex {count}\n{properties}end_header\n".encode()
