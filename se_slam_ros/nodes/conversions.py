"""NumPy arrays to standard ROS messages, and back."""

import array
from functools import cache

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import Point, Pose, PoseStamped, Quaternion, Transform, TransformStamped, Twist, Vector3
from sensor_msgs.msg import CameraInfo, Image, PointCloud2, PointField
from std_msgs.msg import Header

from se_slam_ros.geometry import quaternion
from se_slam_ros.geometry.camera import Camera

_FIELD_TYPES = {name: getattr(PointField, name.upper()) for name in ("uint8", "uint16", "float32", "float64")}


def to_time(stamp_ns: int) -> Time:
    seconds, rest = divmod(int(stamp_ns), 10**9)
    return Time(sec=seconds, nanosec=rest)


def stamp_of(message: Image | PoseStamped | PointCloud2 | TransformStamped) -> int:
    return int(message.header.stamp.sec * 10**9 + message.header.stamp.nanosec)


def to_header(stamp_ns: int, frame: str) -> Header:
    return Header(stamp=to_time(stamp_ns), frame_id=frame)


def to_octets(data: bytes) -> array.array:
    """A `uint8[]` field takes this whole, and checks anything else byte by byte."""
    return array.array("B", data)


def to_pose(T: np.ndarray) -> Pose:
    rows = T.tolist()
    return Pose(position=Point(x=rows[0][3], y=rows[1][3], z=rows[2][3]), orientation=_to_quaternion(rows))


def to_transform(stamp_ns: int, parent: str, child: str, T_parent_child: np.ndarray) -> TransformStamped:
    rotation = _to_quaternion(T_parent_child.tolist())
    transform = Transform(translation=_to_vector(T_parent_child[:3, 3]), rotation=rotation)
    return TransformStamped(header=to_header(stamp_ns, parent), child_frame_id=child, transform=transform)


def to_twist(twist: np.ndarray) -> Twist:
    return Twist(linear=_to_vector(twist[:3]), angular=_to_vector(twist[3:]))


def to_matrix(position: Point | Vector3, rotation: Quaternion) -> np.ndarray:
    """Raises `ZeroDivisionError` for a quaternion of zeros."""
    x, y, z = quaternion.to_rows(rotation.x, rotation.y, rotation.z, rotation.w)
    return np.array([[*x, position.x], [*y, position.y], [*z, position.z], [0.0, 0.0, 0.0, 1.0]])


@cache
def point_fields(dtype: np.dtype) -> list[PointField]:
    return [
        PointField(name=name, offset=offset, datatype=_FIELD_TYPES[kind.name], count=1)
        for name, (kind, offset, *_) in (dtype.fields or {}).items()
    ]


def to_point_cloud(header: Header, points: np.ndarray) -> PointCloud2:
    """Of a structured array, whose fields keep their names."""
    return PointCloud2(
        header=header,
        height=1,
        width=len(points),
        fields=point_fields(points.dtype),
        point_step=points.itemsize,
        row_step=points.nbytes,
        data=to_octets(points.tobytes()),
        is_dense=True,
    )


def to_image(header: Header, image: np.ndarray) -> Image:
    """Of a grey or a BGR picture, or of depths."""
    height, width = image.shape[:2]
    encoding = {1: "mono8", 2: "16UC1", 4: "32FC1"}[image.itemsize] if image.ndim == 2 else "bgr8"
    data = to_octets(image.tobytes())
    return Image(header=header, height=height, width=width, encoding=encoding, step=image[0].nbytes, data=data)


def to_camera_info(camera: Camera) -> CameraInfo:
    K = np.array([[camera.fx, 0, camera.cx], [0, camera.fy, camera.cy], [0, 0, 1]], float)
    model, count = "equidistant", 4
    if camera.model == "pinhole":
        model, count = ("rational_polynomial", 8) if len(camera.distortion) == 8 else ("plumb_bob", 5)
    return CameraInfo(
        width=camera.width,
        height=camera.height,
        distortion_model=model,
        d=[*camera.distortion, *[0.0] * count][:count],
        k=K.ravel(),
        r=np.eye(3).ravel(),
        p=(K @ np.eye(3, 4)).ravel(),
    )


def _to_quaternion(rows: list[list[float]]) -> Quaternion:
    x, y, z, w = quaternion.of_rows(rows)
    return Quaternion(x=x, y=y, z=z, w=w)


def _to_vector(values: np.ndarray) -> Vector3:
    x, y, z = map(float, values.tolist())
    return Vector3(x=x, y=y, z=z)
