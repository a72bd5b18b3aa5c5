"""`camera_node`: a video device as camera topics, for a webcam that has no ROS driver running."""

import time
from pathlib import Path

import cv2

from se_slam_ros.errors import InputError
from se_slam_ros.geometry.camera import Camera
from se_slam_ros.inputs.calibration.fitting import scaled
from se_slam_ros.inputs.calibration.reader import read_calibration
from se_slam_ros.nodes.base import BaseNode
from se_slam_ros.nodes.parameters import declare
from se_slam_ros.nodes.settings import CALIBRATE, DeviceSettings
from se_slam_ros.nodes.sources.camera_output import CameraOutput

_MANUAL_EXPOSURE, _EXPOSURE_UNIT_MS = 1, 0.1  # of V4L2
_MAX_AGE_NS = 5 * 10**9  # an older stamp is on some other clock


class CameraNode(BaseNode):
    def __init__(self) -> None:
        super().__init__("camera_node")
        settings = declare(self, DeviceSettings)
        if not (settings.calibration or settings.calibrate):
            raise InputError(f"a video device does not know its lens: set 'calibration' to a file, {CALIBRATE}")
        self._camera, self._device, self._size = None, Path(settings.device), (settings.width, settings.height)
        if settings.given_calibration:
            self._camera = _at_size(read_calibration(settings.given_calibration, warn=self.warn), *self._size)
            self._size = self._camera.width, self._camera.height
        if not self._device.exists():
            raise InputError(f"{self._device} does not exist: plug the camera in, or set 'device' to another")
        backend = cv2.CAP_ANY if self._device.is_file() else cv2.CAP_V4L2  # whose stamps and units are known
        self._capture = cv2.VideoCapture(str(self._device.absolute()), backend)
        if not self._capture.isOpened():
            raise InputError(
                f"cannot open {self._device}: close other programs that use it, and join the group 'video'"
            )
        if not self._device.is_file():
            self._configure(settings)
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

    def _configure(self, settings: DeviceSettings) -> None:
        capture, warn = self._capture, self.get_logger().warning
        capture.set(cv2.CAP_PROP_FOURCC, cv2.VideoWriter.fourcc(*"MJPG"))  # raw video overloads USB 2
        for key, pixels in zip((cv2.CAP_PROP_FRAME_WIDTH, cv2.CAP_PROP_FRAME_HEIGHT), self._size, strict=True):
            if pixels:
                capture.set(key, pixels)
        if settings.frame_rate:
            capture.set(cv2.CAP_PROP_FPS, settings.frame_rate)
            if abs((rate := capture.get(cv2.CAP_PROP_FPS)) - settings.frame_rate) > 0.5:
                warn(f"{self._device} gives {rate:g} images a second: see `v4l2-ctl --list-formats-ext` for its rates")
        if settings.exposure_ms and not (
            capture.set(cv2.CAP_PROP_AUTO_EXPOSURE, _MANUAL_EXPOSURE)
            and capture.set(cv2.CAP_PROP_EXPOSURE, max(round(settings.exposure_ms / _EXPOSURE_UNIT_MS), 1))
        ):
            warn(f"{self._device} refuses 'exposure_ms': see `v4l2-ctl --list-ctrls` for what it takes")

    def _age_ns(self) -> int:
        """How long the grabbed image has waited in the driver's queue. V4L2 stamps it by the monotonic clock."""
        age_ns = time.monotonic_ns() - round(1e6 * self._capture.get(cv2.CAP_PROP_POS_MSEC))
        return age_ns if 0 <= age_ns < _MAX_AGE_NS and not self._device.is_file() else 0

    def _publish_next(self) -> bool:
        if not self._capture.grab():
            return False
        stamp_ns = self.get_clock().now().nanoseconds - self._age_ns()
        success, picture = self._capture.retrieve()
        if success:
            if self._camera and (size := (picture.shape[1], picture.shape[0])) != self._size:
                self._size = size
                self._output.describe(scaled(self._camera, size, self.warn))
            self._output.publish(stamp_ns, cv2.cvtColor(picture, cv2.COLOR_BGR2GRAY))
        return True


def _at_size(camera: Camera, width: int, height: int) -> Camera:
    """A side that is 0 follows from the other."""
    scale = width / camera.width or height / camera.height or 1.0
    width, height = width or round(scale * camera.width), height or round(scale * camera.height)
    if abs(height - scale * camera.height) > 1:
        raise InputError(
            f"{width}x{height} has another shape than the calibration's {camera.width}x{camera.height}, "
            "so the device would crop: calibrate at that size"
        )
    return camera if scale == 1 else camera.resized(width, height)
