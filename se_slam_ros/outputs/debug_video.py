"""The video of a run: each frame with its edges coloured by depth."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import cv2
import numpy as np

from se_slam_ros.errors import InputError
from se_slam_ros.files.atomic import atomic_batch
from se_slam_ros.inputs.calibration.intrinsics import Size


@contextmanager
def debug_video(path: Path, size: Size, fps: float) -> Iterator[Callable[[np.ndarray, str], None]]:
    """Gives a function that adds a BGR picture with a caption."""
    width, height = (side - side % 2 for side in size)  # the codec takes even sizes only
    count = 0

    def add(picture: np.ndarray, caption: str) -> None:
        nonlocal count
        count += 1
        cv2.putText(picture, caption, (8, 22), cv2.FONT_HERSHEY_SIMPLEX, 0.6, (255, 255, 255), 1, cv2.LINE_AA)
        writer.write(np.ascontiguousarray(picture[:height, :width]))

    with atomic_batch() as batch:
        name, rate = str(batch.draft(path).absolute()), round(min(max(fps, 1), 60))
        writer = cv2.VideoWriter(name, cv2.VideoWriter.fourcc(*"mp4v"), rate, (width, height))
        if not writer.isOpened():
            raise InputError(f"this OpenCV cannot write {path}: install one with FFmpeg, or leave out --debug-video")
        try:
            yield add
        finally:
            writer.release()
        if count and cv2.VideoCapture(name).get(cv2.CAP_PROP_FRAME_COUNT) != count:  # the writer reports no errors
            raise InputError(f"{path} could not be written whole: choose a folder with free space")
