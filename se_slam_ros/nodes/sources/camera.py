"""`camera_node`: a video device as camera topics, for a webcam that has no ROS driver running."""

import time
from pathlib import Path

import cv2

from se_slam_ros.errors import InputError
from se_slam_ros.inputs.calibration.reader import checked, read_calibration
from se_slam_ros.nodes.base import BaseNode
from se_slam_ros.nodes.parameters import declare
from se_slam_ros.nodes.settings import DeviceSettings
from se_slam_ros.nodes.sources.camera_output import CameraOutput


class CameraNode(BaseNode):
    def __init__(self) -> None:
        super().__init__("camera_node")
        settings = declare(self, DeviceSettings)
        if not settings.calibration:
            raise InputError("a video device does not know its lens: set 'calibration' to a file")
        self._camera, self._device = read_calibration(settings.calibration), Path(settings.device)
        if not self._device.exists():
            raise InputError(f"{self._device} does not exist: plug the camera in, or set 'device' to another")
        self._capture = cv2.VideoCapture(str(self._device.absolute()))
        if not self._capture.isOpened():
            raise InputError(
                f"cannot open {self._device}: close other programs that use it, and join the group 'video'"
            )
        if not self._device.is_file():
            self._capture.set(cv2.CAP_PROP_FOURCC, cv2.VideoWriter.fourcc(*"MJPG"))  # raw video overloads USB 2
            self._capture.set(cv2.CAP_PROP_FRAME_WIDTH, self._camera.width)
            self._capture.set(cv2.CAP_PROP_FRAME_HEIGHT, self._camera.height)
        self._output = CameraOutput(self, self._camera, settings.camera_frame)

    def spin(self) -> None:
        is_file = self._device.is_file()
        while is_file and not (self.stopping or self._output.has_subscriber):  # a file would be over before a start
            self.spin_once()
        period_s = 1 / (self._capture.get(cv2.CAP_PROP_FPS) or 30.0) if is_file else 0.0  # a device keeps its own pace
        while not self.stopping:
            due = time.monotonic() + period_s
            if not self._publish_next():
                if not is_file:
                    raise InputError(f"{self._device} gives no images: check its cable")
                self.get_logger().info(f"{self._device} has ended")
                return
            self.spin_until(due)

    def finish(self) -> None:
        self._capture.release()

    def _publish_next(self) -> bool:
        if not self._capture.grab():
            return False
        stamp_ns = self.get_clock().now().nanoseconds  # before the time that decoding takes
        success, picture = self._capture.retrieve()
        if success:
            checked(self._camera, (picture.shape[1], picture.shape[0]))
            self._output.publish(stamp_ns, cv2.cvtColor(picture, cv2.COLOR_BGR2GRAY))
        return True
