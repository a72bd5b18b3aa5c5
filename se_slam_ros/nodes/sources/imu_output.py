"""A recording's IMU, as the player publishes it."""

from geometry_msgs.msg import Vector3
from sensor_msgs.msg import Imu

from se_slam_ros.geometry import se3
from se_slam_ros.inputs.imu import ImuFeed
from se_slam_ros.inputs.source import Transform
from se_slam_ros.nodes.base import BaseNode
from se_slam_ros.nodes.conversions import to_header
from se_slam_ros.nodes.settings import IMU_TOPIC

_FRAME = "se_slam_imu"  # of its own, so that it cannot get a second parent in the recording's tree


class ImuOutput:
    def __init__(self, node: BaseNode, feed: ImuFeed) -> None:
        self._feed, self._publisher = feed, node.create_publisher(Imu, IMU_TOPIC, 1000)

    def mounting(self, camera_frame: str) -> list[Transform]:
        T_imu_camera = self._feed.T_imu_camera
        return [] if T_imu_camera is None else [Transform(0, camera_frame, _FRAME, se3.inverse(T_imu_camera))]

    def publish_until(self, stamp_ns: int) -> None:
        for sample_ns, *vectors in self._feed.until(stamp_ns):
            rate, force = (Vector3(x=x, y=y, z=z) for x, y, z in (vector.tolist() for vector in vectors))
            message = Imu(header=to_header(sample_ns, _FRAME), angular_velocity=rate, linear_acceleration=force)
            message.orientation_covariance[0] = -1.0  # it has none
            self._publisher.publish(message)
