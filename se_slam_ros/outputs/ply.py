"""The cloud as a binary PLY file."""

import re
from pathlib import Path

import numpy as np

from se_slam_ros.errors import InputError
from se_slam_ros.files.text import read_bytes
from se_slam_ros.geometry.precision import is_far
from se_slam_ros.result import Cloud

MAX_PLY_BYTES = 512 << 20  # 40 million points
_VERTICES = {
    name: np.dtype([("position", code, 3), ("intensity", "u1")]) for name, code in (("float", "<f4"), ("double", "<f8"))
}


def format_cloud(cloud: Cloud) -> bytes:
    kind = "double" if is_far(cloud.points) else "float"
    vertices = np.empty(len(cloud.points), _VERTICES[kind])
    vertices["position"], vertices["intensity"] = cloud
    return _header(len(vertices), kind) + vertices.tobytes()


def read_cloud(path: Path) -> Cloud:
    """A file of `format_cloud`; this is no general reader."""
    data = read_bytes(path, MAX_PLY_BYTES)
    found = re.search(rb"element vertex (\d{1,10})\n", data[:100])
    count = int(found[1]) if found else 0
    kind = "double" if b"property double x" in data[:100] else "float"
    header = _header(count, kind)
    if not data.startswith(header) or len(data) != len(header) + count * _VERTICES[kind].itemsize:
        raise InputError(f"{path} is not a whole cloud as 'se-slam run' writes it: run that again")
    vertices = np.frombuffer(data, _VERTICES[kind], offset=len(header))
    return Cloud(vertices["position"], vertices["intensity"])


def _header(count: int, kind: str) -> bytes:
    properties = "".join(f"property {name}\n" for name in (f"{kind} x", f"{kind} y", f"{kind} z", "uchar intensity"))
    return f"ply\nformat binary_little_endian 1.0\nelement vertex {count}\n{properties}end_header\n".encode()
