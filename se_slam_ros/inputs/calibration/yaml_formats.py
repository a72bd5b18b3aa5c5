"""The calibration files that are YAML: those of ROS, OpenCV, Kalibr, EuRoC and ORB-SLAM."""

import re
from typing import Any

import numpy as np

from se_slam_ros.errors import InputError
from se_slam_ros.files.text import about, number
from se_slam_ros.geometry.camera import Camera
from se_slam_ros.inputs.calibration.intrinsics import Size, camera_from_matrix, lens_model, make_camera, whole_size

Document = dict[str, Any]

# OpenCV stores matrices under whatever names a program chose. These are the ones of its samples and tutorials.
_MATRIX_NAMES = ("camera_matrix", "cameraMatrix", "Camera_Matrix", "K", "k", "mtx")
_DISTORTION_NAMES = (
    *("distortion_coefficients", "Distortion_Coefficients", "distortion_coeffs"),
    *("distCoeffs", "dist_coeffs", "dist_coeff", "dist", "D", "d"),
)
_SIZE_NAMES = (
    *(("image_width", "image_height"), ("image_Width", "image_Height")),
    *(("Camera.width", "Camera.height"), ("width", "height")),
)


def yaml_camera(document: Document, size: Size | None, topic: str, rectified: bool) -> Camera:
    cameras = {name: value for name, value in document.items() if re.fullmatch(r"cam\d+", name)}
    if cameras and all(isinstance(value, dict) for value in cameras.values()):
        document = _chosen(cameras, topic)
    size = _stated_size(document) or size
    if "intrinsics" in document:
        return _kalibr(document, size)
    if _first(document, _MATRIX_NAMES):
        return _ros_or_opencv(document, size, rectified)
    if any(name.startswith(("Camera.", "Camera1.")) for name in document):
        return _orb_slam(document, size)
    raise InputError(
        "it has no camera_matrix, intrinsics or Camera.fx: "
        "give a calibration of ROS, Kalibr, EuRoC, OpenCV, ORB-SLAM, DSO or KITTI"
    )


def numbers(document: Document, name: str, count: int | None = None) -> list[float]:
    """A number, a list, a list of rows or a `data` matrix, flat."""
    value = document.get(name)
    if value is None:
        raise InputError(f"'{name}' is missing: add it")
    if isinstance(value, dict):
        value = value.get("data")
    rows = value if isinstance(value, list) else [value]
    with about(name):
        values = [number(cell) for row in rows for cell in (row if isinstance(row, list) else [row])]
    if count not in (None, len(values)):
        raise InputError(f"'{name}' has {len(values)} numbers: give {count}")
    return values


def _chosen(cameras: dict[str, Document], topic: str) -> Document:
    """The camera of a Kalibr chain that has this topic or folder name. Without either, the first."""
    topics = {name: str(camera.get("rostopic", name)) for name, camera in cameras.items()}
    by_topic = [name for name in cameras if topics[name].strip("/") == topic.strip("/").removesuffix("/compressed")]
    if matching := by_topic or [name for name in cameras if name in topic.split("/")]:
        return cameras[matching[0]]
    if len(cameras) > 1 and topic.startswith("/"):
        listed = ", ".join(topics.values())
        raise InputError(f"none of its cameras ({listed}) is {topic}: set the 'rostopic' of the right one to that")
    return cameras[min(cameras)]


def _kalibr(document: Document, size: Size | None) -> Camera:
    """EuRoC's `sensor.yaml` has the same entries."""
    projection, model = document.get("camera_model"), document.get("distortion_model")
    if lens_model(projection) != "pinhole":
        model = projection
    lens_model(model)
    return make_camera(size, numbers(document, "intrinsics", 4), _distortion(document, model), model)


def _ros_or_opencv(document: Document, size: Size | None, rectified: bool) -> Camera:
    if rectified and (name := _first(document, ("projection_matrix", "P", "p"))):
        return camera_from_matrix(size, np.reshape(numbers(document, name, 12), (3, 4))[:, :3])
    fisheye = "fisheye_model" in document and document["fisheye_model"] not in (0, "0")
    model = "fisheye" if fisheye else document.get("distortion_model")
    K = np.reshape(numbers(document, _first(document, _MATRIX_NAMES), 9), (3, 3))
    return camera_from_matrix(size, K, _distortion(document, model), model)


def _orb_slam(document: Document, size: Size | None) -> Camera:
    """ORB-SLAM3 numbers its cameras, and ORB-SLAM2 does not."""
    prefix = "Camera1." if "Camera1.fx" in document else "Camera."
    model = document.get("Camera.type")
    if lens_model(model) == "equidistant":
        names = ["k1", "k2", "k3", "k4"]
    elif any(prefix + name in document for name in ("k1", "k2", "p1", "p2")):
        names = ["k1", "k2", "p1", "p2", *["k3"] * (prefix + "k3" in document)]
    else:
        names = []
    values = [numbers(document, prefix + name, 1)[0] for name in ("fx", "fy", "cx", "cy", *names)]
    return make_camera(size, values[:4], values[4:], model)


def _distortion(document: Document, model: object) -> list[float]:
    if name := _first(document, _DISTORTION_NAMES):
        return numbers(document, name)
    # Coefficients under a name that we do not know must not pass for a perfect lens.
    if str(model).lower() != "none":
        raise InputError("'distortion_coefficients' is missing: add them, or 'distortion_model: none'")
    return []


def _stated_size(document: Document) -> Size | None:
    if name := _first(document, ("resolution", "image_size", "imageSize", "cameraResolution")):
        return whole_size(numbers(document, name))
    for width, height in _SIZE_NAMES:
        if width in document or height in document:
            return whole_size(numbers(document, width, 1) + numbers(document, height, 1))
    return None


def _first(document: Document, names: tuple[str, ...]) -> str:
    return next((name for name in names if name in document), "")
