"""Image files, decoded within limits."""

import io
import warnings
from pathlib import Path

import cv2
import numpy as np

from se_slam_ros.errors import InputError

MAX_PIXELS = 64_000_000
MAX_FILE_BYTES = 256 << 20
SUFFIXES = {".png", ".jpg", ".jpeg", ".pgm", ".ppm", ".pnm", ".bmp", ".tif", ".tiff", ".webp"}
_FORMATS = ("JPEG", "PNG", "PPM", "BMP", "TIFF", "WEBP")


def check_size(width: int, height: int) -> None:
    if min(width, height) < 1:
        raise InputError(f"the image is empty ({width}x{height}): check the driver")
    if width * height > MAX_PIXELS:
        raise InputError(f"{width}x{height} is over the limit of {MAX_PIXELS // 10**6} megapixels: scale it down")


def decode_pixels(data: bytes) -> np.ndarray:
    """Grey or BGR, with as many bits as the file has."""
    # OpenCV would allocate whatever a header claims, and fill the rest of a cut JPEG with grey.
    check_size(*_header(io.BytesIO(data))[0])
    if data.startswith(b"\xff\xd8") and data.rfind(b"\xff\xd9") < data.find(b"\xff\xda"):
        raise InputError("the JPEG is cut off: copy or record it again")
    try:
        pixels = cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_ANYDEPTH | cv2.IMREAD_ANYCOLOR)
    except cv2.error:
        pixels = None
    if pixels is None:
        raise InputError("the image is damaged: copy or record it again")
    return pixels


def is_deep_grey(path: Path) -> bool | None:
    """Whether it has one channel of over 8 bits, as depth images do. None if it cannot be read."""
    try:
        return _header(path)[1].startswith(("I", "F"))
    except InputError:
        return None


def _header(file: Path | io.BytesIO) -> tuple[tuple[int, int], str]:
    """The size, and Pillow's name for the kind of pixel."""
    from PIL import Image

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            with Image.open(file, formats=_FORMATS) as image:
                return image.size, image.mode
    except Image.DecompressionBombError:
        raise InputError(f"the image is over the limit of {MAX_PIXELS // 10**6} megapixels: scale it down") from None
    except (OSError, ValueError):
        raise InputError(
            "it is damaged, or not an image in JPEG, PNG, PNM, BMP, TIFF or WebP: save it as one"
        ) from None
