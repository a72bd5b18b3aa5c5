"""Finds the camera from the live images, and keeps it for the next start."""

from pathlib import Path

import numpy as np

from se_slam_ros.backend.lens.check import described
from se_slam_ros.calibration.calibrator import HOW_TO_FILM, Calibrator
from se_slam_ros.config import Config
from se_slam_ros.errors import InputError
from se_slam_ros.files.atomic import atomic_write, prepare_folder
from se_slam_ros.geometry.camera import Camera
from se_slam_ros.nodes.base import BaseNode
from se_slam_ros.nodes.environment import snapshot_folder
from se_slam_ros.outputs.calibration_file import format_calibration, free_name

PATIENCE = 600  # images, after which a camera that is not found yet gets a reason


class SelfCalibration:
    """`file` is where the result goes. By default that is the folder `output`, or else that of the snapshots."""

    def __init__(self, node: BaseNode, config: Config, file: str) -> None:
        output = str(node.get_parameter("output").value) if node.has_parameter("output") else ""
        folder = Path(output or snapshot_folder(node.get_namespace())).expanduser()
        self._path = Path(file).expanduser() if file else folder / free_name(folder)
        self._logger, self._config = node.get_logger(), config
        self._calibrator: Calibrator | None = None
        self._found: Camera | None = None
        self._shape: tuple[int, ...] = ()
        self._images = 0

    @property
    def progress(self) -> str:
        """With what the user is to do. Empty unless it is under way."""
        if not (calibrator := self._calibrator):
            return ""
        stuck = self._images > PATIENCE
        return f"calibrating, {calibrator.status}: {calibrator.advice if stuck else HOW_TO_FILM}"

    def camera_of(self, image: np.ndarray, stamp_ns: int, after_jump: bool) -> Camera | None:
        """None for the images that go into finding it."""
        if image.shape != self._shape:
            self._calibrator, self._found = Calibrator(self._config), None
            self._shape, self._images = image.shape, 0
        if not (calibrator := self._calibrator):
            return self._found
        if after_jump:
            calibrator.cut()
        calibrator.add(image, stamp_ns)
        self._images += 1
        if calibrator.done:
            self._accept(calibrator)
        return None

    def finish(self) -> None:
        """The images so far may just suffice, and then the next start has a camera."""
        if calibrator := self._calibrator:
            calibrator.cut()
            if calibrator.sure:
                self._accept(calibrator)
            else:
                self._logger.warning(f"no calibration is written: {calibrator.advice}")

    def _accept(self, calibrator: Calibrator) -> None:
        self._calibrator, self._found = None, calibrator.camera
        doubt = calibrator.estimate.focal_sigma
        self._logger.info(f"the camera is {described(self._found)}; its focal length to {doubt:.1%}")
        try:
            prepare_folder(self._path.parent)
            with atomic_write(self._path) as file:
                file.write(format_calibration(self._found).encode())
        except (InputError, OSError) as error:
            self._logger.error(f"the calibration is used, but cannot be kept: {error}")
        else:
            self._logger.info(f"wrote {self._path}: give it as 'calibration' next time, or to the camera's driver")
