"""Image messages as 8-bit grey: through `cv_bridge` where it works, and otherwise as bags are decoded."""

from contextlib import suppress
from typing import Any

import numpy as np
from sensor_msgs.msg import CompressedImage, Image

from se_slam_ros.inputs.images import BitDepth, decode_compressed, decode_image

# It would scale 16-bit images as if all the bits were used, and read depth images as pictures.
BRIDGED = {"mono8": 1, "rgb8": 3, "bgr8": 3, "rgba8": 4, "bgra8": 4}  # bytes a pixel


def find_bridge() -> Any:
    """A `CvBridge`, or None. Stock builds import under NumPy 2, and then crash the process in the first conversion."""
    if np.__version__.startswith("1."):
        with suppress(ImportError):
            from cv_bridge import CvBridge

            return CvBridge()
    return None


class Decoder:
    """For one stream. Raises `InputError`."""

    def __init__(self) -> None:
        self.bridge, self._depth = find_bridge(), BitDepth()

    def __call__(self, message: Image | CompressedImage) -> np.ndarray:
        if isinstance(message, CompressedImage):
            return decode_compressed(message, self._depth)
        step = message.width * BRIDGED.get(message.encoding, 0)  # some versions shear an image with padded rows
        if self.bridge and message.step == step and 0 < len(message.data) == step * message.height:
            return self.bridge.imgmsg_to_cv2(message, "mono8")
        return decode_image(message, self._depth)
