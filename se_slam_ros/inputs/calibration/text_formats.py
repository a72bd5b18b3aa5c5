"""The calibration files that are lines of numbers: DSO's, KITTI's, and a bare camera matrix."""

import re

import numpy as np

from se_slam_ros.errors import InputError
from se_slam_ros.files.text import number
from se_slam_ros.geometry.camera import Camera
from se_slam_ros.inputs.calibration.intrinsics import Size, camera_from_matrix, lens_model, make_camera, whole_size


def dso_camera(lines: list[str]) -> Camera:
    """The first two lines describe the images. The others say how DSO rectifies them, which we never do."""
    cells = _cells(lines[0])
    model = cells.pop(0) if cells[0].isalpha() else ""
    values = [number(cell) for cell in cells]
    if len(values) == 5 and model.lower() in ("", "fov"):
        model = "FOV" if values[4] else "Pinhole"
    lens_model(model)
    if len(values) not in ((4, 5) if model.lower() == "pinhole" else (8,)) or len(lines) < 2:
        raise InputError("a DSO calibration is 'Model fx fy cx cy' with its coefficients, then 'width height'")
    width, height = size = whole_size([number(cell) for cell in _cells(lines[1])])
    fx, fy, cx, cy = values[:4]
    if cx < 1 and cy < 1:  # in image sizes, from the outer corner of the first pixel
        fx, fy, cx, cy = fx * width, fy * height, cx * width - 0.5, cy * height - 0.5
    return make_camera(size, (fx, fy, cx, cy), values[4:] if len(values) == 8 else (), model)


def kitti_camera(lines: list[str], size: Size | None, folder: str) -> Camera:
    """The rectified camera of the folder image_N, from `calib.txt` or the raw data's `calib_cam_to_cam.txt`."""
    entries = {name.strip(): _cells(values) for name, _, values in (line.partition(":") for line in lines)}
    found = re.search(r"image_0?(\d)", folder)
    index = found[1] if found else "0"
    cells = entries.get(f"P{index}") or entries.get(f"P_rect_0{index}") or []
    if len(cells) != 12:
        raise InputError(f"P{index} has {len(cells)} numbers: give the 12 of camera {index}'s projection matrix")
    if stated := entries.get(f"S_rect_0{index}"):
        size = whole_size([number(cell) for cell in stated])
    return camera_from_matrix(size, np.reshape([number(cell) for cell in cells], (3, 4))[:, :3])


def matrix_camera(lines: list[str], size: Size | None) -> Camera | None:
    """Three lines of three numbers, as ICL-NUIM publishes its camera."""
    rows = [_cells(line) for line in lines]
    if [len(row) for row in rows] != [3, 3, 3]:
        return None
    return camera_from_matrix(size, np.array([[number(cell) for cell in row] for row in rows]))


def _cells(line: str) -> list[str]:
    """Commas separate, unless the line has no decimal point and they stand between digits."""
    decimal_commas = "." not in line and re.search(r"\d[\s;]+[-+]?\d", line)
    return [cell for cell in re.split(r"[\s;]+" if decimal_commas else r"[\s;,]+", line) if cell]
