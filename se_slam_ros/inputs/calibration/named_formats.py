"""A calibration from named values. A value that looks as if it bears on the lens or the size is never passed over."""

import re
from contextlib import suppress
from typing import Any

from se_slam_ros.errors import InputError, Warn
from se_slam_ros.inputs.calibration.entries import DISTORTION, FOCAL, FOCAL_X, MATRIX, Entries, cells, numbers
from se_slam_ros.inputs.calibration.fitting import WRONG_OFFSET
from se_slam_ros.inputs.calibration.intrinsics import (
    Calibration,
    Size,
    cropped,
    intrinsics_of,
    lens_model,
    off_centre,
    plain,
    whole_size,
)

MAX_TANGENTIAL = 0.02  # no real lens is further askew
_MODELS = (
    *("model", "modeltype", "type", "projectiontype", "projectionmodel", "calibrationmodel", "lensmodel", "lenstype"),
    *("distortionmodel", "distortiontype", "distmodel"),
)
_OTHER_MODEL = re.compile(r"omni|mei|atan|fov|sphere|ucm|unified|^ds$|equi|divis|prism|conrady|fish|kb|ocam|poly|scara")
_IMAGE = "(image|img|frame|calib|calibration)?"
_SIZE = rf"{_IMAGE}(resolution|res|size|shape|dim|dims|dimensions?)"
_SIDES = (rf"width|{_IMAGE}(width|cols|w)", rf"height|{_IMAGE}(height|rows|h)")
_LENS_LIKE = re.compile(
    r"disto|^dist(?!ance)|coef|radial|tangent|prism|skew|fisheye|^lens|mirror|^(roi|crop|binning)"
    r"|^([kpsbd]\d|xi|beta|omega|tau[xy]|s[xy]\d|kappa\d?)$"
)
_SIZE_LIKE = re.compile(r"width|height|resol|size|shape|dimension")
_HARMLESS = re.compile(r"std|dev|err|sigma|uncert|cov|flag|^(fix|use|zero)|board|square|marker|pattern|undist|mask|mm$")


def named_calibration(entries: Entries, rectified: bool, warn: Warn) -> Calibration:
    topic = str(entries.value(entries.find("rostopic")) or "")
    projection = entries.find("projectionmatrix|projection|p")
    if rectified and projection and any(matrix := entries.numbers(projection, 12)):
        return _cropped(Calibration(_size(entries, intrinsics_of(matrix), warn), intrinsics_of(matrix)), entries)
    model = _model(entries)
    intrinsics = _intrinsics(entries)
    size = _size(entries, intrinsics, warn)
    distortion = _distortion(entries, model, warn)
    calibration = _cropped(Calibration(size, intrinsics, distortion or (), model, topic), entries)
    _look_over(entries, distortion, size)
    if distortion is None:
        if entries.find("distortionmodel") and plain(model) not in ("none", "pinhole"):
            raise InputError("'distortion_coefficients' is missing: add them, or 'distortion_model: none'")
        if not model:
            warn("it states no distortion, so none is taken: add 'distortion_coefficients' if the lens has any")
    return calibration


def _model(entries: Entries) -> str:
    """A file may name the projection and the distortion apart. Empty if it names neither."""
    names = []
    for key in filter(None, (entries.find(key, single=True) for key in _MODELS)):
        value = entries.value(key)
        with suppress(InputError):
            lens_model(value)
            names.append(str(value))
            continue
        # These two also name devices and files.
        if key not in ("model", "type") or _OTHER_MODEL.search(plain(value)):
            lens_model(value)
    if flag := entries.find("fisheyemodel|(is|use)?fisheye", single=True):
        is_set = plain(entries.value(flag)) not in ("", "0", "false")
        if not entries.find("modeltype"):  # in VINS's files it turns a round mask on
            names.insert(0, "fisheye" if is_set else "pinhole")
    return next((name for name in names if lens_model(name) != "pinhole"), names[-1] if names else "")


def _intrinsics(entries: Entries) -> tuple[float, ...]:
    if key := entries.find(MATRIX):
        values = entries.numbers(key, 4, 9, 12, 16)
        return tuple(values) if len(values) == 4 else intrinsics_of(values)
    if entries.find(FOCAL_X):
        fx, fy = entries.number(FOCAL_X), entries.number("fy|fv|mv|fly|focaly|focallengthy")
    else:
        fx, fy = (entries.numbers(entries.find(FOCAL), 1, 2) * 2)[:2]
    if entries.find("projectiontype") and fx < 10:  # OpenSfM: in the longer side, from the middle
        width, height = (entries.number(side) for side in _SIDES)
        side, x, y = max(width, height), entries.number("cx", 0), entries.number("cy", 0)
        return fx * side, fy * side, x * side + (width - 1) / 2, y * side + (height - 1) / 2
    if key := entries.find("principalpoint|pp|cc"):
        cx, cy = entries.numbers(key, 2)
    else:
        cx, cy = entries.number("cx|cu|u0|ppx|principalpointx"), entries.number("cy|cv|v0|ppy|principalpointy")
    corner = 0.5 if entries.find("flx") else 0.0  # Nerfstudio counts from the first pixel's outer corner
    return fx, fy, cx - corner, cy - corner


