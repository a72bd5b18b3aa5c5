"""A camera as ROS's `camera_calibration` writes it, for camera drivers and for the next run."""

from pathlib import Path

import numpy as np

from se_slam_ros.geometry.camera import Camera

CALIBRATION_FILE, BESIDE_THE_USERS = "calibration.yaml", "calibration_found.yaml"
_MARK = "# Written by se-slam\n"


def format_calibration(camera: Camera) -> str:
    K = np.array([[camera.fx, 0, camera.cx], [0, camera.fy, camera.cy], [0, 0, 1]])
    model, count = "equidistant", 4
    if camera.model == "pinhole":
        model, count = ("rational_polynomial", 8) if len(camera.distortion) == 8 else ("plumb_bob", 5)
    distortion = np.pad(np.array(camera.distortion, float), (0, count - len(camera.distortion)))
    return (
        f"{_MARK}image_width: {camera.width}\nimage_height: {camera.height}\ncamera_name: camera\n"
        f"{_matrix('camera_matrix', K)}distortion_model: {model}\n"
        f"{_matrix('distortion_coefficients', distortion[None])}"
        f"{_matrix('rectification_matrix', np.eye(3))}{_matrix('projection_matrix', K @ np.eye(3, 4))}"
    )


def free_name(folder: Path) -> str:
    """Of the file to write. A user's own calibration is never replaced: it may be better, and hold more."""
    usual = folder / CALIBRATION_FILE
    return BESIDE_THE_USERS if usual.is_file() and not _is_ours(usual) else CALIBRATION_FILE


def remove_ours(folder: Path, unless: Path | None = None) -> None:
    """An earlier run's calibration would pass for that of a run which has found none. `unless` is this run's input."""
    path = folder / free_name(folder)
    if path.is_file() and _is_ours(path) and not (unless and path.resolve() == unless.resolve()):
        path.unlink()


def _is_ours(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(len(_MARK)) == _MARK.encode()


def _matrix(name: str, values: np.ndarray) -> str:
    """Without exponents, since YAML 1.1 takes 1e-05 for text."""
    data = ", ".join(np.format_float_positional(value, trim="0") for value in values.flat)
    return f"{name}:\n  rows: {len(values)}\n  cols: {values.shape[1]}\n  data: [{data}]\n"
