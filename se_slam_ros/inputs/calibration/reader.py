"""A `Camera` from a calibration file of any supported tool, or from a `CameraInfo` message."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from se_slam_ros.errors import InputError, Warn, log_warning
from se_slam_ros.files.text import about, cells_of, decode_text, read_bytes, read_text
from se_slam_ros.files.yaml_file import MAX_YAML_BYTES, parse_yaml
from se_slam_ros.geometry.camera import Camera
from se_slam_ros.inputs.calibration.documents import Document, numpy_archive, opencv_xml, ros_ini
from se_slam_ros.inputs.calibration.entries import Entries, choose_camera, numbers
from se_slam_ros.inputs.calibration.fitting import Images, checked, fit, is_rectified
from se_slam_ros.inputs.calibration.intrinsics import Calibration, Size, cropped, intrinsics_of, make_camera
from se_slam_ros.inputs.calibration.named_formats import named_calibration
from se_slam_ros.inputs.calibration.text_formats import colmap_binary, kitti_calibration, numbers_calibration

__all__ = [
    "camera_from_info",
    "checked",
    "is_rectified",
    "read_calibration",
    "read_imu_mounting",
    "read_imu_time_shift",
    "read_mounting",
]

_NUMBER_OR_MODEL = re.compile(r"[\s\"\[]*([A-Za-z]+[ \t;,]+)?[-+.]?\d[^:]*$")


def read_calibration(path: str | Path, size: Size | None = None, topic: str = "", warn: Warn = log_warning) -> Camera:
    """The camera of the images, from a file whose format is found from its content.

    `size` is the images' (width, height): it completes a file that has none, and one of the same shape is scaled to it.
    `topic`, or the name of the images' folder, chooses among several cameras and tells whether the images are
    rectified.
    """
    return read_camera(Path(path), Images(size, topic), warn)


def read_camera(path: Path, images: Images, warn: Warn) -> Camera:
    """The same, for images of which more is known."""
    topic = images.topic

    def note(line: str) -> None:
        warn(f"{path}: {line}")

    content = content_of(path, topic, note)
    with about(path):
        if not isinstance(content, Calibration):
            entries = choose_camera(content, topic, note)
            if entries is None:
                linked = content.get("cam0_calib")  # VINS-Fusion keeps each camera in a file of its own
                cure = f"give its {linked}" if linked else "give a calibration in a format of docs/inputs.md"
                raise InputError(f"it has no camera_matrix, intrinsics or fx: {cure}")
            content = named_calibration(entries, is_rectified(topic), note)
        return fit(content, images, note)


def content_of(path: Path, topic: str, warn: Warn) -> Calibration | Document:
    data = read_bytes(path, MAX_YAML_BYTES)
    with about(path):
        if data.startswith(b"PK\3\4"):
            return numpy_archive(data)
        if re.match(rb"\x80[\2-\5]", data):
            raise InputError("it is a pickle, which could run code: save the calibration as JSON or with numpy.savez")
        if path.suffix.lower() == ".bin":
            return colmap_binary(data, warn)
    text = decode_text(data, path)
    lines = [line for line in (re.sub(r"(#|//).*", "", line).strip() for line in text.split("\n")) if cells_of(line)]
    if not lines:
        raise InputError(f"{path} is empty: give a calibration file")
    with about(path):
        if any(re.match(r"(P\d|P_rect_\d\d) *:[\s;,]*[-+\d]\S*[\s;,]+[-+\d]", line) for line in lines):
            return kitti_calibration(lines, topic)
        if _NUMBER_OR_MODEL.match(lines[0]):
            return numbers_calibration(lines, warn)
        if lines[0].startswith("<"):
            return opencv_xml(text)
        if lines[0].lower() == "[image]":
            return ros_ini(lines)
    return parse_yaml(re.sub(r"(?m)^([\w.]+) *= *", r"\1: ", text), path)


def is_calibrated(message: Any, rectified: bool = False) -> bool:
    """Whether a `sensor_msgs/CameraInfo` holds more than zeros."""
    _, k, p = _arrays_of(message)
    return bool(k.any() or (rectified and p.any()))


def _arrays_of(message: Any) -> list[np.ndarray]:
    return [array_of(message, name) for name in "dkp"]


def array_of(message: Any, name: str) -> np.ndarray:
    """ROS 1 spells it in capitals."""
    return np.array(getattr(message, name if hasattr(message, name) else name.upper()), float)


def camera_from_info(message: Any, rectified: bool = False) -> Camera:
    """The camera of the images that come with a `sensor_msgs/CameraInfo` of ROS 1 or 2, after its ROI and binning."""
    d, k, p = _arrays_of(message)
    if not is_calibrated(message, rectified):
        raise InputError("the CameraInfo is all zeros: calibrate the camera, or give a calibration file")
    size = int(message.width), int(message.height)
    # RealSense has lens models of its own, but mostly leaves their coefficients at zero.
    model = message.distortion_model if d.any() or "Conrady" not in message.distortion_model else ""
    if rectified:
        stated = Calibration(size, intrinsics_of(p if p.any() else k))
    else:
        stated = Calibration(size, intrinsics_of(k), d.tolist(), model)
    roi = [int(getattr(message.roi, name)) for name in ("x_offset", "y_offset", "width", "height")]
    stated = cropped(stated, roi, (message.binning_x, message.binning_y))
    return make_camera(stated.size or size, *stated[1:4])


def read_mounting(path: Path) -> np.ndarray | None:
    """`T_BS` of an EuRoC `sensor.yaml`, if it has one."""
    if b"T_BS" not in read_bytes(path, MAX_YAML_BYTES).replace(b"\0", b""):  # it may be no text, or UTF-16
        return None
    document = parse_yaml(read_text(path, MAX_YAML_BYTES), path)
    with about(path):
        return rigid_matrix(document["T_BS"], "T_BS") if "T_BS" in document else None


def read_imu_mounting(path: Path, topic: str) -> np.ndarray | None:
    """`T_imu_camera`, from EuRoC's `T_BS` or from Kalibr's file."""
    entries = _entries_of(path, topic)
    with about(path):
        if entries is None or not (key := entries.find("tbs|timucam|tcamimu")):
            return None
        T = rigid_matrix(entries.value(key), entries.name(key))
    return np.linalg.inv(T) if key == "tcamimu" else T


def read_imu_time_shift(path: Path, topic: str) -> int | None:
    """Kalibr's `timeshift_cam_imu` in nanoseconds: what an IMU's clock shows, less the camera's at that moment."""
    entries = _entries_of(path, topic)
    with about(path):
        if entries is None or not (key := entries.find("timeshiftcamimu")):
            return None
        if abs(seconds := entries.numbers(key, 1)[0]) >= 2**32:
            raise InputError(f"'{entries.name(key)}' is {seconds:g}: give it in seconds")
    return round(seconds * 1e9)


def _entries_of(path: Path, topic: str) -> Entries | None:
    content = content_of(path, topic, lambda _: None)
    with about(path):
        return None if isinstance(content, Calibration) else choose_camera(content, topic, lambda _: None)


def rigid_matrix(value: Any, name: str) -> np.ndarray:
    T = np.reshape(numbers(value, name, 16), (4, 4))
    rotation = T[:3, :3]
    bounded = np.abs(rotation).max() < 2 and np.allclose(T[3], (0, 0, 0, 1))
    if not (bounded and np.allclose(rotation @ rotation.T, np.eye(3), atol=1e-2) and np.linalg.det(rotation) > 0):
        raise InputError(f"{name} is not a rigid motion: give its 4x4 matrix row by row")
    return T
