"""Image files, decoded within limits."""

import io
import struct
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

import cv2
import numpy as np

from se_slam_ros.errors import InputError

MAX_PIXELS = 64_000_000
MAX_FILE_BYTES = 256 << 20
SUFFIXES = {".png", ".jpg", ".jpeg", ".pgm", ".ppm", ".pnm", ".bmp", ".tif", ".tiff", ".webp"}
# Of phones and cameras, which neither OpenCV nor Pillow decodes in every install.
FOREIGN_SUFFIXES = {".heic", ".heif", ".hif", ".avif", ".jxl", ".insp", ".dng", ".gpr", ".cr2", ".cr3", ".nef", ".arw"}
FOREIGN_SUFFIXES |= {".raf", ".orf", ".rw2"}
_FORMATS = ("JPEG", "PNG", "PPM", "BMP", "TIFF", "WEBP")
_JPEG_START = b"\xff\xd8"
_REDUCED = {
    1: cv2.IMREAD_GRAYSCALE,
    2: cv2.IMREAD_REDUCED_GRAYSCALE_2,
    4: cv2.IMREAD_REDUCED_GRAYSCALE_4,
    8: cv2.IMREAD_REDUCED_GRAYSCALE_8,
}
_FRAME_MARKERS, _TABLE_MARKERS = {0xC0, 0xC1, 0xC2}, {0xC4, 0xDB, 0xDD, 0xFE, *range(0xE0, 0xF0)}
_ORIENTATION, _EXIF_IFD, _TAKEN, _TAKEN_ZONE, _TAKEN_FRACTION = 0x0112, 0x8769, 0x9003, 0x9011, 0x9291  # EXIF's tags


class Tags(NamedTuple):
    size: tuple[int, int]  # as stored
    orientation: int = 1  # EXIF's number
    taken_ns: int = 0  # since 1970, as UTC unless it states a zone; 0 if unknown


def check_size(width: int, height: int) -> None:
    if min(width, height) < 1:
        raise InputError(f"the image is empty ({width}x{height}): check the driver")
    if width * height > MAX_PIXELS:
        raise InputError(f"{width}x{height} is over the limit of {MAX_PIXELS // 10**6} megapixels: scale it down")


def decode_pixels(
    data: bytes, reduction: int | None = None, as_stored: bool = False, colour: bool = False
) -> np.ndarray:
    """Grey or BGR, with all the file's bits. With a `reduction` of 1, 2, 4 or 8, a JPEG has `colour` only if asked.

    It is turned as its orientation tag says, unless it is wanted `as_stored`.
    """
    # OpenCV would allocate whatever a header claims, and fill the rest of a cut JPEG with grey.
    check_size(*(_jpeg_size(data) or _header(io.BytesIO(data))[0]))
    flags = cv2.IMREAD_ANYDEPTH | cv2.IMREAD_ANYCOLOR
    if data.startswith(_JPEG_START):
        if data.rfind(b"\xff\xd9") < data.find(b"\xff\xda"):
            raise InputError("the JPEG is cut off: copy or record it again")
        flags = _REDUCED[reduction] | cv2.IMREAD_ANYCOLOR * colour if reduction else flags
    try:
        pixels = cv2.imdecode(np.frombuffer(data, np.uint8), flags | cv2.IMREAD_IGNORE_ORIENTATION * as_stored)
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


def read_tags(path: Path) -> Tags | None:
    """None if the file cannot be read."""
    with suppress(InputError), _opened(path) as image:
        if "exif" not in image.info and image.format != "TIFF":  # Pillow would decode a PNG to look for it
            return Tags(image.size)
        exif = image.getexif()
        is_turned = image.format == "TIFF"  # already, by either library
        orientation = exif.get(_ORIENTATION) if exif.get(_ORIENTATION) in range(1, 9) and not is_turned else 1
        return Tags(image.size, int(orientation), _time_taken({**exif, **exif.get_ifd(_EXIF_IFD)}))
    return None


def _time_taken(exif: dict[int, Any]) -> int:
    date, zone, fraction = (str(exif.get(tag, "")).strip(" \0") for tag in (_TAKEN, _TAKEN_ZONE, _TAKEN_FRACTION))
    try:
        moment = datetime.strptime(date + (zone if zone[:1] in ("+", "-") else "Z"), "%Y:%m:%d %H:%M:%S%z")
    except ValueError:
        return 0
    nanoseconds = int(moment.timestamp()) * 10**9 + (int(fraction[:9].ljust(9, "0")) if fraction.isdecimal() else 0)
    return nanoseconds if 0 < nanoseconds < 2**63 else 0


def _jpeg_size(data: bytes) -> tuple[int, int] | None:
    """Of an ordinary JPEG. Pillow takes a sixth as long to tell it as OpenCV takes to decode."""
    at = 2 if data.startswith(_JPEG_START) else len(data)
    while at + 9 <= len(data):
        lead, marker, length, bits, height, width = struct.unpack_from(">BBHBHH", data, at)
        if lead != 0xFF or marker not in _TABLE_MARKERS or length < 2:
            return (width, height) if (lead, bits) == (0xFF, 8) and marker in _FRAME_MARKERS else None
        at += 2 + length
    return None


def _header(file: Path | io.BytesIO) -> tuple[tuple[int, int], str]:
    """The size, and Pillow's name for the kind of pixel."""
    with _opened(file) as image:
        return image.size, image.mode


@contextmanager
def _opened(file: Path | io.BytesIO) -> Iterator[Any]:
    from PIL import Image

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            with Image.open(file, formats=_FORMATS) as image:
                yield image
    except Image.DecompressionBombError:
        raise InputError(f"the image is over the limit of {MAX_PIXELS // 10**6} megapixels: scale it down") from None
    except (OSError, ValueError, SyntaxError, struct.error):  # the last two from damaged tags
        raise InputError(
            "it is damaged, or not an image in JPEG, PNG, PNM, BMP, TIFF or WebP: save it as one"
        ) from None
