"""A video file as a source of frames."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from itertools import count
from pathlib import Path

import cv2
import numpy as np

from se_slam_ros.errors import InputError
from se_slam_ros.files.text import about
from se_slam_ros.inputs.images import BitDepth, check_size
from se_slam_ros.inputs.source import Shot, Source, stamp_at

# Not by content: FFmpeg would also play a text file, or follow a playlist.
SUFFIXES = {".mp4", ".m4v", ".mov", ".avi", ".mkv", ".webm", ".mpg", ".mpeg", ".mts", ".ts", ".wmv", ".flv", ".ogv"}
MAX_FAILURES = 100  # in a row: that is the end, and not damage
ROUNDING_NS = 1_000_000  # of the stamps in some containers


class Video(Source):
    """Stamps start at zero. They are the file's own, which may be uneven, unless `fps` replaces them."""

    layout = "video"
    has_stamps = False

    def __init__(self, path: Path, fps: float | None) -> None:
        super().__init__()
        self._path, self._fps = path, fps
        os.environ.setdefault("OPENCV_FFMPEG_LOGLEVEL", "-8")  # we count damaged frames; FFmpeg need not print each
        with self._capture() as capture, about(path):
            check_size(int(capture.get(cv2.CAP_PROP_FRAME_WIDTH)), int(capture.get(cv2.CAP_PROP_FRAME_HEIGHT)))
            self._length = max(int(capture.get(cv2.CAP_PROP_FRAME_COUNT)), 0)
            self._rate = fps or capture.get(cv2.CAP_PROP_FPS)
        if not self._rate > 0:
            raise InputError(f"{path} states no frame rate: give it with --fps")

    def __len__(self) -> int:
        return self._length

    def shots(self) -> Iterator[Shot]:
        failures, stamp, interval = 0, 0, stamp_at(1, self._rate)
        with self._capture() as capture:
            for index in count():
                success, picture = capture.read()
                if not success:
                    if (failures := failures + 1) > MAX_FAILURES:
                        return
                    continue
                yield from [Shot.unreadable(InputError(f"{self._path} is damaged before frame {index}"))] * failures
                # Older versions of OpenCV state zero for the last frames.
                stated = round(capture.get(cv2.CAP_PROP_POS_MSEC) * 1e6) or (stamp + interval if index else 0)
                even = stamp_at(index, self._rate)
                previous, stamp = stamp, even if self._fps or abs(stated - even) <= ROUNDING_NS else stated
                failures, interval = 0, stamp - previous if stamp > previous else interval
                yield Shot(stamp, partial(_grey, picture))

    @contextmanager
    def _capture(self) -> Iterator[cv2.VideoCapture]:
        capture = cv2.VideoCapture(str(self._path.absolute()), cv2.CAP_FFMPEG)
        try:
            if not capture.isOpened():
                raise InputError(f"{self._path} is damaged, or OpenCV lacks its codec: convert it to MP4 with H.264")
            yield capture
        finally:
            capture.release()


def _grey(picture: np.ndarray, _: BitDepth) -> np.ndarray:
    return cv2.cvtColor(picture, cv2.COLOR_BGR2GRAY)
