"""What a file states of its pictures: which way up they are, their pixels' shape, and the views that they hold."""

import math
import struct
from enum import Enum
from typing import Any, NamedTuple

import numpy as np

from se_slam_ros.inputs.source import Source


class Packing(Enum):
    """Of two views in one picture."""

    SIDE_BY_SIDE = "a stereo pair side by side"
    TOP_AND_BOTTOM = "a stereo pair, one above the other"
    DUAL_FISHEYE = "two lenses' fisheye circles, as from a 360° camera"


class Orientation(NamedTuple):
    """From the stored picture to the upright one."""

    mirrored: bool = False  # first, from left to right
    turns: int = 0  # then, quarter turns to the left

    def applied(self, picture: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(np.rot90(picture[:, ::-1] if self.mirrored else picture, self.turns))


EQUIRECTANGULAR = "equirectangular"
# By the values of FFmpeg's AVSphericalProjection and AVStereo3DType. The other projections are those of a lens.
_PROJECTIONS = {0: EQUIRECTANGULAR, 1: "a cube map", 2: "a part of a sphere", 3: "half a sphere"}
_TAGS = "DISPLAYMATRIX", "STEREO3D", "SPHERICAL"
_PACKINGS = {1: Packing.SIDE_BY_SIDE, 2: Packing.TOP_AND_BOTTOM}


class Form(NamedTuple):
    orientation: Orientation = Orientation()
    pixel_aspect: float = 1.0  # a pixel's width over its height, in the upright picture
    packing: Packing | None = None
    projection: str = ""  # of a panorama


class Footage(Source):
    """A source whose files may state a form."""

    form = Form()

    def take_form(self, form: Form) -> None:
        self.form, self.turns = form, form.orientation.turns

    def beside(self, view: str) -> Source | None:
        """The other view of the same files, if `view` names one."""
        return None


def form_of_video(stream: Any, frame: Any) -> Form:
    """Of PyAV's stream and its first frame, which carries the container's tags and the codec's."""
    tags = {name: bytes(data) for name in _TAGS if (data := frame.side_data.get(name)) is not None}
    orientation = _orientation(tags["DISPLAYMATRIX"]) if "DISPLAYMATRIX" in tags else Orientation()
    aspect = float(stream.sample_aspect_ratio or 1)
    packing, projection = (
        struct.unpack_from("i", tags[name])[0] if name in tags else -1 for name in ("STEREO3D", "SPHERICAL")
    )
    return Form(
        orientation,
        1 / aspect if orientation.turns % 2 else aspect,
        _PACKINGS.get(packing),
        _PROJECTIONS.get(projection, ""),
    )


def _orientation(display_matrix: bytes) -> Orientation:
    """The matrix's first two rows are where the stored x and y axes are shown."""
    xx, xy, _, yx, yy = struct.unpack_from("5i", display_matrix)
    return Orientation(xx * yy < xy * yx, round(math.atan2(yx, yy) / (math.pi / 2)) % 4)
