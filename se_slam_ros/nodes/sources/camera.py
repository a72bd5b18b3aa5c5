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
from se_slam_ros.nodes.sources.pacing import Pacing

_MANUAL_EXPOSURE, _EXPOSURE_UNIT_MS = 1, 0.1  # of V4L2
_SIZE_KEYS = cv2.CAP_PROP_FRAME_WIDTH, cv2.CAP_PROP_FRAME_HEIGHT
_DISCOVERY_S = 1.0  # from the first node that is found to the last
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
        self._given_size = 0, 0  # of the last image
        self._stamp_ns = 0
        self._output = CameraOutput(self, self._camera, settings.camera_frame)

    def spin(self) -> None:
        if self._device.is_file():
            self._play_file()
            return
        while not self.stopping:  # a device keeps its own pace
            if not self._publish_next():
                raise InputError(f"{self._device} gives no images: check its cable")
            self.spin_once(0.0)

    def finish(self) -> None:
        self._capture.release()

    def _play_file(self) -> None:
        """It waits for its listeners, or it would be over before they start."""
        pacing = Pacing(self)
        while not (self.stopping or self._output.has_named_subscriber):
            self.spin_once()
        self.spin_until(time.monotonic() + _DISCOVERY_S)
        pacing.wait_for_starting_nodes()
        period_s = 1 / (self._capture.get(cv2.CAP_PROP_FPS) or 30.0)
        while not self.stopping:
            due = time.monotonic() + period_s
            if not self._publish_next():
                pacing.end(self._stamp_ns)
                self.get_logger().info(f"{self._device} has ended")
                return
            self.spin_until(due)

    def _configure(self, settings: DeviceSettings) -> None:
        capture, warn = self._capture, self.get_logger().warning
        capture.set(cv2.CAP_PROP_FOURCC, cv2.VideoWriter.fourcc(*"MJPG"))  # raw video overloads USB 2
        if any(self._size):
            if not all(self._size):
                self._size = _completed(*self._size, *(round(capture.get(key)) or 1 for key in _SIZE_KEYS))
            for key, pixels in zip(_SIZE_KEYS, self._size, strict=True):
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
            if (size := (picture.shape[1], picture.shape[0])) != self._given_size:
                self._take_size(*size)
            self._stamp_ns = stamp_ns
            self._output.publish(stamp_ns, picture)
        return True

    def _take_size(self, width: int, height: int) -> None:
        """A device picks the nearest size that it has."""
        self._given_size = width, height
        line = f"{self._device} gives images of {width}x{height}"
        if self._device.is_file() or self._size in (self._given_size, (0, 0)):
            self.get_logger().info(line)
        else:
            self.warn(f"{line}, not {self._size[0]}x{self._size[1]}: see `v4l2-ctl --list-formats-ext` for its sizes")
        if self._camera:
            self._output.describe(scaled(self._camera, self._given_size, self.warn))


def _completed(width: int, height: int, own_width: int, own_height: int) -> tuple[int, int]:
    """A side that is 0 follows from the other, in the shape of the own size."""
    scale = width / own_width or height / own_height or 1.0
    return width or round(scale * own_width), height or round(scale * own_height)


def _at_size(camera: Camera, width: int, height: int) -> Camera:
    width, height = _completed(width, height, camera.width, camera.height)
    if abs(height - camera.height * width / camera.width) > 1:
        raise InputError(
            f"{width}x{height} has another shape than the calibration's {camera.width}x{camera.height}, "
            "so the device would crop: calibrate at that size"
        )
    return camera if (width, height) == (camera.width, camera.height) else camera.resized(width, height)
