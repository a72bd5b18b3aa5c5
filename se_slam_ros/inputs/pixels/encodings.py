"""The bytes of a `sensor_msgs/Image` as grey or BGR, with the bits that they have."""

import re
from typing import Any

import cv2
import numpy as np

from se_slam_ros.errors import InputError
from se_slam_ros.files.image_file import check_size

# The conversions to grey and to BGR. OpenCV names a Bayer pattern by its second row and column.
MOSAICS = {
    "bayer_rggb": (cv2.COLOR_BayerBG2GRAY, cv2.COLOR_BayerBG2BGR),
    "bayer_bggr": (cv2.COLOR_BayerRG2GRAY, cv2.COLOR_BayerRG2BGR),
    "bayer_gbrg": (cv2.COLOR_BayerGR2GRAY, cv2.COLOR_BayerGR2BGR),
    "bayer_grbg": (cv2.COLOR_BayerGB2GRAY, cv2.COLOR_BayerGB2BGR),
}
_NAMED: dict[str, tuple[int, tuple[int | None, int | None]]] = {  # channels, and the same two
    "mono": (1, (None, None)),
    "rgb": (3, (cv2.COLOR_RGB2GRAY, cv2.COLOR_RGB2BGR)),
    "bgr": (3, (cv2.COLOR_BGR2GRAY, None)),
    "rgba": (4, (cv2.COLOR_RGBA2GRAY, cv2.COLOR_RGBA2BGR)),
    "bgra": (4, (cv2.COLOR_BGRA2GRAY, cv2.COLOR_BGRA2BGR)),
    **{name: (1, conversions) for name, conversions in MOSAICS.items()},
}
_PACKED_TO_BGR = {  # the others, and the planar ones, stay grey
    **dict.fromkeys(("yuv422", "uyvy"), cv2.COLOR_YUV2BGR_UYVY),
    **dict.fromkeys(("yuv422_yuy2", "yuyv", "yuy2"), cv2.COLOR_YUV2BGR_YUY2),
    "yvyu": cv2.COLOR_YUV2BGR_YVYU,
}
_BY_CHANNELS = {"1": "mono", "3": "bgr", "4": "bgra"}  # of OpenCV's types, such as 8UC3
_PACKED = {"yuv422": 1, "uyvy": 1, "vyuy": 1, "yuv422_yuy2": 0, "yuyv": 0, "yuy2": 0, "yvyu": 0}  # the luma's byte
_PLANAR = {  # the bytes for each of the luma's, which comes first
    **dict.fromkeys(("nv12", "nv21", "yuv420", "yuv420p", "i420", "yu12", "yv12"), 1.5),
    **dict.fromkeys(("nv16", "nv61", "yuv422p"), 2.0),
    **dict.fromkeys(("nv24", "nv42", "yuv444p"), 3.0),
}


def pixels_of(message: Any, data: np.ndarray, colour: bool) -> np.ndarray:
    name = message.encoding.lower()
    width, height, step = int(message.width), int(message.height), int(message.step)
    check_size(width, height)
    if name in _PLANAR:
        height, step = _luma_plane(len(data), width, height, step, _PLANAR[name])
        return _rows(data, width, height, step, 1, name).copy()
    if name in _PACKED:
        pairs = _rows(data, width, height, step, 2, name)
        if colour and name in _PACKED_TO_BGR and not width % 2:
            return cv2.cvtColor(np.ascontiguousarray(pairs).reshape(height, width, 2), _PACKED_TO_BGR[name])
        return pairs[:, _PACKED[name] :: 2].copy()
    layout, sample = _layout(message.encoding)
    channels, conversions = _NAMED[layout]
    rows = np.ascontiguousarray(_rows(data, width, height, step, channels * sample.itemsize, name))
    pixels = rows.view(sample.newbyteorder(">" if message.is_bigendian else "<")).astype(sample, copy=False)
    pixels = pixels.reshape(height, width, channels) if channels > 1 else pixels
    conversion = conversions[colour]
    return pixels.copy() if conversion is None else converted(pixels, conversion)


def converted(pixels: np.ndarray, conversion: int) -> np.ndarray:
    """OpenCV converts only three types."""
    return cv2.cvtColor(pixels if pixels.dtype in (np.uint8, np.uint16) else pixels.astype(np.float32), conversion)


def _layout(encoding: str) -> tuple[str, np.dtype]:
    named = re.fullmatch(r"([a-z_]+)(8|10|12|14|16)", encoding.lower())
    if named and named[1] in _NAMED:
        return named[1], np.dtype("u1" if named[2] == "8" else "u2")
    if typed := re.fullmatch(r"(8[us]|16[us]|32[sf]|64f)c([134])", encoding.lower()):
        return _BY_CHANNELS[typed[2]], np.dtype(f"{typed[1][-1].replace('s', 'i')}{int(typed[1][:-1]) // 8}")
    raise InputError(f"the encoding '{encoding}' is not supported: use mono, RGB, BGR, Bayer or YUV")


def _luma_plane(size: int, width: int, height: int, step: int, share: float) -> tuple[int, int]:
    """Its height and step. Drivers differ in whether the message's count the colour planes too."""
    if step >= width and size >= step * height * share:
        return height, step
    if size >= width * height * share:
        return height, int(size / height / share)
    return (int(height / share), step) if size == step * height and not height % share else (height, size)


def _rows(data: np.ndarray, width: int, height: int, step: int, pixel_bytes: int, name: str) -> np.ndarray:
    used = width * pixel_bytes
    if step < used and len(data) == used * height:  # some drivers leave it at zero, or count pixels
        step = used
    if step < used or len(data) < step * height:
        raise InputError(f"{len(data)} bytes in rows of {step} are no {width}x{height} {name} image: check the driver")
    return data[: step * height].reshape(height, step)[:, :used]
