"""A ROS 2 bag of a robot: a recording's images, its odometry, and its TF tree."""

import numpy as np
from geometry_msgs.msg import TransformStamped
from nav_msgs.msg import Odometry
from rclpy.serialization import serialize_message
from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys import Stores, get_typestore

from se_slam_ros.geometry.se3 import T_BODY_OPTICAL
from se_slam_ros.inputs.recording import open_recording
from se_slam_ros.nodes import conversions
from se_slam_ros.nodes.tracking.subscription import type_name

_STORE, _TF = get_typestore(Stores.ROS2_HUMBLE), "tf2_msgs/msg/TFMessage"


def odometry_pose(index):
    T_odom_base = np.eye(4)
    T_odom_base[0, 3] = index / 100
    return T_odom_base


def write_bag(folder, source):
    """It also holds `map -> odom` of the localiser that ran when it was recorded."""
    recording, connections = open_recording(source), {}
    with Writer(folder, version=9, storage_plugin=StoragePlugin.MCAP) as bag:

        def write(topic, stamp_ns, message):
            kind, data = type_name(type(message)), serialize_message(message)
            if isinstance(message, TransformStamped):  # tf2_msgs may be missing
                kind, data = _TF, _STORE.serialize_cdr(_STORE.types[_TF]([_STORE.deserialize_cdr(data, kind)]), _TF)
            if topic not in connections:
                connections[topic] = bag.add_connection(topic, kind, typestore=_STORE)
            bag.write(connections[topic], stamp_ns, data)

        start_ns = recording.start_ns
        write("/tf_static", start_ns, conversions.to_transform(start_ns, "base_link", "lens", T_BODY_OPTICAL))
        write("/front/camera_info", start_ns, conversions.to_camera_info(recording.camera))
        for index, (stamp_ns, image, _) in enumerate(recording):
            odometry = Odometry(header=conversions.to_header(stamp_ns, "odom"), child_frame_id="base_link")
            odometry.pose.pose = conversions.to_pose(odometry_pose(index))
            write("/wheels", stamp_ns, odometry)
            write("/tf", stamp_ns, conversions.to_transform(stamp_ns, "odom", "base_link", odometry_pose(index)))
            write("/tf", stamp_ns, conversions.to_transform(stamp_ns, "map", "odom", odometry_pose(500)))
            write(
                "/front/image_raw", stamp_ns + 1, conversions.to_image(conversions.to_header(stamp_ns, "lens"), image)
            )
    return folder
