"""Image files and ROS image messages, as pictures. The messages may be those of `rclpy` or of `rosbags`."""

import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from se_slam_ros.errors import InputError
from se_slam_ros.files.image_file import MAX_FILE_BYTES, decode_pixels
from se_slam_ros.files.text import about, read_bytes
from se_slam_ros.inputs.pixels.compressed_depth import decode_compressed_depth
from se_slam_ros.inputs.pixels.encodings import MOSAICS, converted, pixels_of
from se_slam_ros.inputs.pixels.levels import Levels

_DEPTH_ENCODINGS = ("16uc1", "32fc1", "64fc1")  # REP 118, though infrared cameras use them too
_DEPTH_TOPIC = re.compile(r"depth|disparity|distance|confidence|(\b|_)(range|tof)(\b|_)")
_PICTURE_TOPIC = re.compile(r"infra|therm|mono|intensity|amplitude|(\b|_)([lmsn]w?)?ir\d?(\b|_)")


def format_of(message: Any) -> str:
    return str(message.encoding if hasattr(message, "encoding") else message.format)


def is_depth(message: Any, topic: str) -> bool | None:
    """Whether it holds distances. None if its encoding is that of depth, and the topic's name tells nothing."""
    name, topic = format_of(message).lower(), topic.lower()
    if "compresseddepth" in name:
        return True
    # The last word counts: /depth_camera/ir/image is a picture, and /camera/aligned_depth_to_infra1/image is none.
    parts = topic.replace("/stereo/image", "/depth/image").split("/")[::-1]  # OAK's name for its depth
    telling = next((part for part in parts if _DEPTH_TOPIC.search(part) or _PICTURE_TOPIC.search(part)), "")
    if not name.startswith(_DEPTH_ENCODINGS):
        return name == "mono16" and "depth" in telling  # as the RealSense SDK records it
    return bool(_DEPTH_TOPIC.search(telling)) if telling else None


def decode_image(message: Any, levels: Levels | None = None) -> np.ndarray:
    """A `sensor_msgs/Image` as (height, width) uint8."""
    return (levels or Levels()).to_8_bits(raw_picture(message))


def decode_compressed(message: Any, levels: Levels | None = None) -> np.ndarray:
    """A `sensor_msgs/CompressedImage` that holds an image file, as (height, width) uint8."""
    return (levels or Levels()).to_8_bits(compressed_picture(message))


def raw_picture(message: Any, reduction: int = 1, colour: bool = False) -> np.ndarray:
    """Like the next two: grey, or BGR if it has `colour`, with all its bits. A JPEG is `reduction` times smaller."""
    if message.encoding.lower() in ("jpeg", "jpg", "mjpeg", "mjpg"):  # a webcam's frames, passed on as they came
        return _decode_file(bytes_of(message).tobytes(), reduction, colour)
    return pixels_of(message, bytes_of(message), colour)


def compressed_picture(message: Any, reduction: int = 1, colour: bool = False) -> np.ndarray:
    if "compresseddepth" in message.format.lower():
        return decode_compressed_depth(bytes_of(message).tobytes(), message.format)
    # image_transport writes "bayer_rggb8; jpeg compressed mono8" if it has made the mosaic grey, and else leaves it.
    mosaic = re.match(r"bayer_[rgb]{4}(?!.*mono)", message.format)
    conversions = MOSAICS.get(mosaic[0]) if mosaic else None
    return _decode_file(bytes_of(message).tobytes(), reduction, colour, conversions[colour] if conversions else None)


def file_picture(path: Path, reduction: int = 1, colour: bool = False, as_stored: bool = False) -> np.ndarray:
    data = read_bytes(path, MAX_FILE_BYTES)
    with about(path):
        return _decode_file(data, reduction, colour, as_stored=as_stored)


def colours_of(decode: Callable[..., np.ndarray], reduction: int) -> np.ndarray | None:
    """8-bit BGR, from a function like those above. None for a grey picture: no fault here is worth a frame."""
    with suppress(InputError):
        if (picture := decode(reduction, colour=True)).ndim == 3:
            return Levels().to_8_bits(picture)
    return None


def bytes_of(message: Any) -> np.ndarray:
    return np.frombuffer(bytes(message.data) if isinstance(message.data, list) else message.data, np.uint8)


def _decode_file(
    data: bytes, reduction: int, colour: bool, mosaic: int | None = None, as_stored: bool = False
) -> np.ndarray:
    pixels = decode_pixels(data, reduction if mosaic is None else None, as_stored, colour)
    if pixels.ndim == 3:
        return pixels if colour else converted(pixels, cv2.COLOR_BGR2GRAY)
    return converted(pixels, mosaic) if mosaic is not None and pixels.dtype.kind == "u" else pixels
