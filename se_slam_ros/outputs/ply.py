"""The cloud as a binary PLY file."""

import re
from pathlib import Path

import numpy as np

from se_slam_ros.errors import InputError
from se_slam_ros.files.text import read_bytes
from se_slam_ros.result import Cloud

MAX_PLY_BYTES = 512 << 20  # 40 million points
_VERTEX = np.dtype([("position", "<f4", 3), ("intensity", "u1")])


def format_cloud(cloud: Cloud) -> bytes:
    vertices = np.empty(len(cloud.points), _VERTEX)
    vertices["position"], vertices["intensity"] = cloud
    return _header(len(vertices)) + vertices.tobytes()


def read_cloud(path: Path) -> Cloud:
    """A file of `format_cloud`; this is no general reader."""
    data = read_bytes(path, MAX_PLY_BYTES)
    found = re.search(rb"element vertex (\d{1,10})\n", data[:100])
    count = int(found[1]) if found else 0
    header = _header(count)
    if not data.startswith(header) or len(data) != len(header) + count * _VERTEX.itemsize:
        raise InputError(f"{path} is not a whole cloud as 'se-slam run' writes it: run that again")
    vertices = np.frombuffer(data, _VERTEX, offset=len(header))
    return Cloud(vertices["position"], vertices["intensity"])


def _header(count: int) -> bytes:
    properties = "".join(f"property {name}\n" for name in ("float x", "float y", "float z", "uchar intensity"))
    return f"ply\nformat binary_little_endian 1.0\nelement vertex {count}\n{properties}end_header\n".encode()
