"""A `Camera` from a calibration file of any supported tool, or from a `CameraInfo` message."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from se_slam_ros.errors import InputError
from se_slam_ros.files.text import about, read_text
from se_slam_ros.files.yaml_file import MAX_YAML_BYTES, parse_yaml
from se_slam_ros.geometry.camera import Camera
from se_slam_ros.inputs.calibration.intrinsics import Size, camera_from_matrix
from se_slam_ros.inputs.calibration.text_formats import dso_camera, kitti_camera, matrix_camera
from se_slam_ros.inputs.calibration.yaml_formats import numbers, yaml_camera

_NUMBER_OR_MODEL = re.compile(r"\s*([A-Za-z]+[ \t;,]+)?[-+.]?\d[^:]*$")


def read_calibration(path: str | Path, size: Size | None = None, topic: str = "") -> Camera:
    """The camera of a ROS, Kalibr, EuRoC, OpenCV, ORB-SLAM, DSO or KITTI file.

    `size` is the images' (width, height): it completes a file that has none, and must match one that has. `topic`, or
    the name of the images' folder, chooses among several cameras and tells whether the images are rectified.
    """
    path = Path(path)
    text = read_text(path, MAX_YAML_BYTES)
    lines = [line for line in (re.sub(r"(#|//).*", "", line).strip() for line in text.split("\n")) if line]
    if not lines:
        raise InputError(f"{path} is empty: give a calibration file")
    if any(re.match(r"(P\d|P_rect_\d\d) *:", line) for line in lines):
        with about(path):
            return checked(kitti_camera(lines, size, topic), size)
    if _NUMBER_OR_MODEL.match(lines[0]):
        with about(path):
            return checked(matrix_camera(lines, size) or dso_camera(lines), size)
    document = _opencv_xml(text, path) if lines[0].startswith("<") else parse_yaml(text, path)
    with about(path):
        return checked(yaml_camera(document, size, topic, is_rectified(topic)), size)


def camera_from_info(message: Any, rectified: bool = False) -> Camera:
    """The camera of the images that come with a `sensor_msgs/CameraInfo` of ROS 1 or 2, after its ROI and binning."""
    d, k, p = (np.array(getattr(message, name if hasattr(message, name) else name.upper()), float) for name in "dkp")
    if not k.any() and not (rectified and p.any()):
        raise InputError("the CameraInfo is all zeros: calibrate the camera, or give a calibration file")
    size = int(message.width), int(message.height)
    # RealSense has lens models of its own, but mostly leaves their coefficients at zero.
    model = message.distortion_model if d.any() or "Conrady" not in message.distortion_model else ""
    if rectified and p.any():
        camera = camera_from_matrix(size, p.reshape(3, 4)[:, :3])
    else:
        camera = camera_from_matrix(size, k.reshape(3, 3), () if rectified else d.tolist(), model)
    roi = message.roi
    if roi.width and roi.height:
        cx, cy = camera.cx - roi.x_offset, camera.cy - roi.y_offset
        camera = replace(camera, width=int(roi.width), height=int(roi.height), cx=cx, cy=cy)
    across, down = max(int(message.binning_x), 1), max(int(message.binning_y), 1)
    if (across, down) == (1, 1):
        return camera
    width, height = camera.width // across, camera.height // down
    return replace(camera, width=width * across, height=height * down).resized(width, height)


def is_rectified(topic: str) -> bool:
    """By ROS's naming: image_rect, image_rect_color, rect/image, left_rectified."""
    return bool(re.search(r"(^|[/_])rect(ified)?($|[/_])", topic))


def checked(camera: Camera, size: Size | None) -> Camera:
    """The camera, if it is one of images of this size."""
    if size and size != (camera.width, camera.height):
        raise InputError(
            f"the calibration is for {camera.width}x{camera.height} but the images are {size[0]}x{size[1]}: "
            "calibrate at the images' size, or record at the calibration's"
        )
    return camera


def read_mounting(path: Path) -> np.ndarray | None:
    """`T_BS` of an EuRoC `sensor.yaml`, if it has one."""
    text = read_text(path, MAX_YAML_BYTES)
    if not re.search(r"(?m)^T_BS *:", text):
        return None
    document = parse_yaml(text, path)
    with about(path):
        T = np.reshape(numbers(document, "T_BS", 16), (4, 4))
        rotation = T[:3, :3]
        bounded = np.abs(rotation).max() < 2 and np.allclose(T[3], (0, 0, 0, 1))
        if not (bounded and np.allclose(rotation @ rotation.T, np.eye(3), atol=1e-2) and np.linalg.det(rotation) > 0):
            raise InputError("T_BS is not a rigid motion: give its 4x4 matrix row by row")
    return T


def _opencv_xml(text: str, path: Path) -> dict[str, Any]:
    """The top-level numbers and matrices of a `cv::FileStorage`, as its YAML form would hold them."""
    if "<opencv_storage>" not in text:
        raise InputError(f"{path} is XML that OpenCV did not write: give a supported calibration file")
    text = re.sub(r"(?s)<!--.*?(-->|$)", "", text)
    matrices = re.findall(r'<(\w+) type_id="opencv-matrix">(?:\s*<(?:rows|cols|dt)>[^<]*</\w+>)*\s*<data>([^<]*)', text)
    scalars = re.findall(r"<(\w+)>([^<]*)</", text)
    return {name: value.strip(' \n"') for name, value in scalars} | {name: data.split() for name, data in matrices}
