"""What all calibration formats share: the names of lens models, and the way from their numbers to a `Camera`."""

import re
from collections.abc import Sequence

import numpy as np

from se_slam_ros.errors import InputError
from se_slam_ros.geometry.camera import Camera

Size = tuple[int, int]  # width, height

_PINHOLE = (
    *("", "none", "pinhole", "rectified"),
    *("plumbbob", "rationalpolynomial", "radtan", "radialtangential", "brownconrady"),
)
_EQUIDISTANT = ("equidistant", "equi", "fisheye", "kannalabrandt", "kannalabrandt4", "kannalabrandt8")


def lens_model(name: object) -> str:
    """Our name for a tool's lens model."""
    plain = re.sub(r"[-_ ]", "", str(name or "").lower())
    if plain not in _PINHOLE + _EQUIDISTANT:
        raise InputError(
            f"the lens model {str(name)[:40]!r} is not supported: calibrate as pinhole with radial-tangential "
            "(plumb_bob) or equidistant (fisheye) distortion"
        )
    return "pinhole" if plain in _PINHOLE else "equidistant"


def make_camera(
    size: Size | None, intrinsics: Sequence[float], distortion: Sequence[float] = (), model: object = ""
) -> Camera:
    """From fx, fy, cx, cy and a tool's name for the lens model."""
    kind = lens_model(model)
    if size is None:
        raise InputError("it gives no image size: add image_width and image_height, or use a file that has them")
    kept = 4 if kind == "equidistant" else 8
    if any(distortion[kept:]):
        what = "thin-prism or tilt terms" if kind == "pinhole" else "more than 4 fisheye coefficients"
        raise InputError(f"a lens with {what} is not supported: calibrate without them")
    if kind == "pinhole" and not any(distortion):
        distortion = ()
    fx, fy, cx, cy = map(float, intrinsics)
    # ICL-NUIM's fy is negative because its y axis points up. Its images are upright like any others.
    return Camera(*size, fx, abs(fy), cx, cy, tuple(distortion[:kept]), kind)


def camera_from_matrix(
    size: Size | None, K: np.ndarray, distortion: Sequence[float] = (), model: object = ""
) -> Camera:
    if K[2, 0] or K[2, 1] or K[1, 0]:
        raise InputError("the camera matrix is not [fx 0 cx, 0 fy cy, 0 0 1]: give it row by row")
    if abs(K[0, 1]) > 1e-3 * abs(K[0, 0]):
        raise InputError(f"a camera matrix with a skew ({K[0, 1]:g}) is not supported: calibrate without it")
    return make_camera(size, (K[0, 0], K[1, 1], K[0, 2], K[1, 2]), distortion, model)


def whole_size(values: Sequence[float]) -> Size:
    if len(values) != 2 or any(value % 1 for value in values):
        raise InputError(f"{list(values[:4])} is no image size: give the width and the height in pixels")
    return int(values[0]), int(values[1])
