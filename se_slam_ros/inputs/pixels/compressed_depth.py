"""The `compressedDepth` of image_transport: a header, and a PNG of 16 bits."""

import struct

import numpy as np

from se_slam_ros.errors import InputError
from se_slam_ros.files.image_file import decode_pixels

_HEADER = struct.Struct("<iff")  # a format, and the two numbers that quantise a float
_PNG = b"\x89PNG"


def decode_compressed_depth(data: bytes, format_: str) -> np.ndarray:
    """As it was before: uint16, or float32 in metres. Zero is unknown."""
    if "rvl" in format_.lower():
        raise InputError("the depth is compressed as RVL: set the publisher's compressedDepth.format to png")
    if data[_HEADER.size : _HEADER.size + len(_PNG)] != _PNG:
        raise InputError("the compressedDepth message holds no PNG: record the raw depth topic")
    pixels = decode_pixels(data[_HEADER.size :])
    if not format_.lower().startswith("32fc1"):
        return pixels
    _, gain, offset = _HEADER.unpack_from(data)
    with np.errstate(all="ignore"):
        return np.where(pixels > 0, np.float32(gain) / (pixels - np.float32(offset)), np.float32(0))
