"""The calibration files that are bare numbers: DSO's, KITTI's, COLMAP's, a matrix, or one line."""

import re
import struct

from se_slam_ros.errors import InputError, Warn
from se_slam_ros.files.text import cells_of, number
from se_slam_ros.inputs.calibration.intrinsics import Calibration, intrinsics_of, lens_model, whole_size
from se_slam_ros.inputs.calibration.named_formats import check_four

# By their number in `cameras.bin`: the name, and how many focal lengths and coefficients.
_COLMAP_MODELS = {
    0: ("SIMPLE_PINHOLE", 1, 0),
    1: ("PINHOLE", 2, 0),
    2: ("SIMPLE_RADIAL", 1, 1),
    3: ("RADIAL", 1, 2),
    4: ("OPENCV", 2, 4),
    5: ("OPENCV_FISHEYE", 2, 4),
    6: ("FULL_OPENCV", 2, 8),
    8: ("SIMPLE_RADIAL_FISHEYE", 1, 1),
    9: ("RADIAL_FISHEYE", 1, 2),
}


def numbers_calibration(lines: list[str], warn: Warn) -> Calibration:
    """A matrix or 'fx fy cx cy', with or without a distortion after it; or else DSO's or COLMAP's lines."""
    rows = [cells_of(line) for line in lines]
    shape = [len(row) for row in rows]
    if shape[0] > 4 and rows[0][1][0].isalpha():
        return _colmap(rows[0][1], [number(cell) for cell in rows[0][2:]], len(rows), warn)
    if shape in ([4] * 3, [4] * 4):
        return Calibration(None, intrinsics_of([number(cell) for row in rows for cell in row]))
    if rows[0][0][0].isalpha() or not (shape[:3] == [3] * 3 or shape in ([4], [8], [9], [12])):
        return _dso(rows)
    values = [number(cell) for row in rows for cell in row]
    is_matrix = len(rows) > 1 or (len(values) == 9 and values[6:] == [0, 0, 1])
    intrinsics, distortion = (intrinsics_of(values[:9]), values[9:]) if is_matrix else (values[:4], values[4:])
    if len(distortion) == 4 and any(distortion):
        check_four(distortion, "the distortion", warn)
    return Calibration(None, intrinsics, distortion)


def kitti_calibration(lines: list[str], folder: str) -> Calibration:
    """The rectified camera of the folder image_N, from `calib.txt` or the raw data's `calib_cam_to_cam.txt`."""
    entries = {name.strip(): cells_of(values) for name, _, values in (line.partition(":") for line in lines)}
    found = re.search(r"image_0?(\d)", folder)
    index = found[1] if found else str(int("right" in folder))
    cells = entries.get(f"P{index}") or entries.get(f"P_rect_0{index}") or []
    if len(cells) != 12:
        raise InputError(f"P{index} has {len(cells)} numbers: give the 12 of camera {index}'s projection matrix")
    stated = entries.get(f"S_rect_0{index}")
    size = whole_size([number(cell) for cell in stated]) if stated else None
    projection = [number(cell) for cell in cells]
    return Calibration(size, intrinsics_of(projection), projection=projection)


def colmap_binary(data: bytes, warn: Warn) -> Calibration:
    try:
        count, _, model, width, height = struct.unpack_from("<QIiQQ", data)
        name, focals, terms = _COLMAP_MODELS[model]
        values = struct.unpack_from(f"<{focals + 2 + terms}d", data, 32)
    except (struct.error, KeyError):
        raise InputError("it is no cameras.bin with a supported lens: convert COLMAP's model to text") from None
    return _colmap(name, [width, height, *map(number, values)], count, warn)


def _colmap(model: str, values: list[float], cameras: int, warn: Warn) -> Calibration:
    """`values` are the size and the parameters. COLMAP counts from the first pixel's outer corner."""
    lens_model(model)
    focals, terms = next((counts for name, *counts in _COLMAP_MODELS.values() if name == model.upper()), (0, 0))
    if not focals or len(values) != 4 + focals + terms:
        raise InputError(f"{model} with {len(values) - 2} parameters is no camera of COLMAP: export it again")
    if cameras > 1:
        warn(f"it has {cameras} cameras, and the first is used: let COLMAP share one camera among the images")
    cx, cy, *distortion = values[2 + focals :]
    intrinsics = values[2], values[1 + focals], cx - 0.5, cy - 0.5
    return Calibration(whole_size(values[:2]), intrinsics, distortion + [0.0] * (4 - terms), model)


def _dso(rows: list[list[str]]) -> Calibration:
    """The first two lines describe the images. The others say how DSO rectifies them, which we never do."""
    model = rows[0][0] if rows[0][0][0].isalpha() else ""
    values = [number(cell) for cell in rows[0][bool(model) :]]
    if len(values) == 5 and model.lower() in ("", "fov"):
        model = "FOV" if values[4] else "Pinhole"
    elif len(values) == 4:
        model = model or "Pinhole"
    lens_model(model)
    if len(values) not in ((4, 5) if model.lower() == "pinhole" else (8,)) or len(rows) < 2:
        raise InputError("a DSO calibration is 'Model fx fy cx cy' with its coefficients, then 'width height'")
    width, height = size = whole_size([number(cell) for cell in rows[1]])
    fx, fy, cx, cy = values[:4]
    if cx < 1 and cy < 1:  # in image sizes, from the outer corner of the first pixel
        fx, fy, cx, cy = fx * width, fy * height, cx * width - 0.5, cy * height - 0.5
    return Calibration(size, (fx, fy, cx, cy), values[4:] if len(values) == 8 else (), model)
