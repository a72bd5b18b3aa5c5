"""Serialised ROS messages as objects, and those as our own types."""

import math
from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np

from se_slam_ros.errors import InputError
from se_slam_ros.geometry import quaternion
from se_slam_ros.inputs.bags.records import ZSTD_MAGIC, Record, inflate
from se_slam_ros.inputs.source import ImuSample, Odometry, Transform

IMAGE, COMPRESSED_IMAGE = "sensor_msgs/msg/Image", "sensor_msgs/msg/CompressedImage"
CAMERA_INFO, ODOMETRY = "sensor_msgs/msg/CameraInfo", "nav_msgs/msg/Odometry"
IMU = "sensor_msgs/msg/Imu"
TWIST_TYPES = "geometry_msgs/msg/TwistStamped", "geometry_msgs/msg/TwistWithCovarianceStamped"
FFMPEG_PACKET, COMPRESSED_VIDEO = "ffmpeg_image_transport_msgs/msg/FFMPEGPacket", "foxglove_msgs/msg/CompressedVideo"
IMAGE_TYPES = IMAGE, COMPRESSED_IMAGE, FFMPEG_PACKET, COMPRESSED_VIDEO
TF_TYPES = ("tf2_msgs/msg/TFMessage", "tf/msg/tfMessage")
_FIELDS = {  # of the types that `rosbags` may not know
    **dict.fromkeys(TF_TYPES, "geometry_msgs/TransformStamped[] transforms"),
    # Its `encoding` is called `format` here, and Foxglove's stamp and frame a header, as in a CompressedImage.
    FFMPEG_PACKET: "std_msgs/Header header, int32 width, int32 height, string format, uint64 pts, uint8 flags, "
    "bool is_bigendian, uint8[] data",
    COMPRESSED_VIDEO: "se_slam/Header header, uint8[] data, string format",
    "se_slam/msg/Header": "builtin_interfaces/Time stamp, string frame_id",
}


def deserialise(record: Record, ros1: bool) -> Any:
    """By the standard definitions, which have not changed between distributions. The bag's own are not compiled."""
    kind, data, types = record.topic.type, record.data, _types(ros1)
    if ros1:
        # The RealSense SDK adds a float to the end of an image.
        read, ends = types.deserialize_ros1, (None, -4) if kind == IMAGE else (None,)
    else:
        read, ends = types.deserialize_cdr, (None,)
        data = inflate(data, "zstd") if data.startswith(ZSTD_MAGIC) else data
    for end in ends:
        with suppress(Exception):  # generated code, which fails in many ways
            return read(memoryview(data)[:end], kind)
    raise InputError(f"a message on {record.topic.name} is no valid {kind}: copy or record the bag again")


def stamp_of(message: Any) -> int:
    return int(message.header.stamp.sec) * 10**9 + int(message.header.stamp.nanosec)


def odometry_of(message: Any) -> Odometry:
    """Also of a stamped twist, whose frame is the base."""
    frame_id, twist = message.header.frame_id.lstrip("/"), getattr(message.twist, "twist", message.twist)
    velocities = np.array([*_xyz(twist.linear), *_xyz(twist.angular)])
    if not hasattr(message, "pose"):
        return Odometry(stamp_of(message), "odom", frame_id, None, velocities, np.zeros(36), np.zeros(36))
    return Odometry(
        stamp_of(message),
        frame_id,
        message.child_frame_id.lstrip("/"),
        _pose(message.pose.pose.position, message.pose.pose.orientation),
        velocities,
        np.array(message.pose.covariance),
        np.array(message.twist.covariance),
    )


def imu_sample_of(message: Any) -> ImuSample:
    """A value that is not finite becomes infinite, since NaN stands for a sensor that the message lacks."""
    vectors = message.angular_velocity, message.linear_acceleration
    values = [
        (value if math.isfinite(value) else math.inf) if is_there else math.nan
        for vector, is_there in zip(vectors, sensors_in(message), strict=True)
        for value in _xyz(vector)
    ]
    return ImuSample(stamp_of(message), message.header.frame_id.lstrip("/"), tuple(values))


def sensors_in(message: Any) -> tuple[bool, bool]:
    """Whether a `sensor_msgs/Imu` has a gyroscope's sample, and whether an accelerometer's.

    A covariance that begins with -1 says that it has not (REP 145). A driver that marks both means "unknown".
    """
    no_turn, no_force = message.angular_velocity_covariance[0] == -1, message.linear_acceleration_covariance[0] == -1
    return bool(no_force or not no_turn), bool(no_turn or not no_force) and any(_xyz(message.linear_acceleration))


def transforms_of(message: Any) -> list[Transform]:
    """Those that are valid."""
    return [
        Transform(stamp_of(item), item.header.frame_id.lstrip("/"), item.child_frame_id.lstrip("/"), T)
        for item in message.transforms
        if (T := _pose(item.transform.translation, item.transform.rotation)) is not None
    ]


def _pose(position: Any, rotation: Any) -> np.ndarray | None:
    turn = *_xyz(rotation), rotation.w
    if not (all(map(math.isfinite, (*_xyz(position), *turn))) and 0.1 < max(map(abs, turn)) < 10):
        return None
    x, y, z = quaternion.to_rows(*turn)
    return np.array([[*x, position.x], [*y, position.y], [*z, position.z], [0.0, 0.0, 0.0, 1.0]])


def _xyz(vector: Any) -> tuple[float, float, float]:
    return vector.x, vector.y, vector.z


@cache
def _types(ros1: bool) -> Any:
    from rosbags.typesys import Stores, get_types_from_msg, get_typestore

    types = get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_HUMBLE)
    for name in reversed(_FIELDS):
        if name not in types.types:
            types.register(get_types_from_msg(_FIELDS[name].replace(", ", "\n"), name))
    return types
