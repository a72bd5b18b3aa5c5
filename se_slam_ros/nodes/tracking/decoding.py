"""Image messages as 8-bit grey: through `cv_bridge` where it works, and otherwise as bags are decoded."""

from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from sensor_msgs.msg import CompressedImage, Image

from se_slam_ros.errors import InputError
from se_slam_ros.files.image_file import check_size
from se_slam_ros.frontend.colours import InColour
from se_slam_ros.inputs.images import (
    bytes_of,
    colours_of,
    compressed_picture,
    decode_compressed,
    decode_image,
    format_of,
    is_depth,
    raw_picture,
)
from se_slam_ros.inputs.pixels.levels import Levels
from se_slam_ros.inputs.pixels.packets import PacketDecoder, codec_of
from se_slam_ros.inputs.source import Decode

# It would scale 16-bit images as if all the bits were used, and read depth images as pictures.
BRIDGED = {"mono8": 1, "rgb8": 3, "bgr8": 3, "rgba8": 4, "bgra8": 4}  # bytes a pixel


def find_bridge() -> Any:
    """A `CvBridge`, or None. Stock builds import under NumPy 2, and then crash the process in the first conversion."""
    if np.__version__.startswith("1."):
        with suppress(ImportError):
            from cv_bridge import CvBridge

            return CvBridge()
    return None


def decode_depth(message: Image | CompressedImage) -> np.ndarray:
    """With all its bits."""
    return raw_picture(message) if isinstance(message, Image) else compressed_picture(message)


def _is_plain_grey(message: Image) -> bool:
    size = message.width * message.height
    return message.encoding == "mono8" and message.step == message.width and 0 < len(message.data) == size


class Decoder:
    """For one stream. Raises `InputError`."""

    def __init__(self) -> None:
        self.bridge, self._levels = find_bridge(), Levels()
        self._video: PacketDecoder | None = None
        self.in_colour: InColour | None = None  # of the last message

    def __call__(self, message: Image | CompressedImage, topic: str = "") -> np.ndarray:
        self.in_colour = None
        if isinstance(message, Image) and _is_plain_grey(message):
            check_size(message.width, message.height)
            return np.frombuffer(message.data, np.uint8).reshape(message.height, message.width)
        if is_depth(message, topic) is not False:
            raise InputError(
                f"'{format_of(message)}' is a depth image: use the camera's colour or grey topic, "
                "or put 'ir' or 'thermal' in the name of one that is no depth"
            )
        if codec := codec_of(format_of(message)):
            decode = self._picture(codec, bytes_of(message).tobytes())
            self.in_colour = partial(colours_of, decode, 1)
            return self._levels.to_8_bits(decode(1))
        picture = compressed_picture if isinstance(message, CompressedImage) else raw_picture
        self.in_colour = partial(colours_of, partial(picture, message), 2)
        if isinstance(message, CompressedImage):
            return decode_compressed(message, self._levels)
        step = message.width * BRIDGED.get(message.encoding, 0)  # some versions shear an image with padded rows
        if self.bridge and message.step == step and 0 < len(message.data) == step * message.height:
            return self.bridge.imgmsg_to_cv2(message, "mono8")
        return decode_image(message, self._levels)

    def _picture(self, codec: str, packet: bytes) -> Decode:
        self._video = self._video or PacketDecoder(codec)
        pictures = [picture for _, picture in self._video.decode(packet, 0) if not isinstance(picture, InputError)]
        if self._video.reorders:  # the picture would be that of an earlier stamp
            raise InputError("the video has B-frames, which come late: turn them off in the encoder")
        if not pictures:
            raise InputError("the video gives no picture before its next key frame: send key frames often")
        return pictures[-1]