def _size(entries: Entries, intrinsics: tuple[float, ...], warn: Warn) -> Size | None:
    if any(entries.find(side) for side in _SIDES):
        return whole_size([entries.number(side) for side in _SIDES])
    key = entries.find(_SIZE)
    if not key or len(_numbers_in(entries.peek(key))) == 1:  # such as the size of a chessboard's square
        return None
    value = entries.value(key)
    values = numbers(
        re.split(r"\s*[x,]\s*", value.strip("() ")) if isinstance(value, str) else value, entries.name(key)
    )
    size = whole_size(values[:2] if values[2:] in ([1], [3]) else values)  # an array's shape, with its channels
    if max(off_centre(intrinsics, size[::-1])) < WRONG_OFFSET / 2 and min(off_centre(intrinsics, size)) > WRONG_OFFSET:
        warn(f"'{entries.name(key)}' is taken as the height and then the width, which suits the principal point")
        return size[::-1]
    return size


def _distortion(entries: Entries, model: str, warn: Warn) -> list[float] | None:
    """In OpenCV's order, or None if there is none."""
    if key := entries.find(DISTORTION):
        values = entries.numbers(key)
        if len(values) == 4 and any(values) and not model:
            check_four(values, f"'{entries.name(key)}'", warn)
        return values
    if key := entries.find("disto(k1|k3|t2)"):  # openMVG has the radial terms first
        k1, k2, k3, p1, p2 = (entries.numbers(key, 1, 3, 5) + [0.0] * 4)[:5]
        return [k1, k2, p1, p2, k3]
    if entries.find("d0", single=True):  # SVO
        return [entries.number(f"d{index}", 0 if index > 3 else None) for index in range(5)]
    if not entries.find("k[1-6]|p[12]", single=True):
        return None
    if lens_model(model) == "equidistant":
        first = 2 if entries.find("mu") and not entries.find("k1") else 1  # VINS counts from k2
        return [entries.number(f"k{first + index}", 0 if index > 1 else None) for index in range(4)]
    tangential = None if entries.find("p[12]", single=True) else 0
    values = [entries.number("k1"), entries.number("k2", 0), *(entries.number(p, tangential) for p in ("p1", "p2"))]
    if entries.find("k[56]"):
        return values + [entries.number(name) for name in ("k3", "k4", "k5", "k6")]
    return values + ([entries.number("k3")] if entries.find("k3") else [])  # a k4 alone is a fisheye's, and is refused


def check_four(values: list[float], name: str, warn: Warn) -> None:
    """OpenCV's pinhole and its fisheye both have four coefficients."""
    cure = "state 'distortion_model: equidistant' for a fisheye, or 'plumb_bob'"
    if max(map(abs, values[2:])) > MAX_TANGENTIAL:
        raise InputError(f"{name} has four numbers that look like a fisheye's, and no model is named: {cure}")
    warn(f"{name} has four numbers and no model is named, so they are taken as k1 k2 p1 p2: {cure}")


def _cropped(calibration: Calibration, entries: Entries) -> Calibration:
    """A printed `CameraInfo` has these. A `roi` that is a list comes from OpenCV, and is of the undistorted image."""
    entries.value(entries.find("roi"))
    entries.value(entries.find("roidorectify"))
    roi = [entries.number(f"roi{name}", 0) for name in ("xoffset", "yoffset", "width", "height")]
    return cropped(calibration, roi, [entries.number(f"binning{axis}", 0) for axis in "xy"])


def _look_over(entries: Entries, distortion: list[float] | None, size: Size | None) -> None:
    for key, value in entries.unread():
        values = _numbers_in(value)
        if _HARMLESS.search(key) or not any(values) or (re.fullmatch(r"[pk]\d", key) and len(values) > 8):
            continue
        inner = [plain(name) for name in value] if isinstance(value, dict) else []
        unnamed = len(values) in (4, 5, 8, 14) and max(map(abs, values)) < 100 and not re.search("^q|quat|rot", key)
        suspect = distortion is None and (
            (unnamed and "data" in (inner or ["data"])) or any(map(_LENS_LIKE.search, inner))
        )
        if suspect or (_LENS_LIKE.search(key) and not set(values) <= {0, *(distortion or ())}):
            raise InputError(
                f"'{entries.name(key)}' may bear on the lens, and is not understood: give the distortion as "
                "'distortion_coefficients' in OpenCV's order with a 'distortion_model', or remove it"
            )
        if size is None and _SIZE_LIKE.search(key) and len(values) <= 3 and min(values[:2]) >= 32 and not inner:
            raise InputError(
                f"'{entries.name(key)}' may be the image size, and is not understood: add image_width and image_height"
            )


def _numbers_in(value: Any) -> list[float]:
    found = []
    for cell in cells(value):
        for word in re.split(r"[\s,;\[\]()]+", cell) if isinstance(cell, str) else [cell]:
            with suppress(ValueError, TypeError, OverflowError):
                found.append(float(word))
    return found
