"""Image files and ROS image messages, as 8-bit grey. The messages may be those of `rclpy` or of `rosbags`."""

import io
import re
import warnings
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from se_slam_ros.errors import InputError
from se_slam_ros.files.text import about, read_bytes

MAX_PIXELS = 64_000_000
MAX_FILE_BYTES = 256 << 20
SUFFIXES = {".png", ".jpg", ".jpeg", ".pgm", ".ppm", ".pnm", ".bmp", ".tif", ".tiff", ".webp"}

# Layout: channels, and the conversion to grey. OpenCV names a Bayer pattern by its second row and column.
_LAYOUTS: dict[str, tuple[int, int | None]] = {
    "mono": (1, None),
    "rgb": (3, cv2.COLOR_RGB2GRAY),
    "bgr": (3, cv2.COLOR_BGR2GRAY),
    "rgba": (4, cv2.COLOR_RGBA2GRAY),
    "bgra": (4, cv2.COLOR_BGRA2GRAY),
    "bayer_rggb": (1, cv2.COLOR_BayerBG2GRAY),
    "bayer_bggr": (1, cv2.COLOR_BayerRG2GRAY),
    "bayer_gbrg": (1, cv2.COLOR_BayerGR2GRAY),
    "bayer_grbg": (1, cv2.COLOR_BayerGB2GRAY),
    "uyvy": (2, cv2.COLOR_YUV2GRAY_UYVY),
    "yuyv": (2, cv2.COLOR_YUV2GRAY_YUY2),
}
_ALIASES = {
    "8uc1": "mono8",
    "8uc3": "bgr8",
    "8uc4": "bgra8",
    "yuv422": "uyvy8",
    "uyvy": "uyvy8",
    "yuv422_yuy2": "yuyv8",
    "yuyv": "yuyv8",
}
_DEPTH_ENCODINGS = ("16uc1", "32fc1", "64fc1")  # REP 118


class BitDepth:
    """How many bits of its 16 a camera uses. Keep one for a stream, so that a dark frame is not brightened."""

    def __init__(self) -> None:
        self.bits = 10

    def to_8_bits(self, image: np.ndarray) -> np.ndarray:
        if image.dtype == np.uint8:
            return image
        needed = int(image.max()).bit_length()
        self.bits = max(self.bits, needed + needed % 2)
        return (image >> (self.bits - 8)).astype(np.uint8)


def is_depth(message: Any) -> bool:
    """Whether an `Image` or a `CompressedImage` holds distances."""
    name = (message.encoding if hasattr(message, "encoding") else message.format).lower()
    return name.startswith(_DEPTH_ENCODINGS) or "compresseddepth" in name


def decode_image(message: Any, depth: BitDepth | None = None) -> np.ndarray:
    """A `sensor_msgs/Image` as (height, width) uint8."""
    _refuse_depth(message, message.encoding)
    name = message.encoding.lower()
    parts = re.fullmatch(r"([a-z_]+)(8|16)", _ALIASES.get(name, name))
    if not parts or parts[1] not in _LAYOUTS or name in ("uyvy16", "yuyv16"):
        raise InputError(f"the encoding '{message.encoding}' is not supported: use mono, RGB, BGR, Bayer or YUV 4:2:2")
    channels, conversion = _LAYOUTS[parts[1]]
    sample = np.dtype("u1" if parts[2] == "8" else ">u2" if message.is_bigendian else "<u2")
    width, height, data = int(message.width), int(message.height), _bytes_of(message)
    check_size(width, height)
    used = width * channels * sample.itemsize
    step = int(message.step)
    if step < used and len(data) == used * height:  # some drivers leave it at zero, or count pixels
        step = used
    if step < used or len(data) < step * height:
        raise InputError(f"{len(data)} bytes in rows of {step} are no {width}x{height} {name} image: check the driver")
    rows = np.ascontiguousarray(data[: step * height].reshape(height, step)[:, :used])
    pixels = rows.view(sample).astype(sample.newbyteorder("="), copy=False).reshape(height, width, channels)
    grey = pixels[..., 0].copy() if conversion is None else cv2.cvtColor(pixels, conversion)
    return (depth or BitDepth()).to_8_bits(grey)


def decode_compressed(message: Any, depth: BitDepth | None = None) -> np.ndarray:
    """A `sensor_msgs/CompressedImage` as (height, width) uint8."""
    _refuse_depth(message, message.format)
    # image_transport compresses a Bayer mosaic as if it were a grey picture.
    mosaic = re.match(r"bayer_[rgb]{4}", message.format)
    conversion = _LAYOUTS[mosaic[0]][1] if mosaic and mosaic[0] in _LAYOUTS else None
    return _decode_file(_bytes_of(message).tobytes(), depth, conversion)


def read_image(path: Path, depth: BitDepth | None = None) -> np.ndarray:
    """An image file as (height, width) uint8."""
    data = read_bytes(path, MAX_FILE_BYTES)
    with about(path):
        return _decode_file(data, depth)


def check_size(width: int, height: int) -> None:
    if min(width, height) < 1:
        raise InputError(f"the image is empty ({width}x{height}): check the driver")
    if width * height > MAX_PIXELS:
        raise InputError(f"{width}x{height} is over the limit of {MAX_PIXELS // 10**6} megapixels: scale it down")


def _decode_file(data: bytes, depth: BitDepth | None, mosaic: int | None = None) -> np.ndarray:
    _check_header(data)
    try:
        pixels = cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_ANYDEPTH | cv2.IMREAD_ANYCOLOR)
    except cv2.error:
        pixels = None
    if pixels is None:
        raise InputError("the image is damaged: copy or record it again")
    if pixels.dtype not in (np.uint8, np.uint16):
        raise InputError(f"the image holds {pixels.dtype} values: give 8-bit or 16-bit pictures")
    conversion = cv2.COLOR_BGR2GRAY if pixels.ndim == 3 else mosaic
    return (depth or BitDepth()).to_8_bits(pixels if conversion is None else cv2.cvtColor(pixels, conversion))


def _check_header(data: bytes) -> None:
    """OpenCV would allocate whatever a header claims, and fill the rest of a cut JPEG with grey."""
    from PIL import Image

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            size = Image.open(io.BytesIO(data), formats=("JPEG", "PNG", "PPM", "BMP", "TIFF", "WEBP")).size
    except Image.DecompressionBombError:
        raise InputError(f"the image is over the limit of {MAX_PIXELS // 10**6} megapixels: scale it down") from None
    except (OSError, ValueError):
        raise InputError("the image is damaged, or not JPEG, PNG, PNM, BMP, TIFF or WebP: save it as one") from None
    check_size(*size)
    if data.startswith(b"\xff\xd8") and data.rfind(b"\xff\xd9") < data.find(b"\xff\xda"):
        raise InputError("the JPEG is cut off: copy or record it again")


def _bytes_of(message: Any) -> np.ndarray:
    return np.frombuffer(bytes(message.data) if isinstance(message.data, list) else message.data, np.uint8)


def _refuse_depth(message: Any, name: str) -> None:
    if is_depth(message):
        raise InputError(f"'{name}' is a depth image: use the camera's colour or grey topic")
