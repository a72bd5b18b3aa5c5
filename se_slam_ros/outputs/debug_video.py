"""The video of a run: each frame with its edges coloured by depth."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import cast

import cv2
import numpy as np

from se_slam_ros.errors import InputError, Warn
from se_slam_ros.files.atomic import atomic_batch
from se_slam_ros.inputs.calibration.intrinsics import Size

H264_ENCODERS = {"libx264": {"preset": "veryfast", "crf": "23"}, "libopenh264": {"b": "8M"}}
FALLBACK = "mpeg4", {"b": "8M"}  # which FFmpeg always has


@contextmanager
def debug_video(path: Path, size: Size, fps: float, warn: Warn) -> Iterator[Callable[[np.ndarray, str], None]]:
    """Gives a function that adds a BGR picture with a caption."""
    import av

    width, height = (side - side % 2 for side in size)  # the codec takes even sizes only
    codec, options = next((each for each in H264_ENCODERS.items() if each[0] in av.codecs_available), FALLBACK)
    if codec not in H264_ENCODERS:
        warn(f"this PyAV has no H.264 encoder, so {path.name} will not play in a browser: use PyAV's wheel from pip")

    @contextmanager
    def explained() -> Iterator[None]:
        try:
            yield
        except av.FFmpegError as error:
            raise InputError(f"cannot write {path} ({error.strerror}): choose a folder with free space") from None

    def add(picture: np.ndarray, caption: str) -> None:
        cv2.putText(picture, caption, (8, 22), cv2.FONT_HERSHEY_SIMPLEX, 0.6, (255, 255, 255), 1, cv2.LINE_AA)
        frame = av.VideoFrame.from_ndarray(np.ascontiguousarray(picture[:height, :width]), "bgr24")
        with explained():
            video.mux(stream.encode(frame))

    with atomic_batch() as batch:
        # With its index first, a browser can play it while it loads.
        video = av.open(str(batch.draft(path).absolute()), "w", options={"movflags": "+faststart"})
        try:
            stream = cast(av.VideoStream, video.add_stream(codec, round(min(max(fps, 1), 60)), options))
            encoder = stream.codec_context
            encoder.width, encoder.height, encoder.pix_fmt = width, height, "yuv420p"
            with explained():
                video.start_encoding()
            yield add
            with explained():
                video.mux(stream.encode())
                video.close()
        finally:
            with suppress(av.FFmpegError):
                video.close()
