"""The camera of the images: from a file, from the `CameraInfo`, or else from the images themselves."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from sensor_msgs.msg import CameraInfo

from se_slam_ros.config import Config
from se_slam_ros.errors import InputError
from se_slam_ros.geometry.camera import Camera
from se_slam_ros.inputs.calibration.fitting import scaled
from se_slam_ros.inputs.calibration.reader import camera_from_info, is_rectified, read_calibration
from se_slam_ros.nodes.base import BaseNode
from se_slam_ros.nodes.diagnostics import WARN, Health
from se_slam_ros.nodes.settings import CALIBRATE, INFO_TOPIC, CameraSettings
from se_slam_ros.nodes.tracking.self_calibration import SelfCalibration
from se_slam_ros.nodes.tracking.subscription import InfoSubscription


class CalibrationInput:
    """`image_topic` tells where the images come from now. `on_info` is called after each new `CameraInfo`."""

    def __init__(
        self,
        node: BaseNode,
        config: Config,
        settings: CameraSettings,
        image_topic: Callable[[], str],
        on_info: Callable[[], None],
    ) -> None:
        self._warn, self._image_topic, self._on_new_info = node.warn, image_topic, on_info
        self._file, self._topic = settings.given_calibration, node.resolve_topic_name(INFO_TOPIC)
        self._given: Camera | None = None
        self._fitted: Camera | None = None  # the same, at the images' size
        self.info: CameraInfo | None = None  # that gave it
        self.lack = f"no CameraInfo on {self._topic}: remap {INFO_TOPIC}, or set 'calibration' to a file, {CALIBRATE}"
        self._search = SelfCalibration(node, config, settings.calibration) if settings.calibrate else None
        if not self._file:
            InfoSubscription(node, self._topic, self._on_info)
        elif not Path(self._file).is_file():
            raise InputError(f"the calibration {self._file} is no file: check the path, {CALIBRATE}")

    @property
    def ready(self) -> bool:
        """For images. Otherwise `lack` says why not."""
        return bool(self._given or self._file or self._search)

    def health(self) -> Health | None:
        return Health(WARN, self._search.progress) if self._search and self._search.progress else None

    def camera_of(self, image: np.ndarray, stamp_ns: int, after_jump: bool) -> Camera | None:
        """None while it is being found. Raises `InputError` if the given one does not fit the image."""
        size = image.shape[1], image.shape[0]
        if self._file and not self._given:
            self._give(read_calibration(self._file, size, self._image_topic(), self._warn))
        if not self._given:
            return self._search.camera_of(image, stamp_ns, after_jump) if self._search else None
        if not self._fitted or size != (self._fitted.width, self._fitted.height):
            self._fitted = scaled(self._given, size, self._warn)
        return self._fitted

    def finish(self) -> None:
        if self._search:
            self._search.finish()

    def _on_info(self, info: CameraInfo) -> None:
        try:
            self._give(camera_from_info(info, is_rectified(self._image_topic())))
        except InputError as error:
            self.lack = f"{self._topic}: {error}, {CALIBRATE}"
        else:
            self.info = info
            self._on_new_info()

    def _give(self, camera: Camera) -> None:
        if camera != self._given:
            self._given, self._fitted, self._search = camera, None, None
