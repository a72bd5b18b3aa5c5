"""What all calibration formats share: the names of lens models, and the way from their numbers to a `Camera`."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from se_slam_ros.errors import InputError
from se_slam_ros.geometry.camera import Camera

Size = tuple[int, int]  # width, height

_PINHOLE = (
    *("", "none", "pinhole", "rectified", "perspective", "simplepinhole", "simpleradial", "radial"),
    *("plumbbob", "rationalpolynomial", "radtan", "radtan8", "radialtangential", "radialtangential8"),
    *("brown", "brownconrady", "opencv", "fullopencv", "pinholeradtan", "pinholeradtan8"),
)
_EQUIDISTANT = (
    *("equidistant", "equi", "fisheye", "kannalabrandt", "kannalabrandt4", "kannalabrandt8", "kb4"),
    *("opencvfisheye", "fisheyeopencv", "simpleradialfisheye", "radialfisheye", "pinholeequi", "equidistantcamera"),
)


class Calibration(NamedTuple):
    """A camera as a file states it, which need not fit the images."""

    size: Size | None
    intrinsics: Sequence[float]  # fx, fy, cx, cy, with pixel centres at whole coordinates
    distortion: Sequence[float] = ()
    model: object = ""  # a tool's name for it
    topic: str = ""  # on which it was calibrated
    projection: Sequence[float] = ()  # 3x4, of a rectified camera in its rig


def plain(name: object) -> str:
    """A name without its case and punctuation, in which tools differ."""
    return re.sub(r"[\W_]", "", str(name or "").lower())


def lens_model(name: object) -> str:
    """Our name for a tool's lens model."""
    known = plain(name).removeprefix("distortion")  # as the RealSense SDK prints its own
    if known not in _PINHOLE + _EQUIDISTANT:
        raise InputError(
            f"the lens model {str(name)[:40]!r} is not supported: calibrate as pinhole with radial-tangential "
            "(plumb_bob) or equidistant (fisheye) distortion"
        )
    return "pinhole" if known in _PINHOLE else "equidistant"


def make_camera(
    size: Size, intrinsics: Sequence[float], distortion: Sequence[float] = (), model: object = ""
) -> Camera:
    """From fx, fy, cx, cy and a tool's name for the lens model."""
    kind = lens_model(model)
    kept = 4 if kind == "equidistant" else 8
    if any(distortion[kept:]):
        what = "thin-prism or tilt terms" if kind == "pinhole" else "more than 4 fisheye coefficients"
        raise InputError(f"a lens with {what} is not supported: calibrate without them")
    if kind == "pinhole" and not any(distortion):
        distortion = ()
    fx, fy, cx, cy = map(float, intrinsics)
    # ICL-NUIM's fy is negative because its y axis points up. Its images are upright like any others.
    return Camera(*size, fx, abs(fy), cx, cy, tuple(distortion[:kept]), kind)


def intrinsics_of(matrix: Sequence[float] | np.ndarray) -> tuple[float, float, float, float]:
    """Of a camera matrix, or of a projection matrix of 3 or 4 rows, flat."""
    K = np.reshape(matrix, (-1, 3 if len(matrix) == 9 else 4))[:3, :3]
    if len(matrix) == 9 and not (K[0, 2] or K[1, 2]):  # column by column, as Open3D writes it
        K = K.T
    if K[2, 0] or K[2, 1] or K[1, 0] or min(abs(K[2, 2] - 1), abs(K[2, 2])) > 1e-6:
        raise InputError("the camera matrix is not [fx 0 cx, 0 fy cy, 0 0 1]: give it row by row")
    if abs(K[0, 1]) > 1e-3 * abs(K[0, 0]):
        raise InputError(f"a camera matrix with a skew ({K[0, 1]:g}) is not supported: calibrate without it")
    return float(K[0, 0]), float(K[1, 1]), float(K[0, 2]), float(K[1, 2])


def whole_size(values: Sequence[float]) -> Size:
    if len(values) != 2 or any(value % 1 or value < 1 for value in values):
        raise InputError(f"{list(values[:4])} is no image size: give the width and the height in pixels")
    return int(values[0]), int(values[1])


def off_centre(intrinsics: Sequence[float], size: Size) -> tuple[float, float]:
    """How far the principal point is from the middle of such an image, in its width and in its height."""
    return abs(intrinsics[2] / size[0] - 0.5), abs(intrinsics[3] / size[1] - 0.5)


def cropped(calibration: Calibration, roi: Sequence[float], binning: Sequence[float]) -> Calibration:
    """After a `CameraInfo`'s region (x, y, width, height) and binning (across, down). Zeros mean none."""
    (fx, fy, cx, cy), size = calibration.intrinsics, calibration.size
    if roi[2] and roi[3]:
        cx, cy, size = cx - roi[0], cy - roi[1], whole_size(roi[2:])
    across, down = (max(int(factor), 1) for factor in binning)
    if (across, down) != (1, 1):
        fx, fy, cx, cy = fx / across, fy / down, (cx + 0.5) / across - 0.5, (cy + 0.5) / down - 0.5
        size = size and whole_size([size[0] // across, size[1] // down])
    return calibration._replace(size=size, intrinsics=(fx, fy, cx, cy))
