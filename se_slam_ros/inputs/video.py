"""A video file as a source of frames."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from se_slam_ros.errors import InputError
from se_slam_ros.files.image_file import check_size
from se_slam_ros.files.text import about
from se_slam_ros.inputs.pairing import STEREO
from se_slam_ros.inputs.pixels.packets import DECODER_OPTIONS, load_av, picture_of
from se_slam_ros.inputs.source import Shot, Source, stamp_at

# Streams with no container, and so no stamps, by FFmpeg's name for them.
_BARE = {".h264": "h264", ".264": "h264", ".avc": "h264", ".h265": "hevc", ".265": "hevc", ".hevc": "hevc"}
_BARE |= {".mjpeg": "mjpeg", ".mjpg": "mjpeg"}
SUFFIXES = {".mp4", ".m4v", ".mov", ".avi", ".mkv", ".webm", ".mpg", ".mpeg", ".mts", ".m2ts", ".ts", ".3gp"}
SUFFIXES |= {".wmv", ".flv", ".ogv", *_BARE}
# Not any format: FFmpeg would also play a text file, or follow a playlist.
_FORMATS = "mov,avi,matroska,mpeg,mpegts,mpegvideo,m4v,asf,flv,ogg,h264,hevc,mjpeg"
# Of a stereo pair in one file: the two halves of its picture, or its first two streams.
OTHER_VIEW = {"left": "right", "right": "left", "top": "bottom", "bottom": "top", "cam0": "cam1", "cam1": "cam0"}
ROUNDING_NS = 1_000_000  # of the stamps in some containers


class Video(Source):
    """Stamps start at zero. They are the file's own, which may be uneven, unless `fps` replaces them."""

    layout = "video"
    has_stamps = False

    def __init__(self, path: Path, fps: float | None, view: str | None = None) -> None:
        super().__init__()
        self._path, self._av, self._fps = path, load_av(), fps
        self.stream = self._view = view or ""
        with self._opened() as (container, stream), about(path):
            self._streams = len(_moving_pictures(container))
            bare = container.format.name in _BARE.values()
            self._even = bool(fps) or bare
            rate = stream.codec_context.framerate if bare else stream.average_rate
            self._rate = fps or float(rate or stream.guessed_rate or 0)
            self._length = stream.frames or round((container.duration or 0) * 1e-6 * float(rate or 0))
            if first := next(filter(None, self._frames(container, stream)), None):
                check_size(first.width, first.height)
                self.turns = round(first.rotation / 90) % 4
        if bare or not self._length:
            with self._opened() as (container, stream):
                self._length = sum(1 for _ in self._packets(container, stream))
        if not self._rate > 0:
            raise InputError(f"{path} states no frame rate: give it with --fps")
        if bare and not fps:
            self.warnings.append(f"{path} has no stamps, so {self._rate:g} frames/s are assumed: give --fps if not")

    def __len__(self) -> int:
        return self._length

    def beside(self, view: str) -> "Video":
        if OTHER_VIEW[view] != self._view:
            raise InputError(f"--stereo {view} goes with --topic {OTHER_VIEW[view]}: give that, or leave it out")
        return Video(self._path, self._fps, view)

    def partners(self) -> dict[str, list[str]]:
        if self._view:
            return {STEREO: [OTHER_VIEW[self._view]]}
        if self._streams > 1:
            return {STEREO: ["cam1"]}
        with suppress(InputError, StopIteration):
            picture = next(self.shots()).decode(1)
            return {STEREO: [view for view in ("right", "bottom") if _show_the_same(picture, view)]}
        return {}

    def second_view(self) -> str:
        """Of a file that a user says holds a pair."""
        if not (views := self.partners().get(STEREO)):
            raise InputError(f"{self._path} has one stream, and its halves differ: give --stereo right or bottom")
        return views[0]

    def shots(self) -> Iterator[Shot]:
        start, stamp, interval = None, 0, stamp_at(1, self._rate)
        with self._opened() as (container, stream):
            stream.codec_context.thread_type = "AUTO"
            for index, frame in enumerate(self._frames(container, stream)):
                if frame is None:
                    yield Shot.unreadable(InputError(f"{self._path} is damaged at frame {index}"))
                    continue
                ticks = frame.dts if container.format.name == "avi" else frame.pts  # AVI stores no time of showing
                stamp = stamp + interval if ticks is None else round(ticks * stream.time_base * 10**9)
                even = stamp_at(index, self._rate)
                start = stamp - even if start is None else start
                is_even = self._even or abs(stamp - start - even) <= ROUNDING_NS
                yield Shot(even if is_even else stamp - start, partial(self._upright, frame))

    def _upright(self, frame: Any, _: int) -> np.ndarray:
        return np.ascontiguousarray(_part(np.rot90(picture_of(frame), self.turns), self._view))

    @contextmanager
    def _opened(self) -> Iterator[tuple[Any, Any]]:
        """The container, and its video stream."""
        options = {"format_whitelist": _FORMATS, "protocol_whitelist": "file", **DECODER_OPTIONS}
        kind = "mjpeg" if _BARE.get(self._path.suffix.lower()) == "mjpeg" else None  # it would pass for one JPEG
        # Before version 19, PyAV raises on a title that is not UTF-8, unless told not to. Since, it has no such option.
        lenient = {"metadata_errors": "replace"} if int(self._av.__version__.split(".")[0]) < 19 else {}
        with ExitStack() as stack:
            try:
                opened = self._av.open(str(self._path.absolute()), "r", format=kind, options=options, **lenient)
                stream = stack.enter_context(opened).streams.best("video")
                if self._view in ("cam0", "cam1"):
                    if len(streams := _moving_pictures(opened)) < 2:
                        raise InputError(f"{self._path} has one video stream: for two halves, give --stereo right")
                    stream = streams[int(self._view[-1])]
            except self._av.FFmpegError:
                stream = None
            if stream is None or stream.codec_context is None:
                raise InputError(f"{self._path} is damaged, or has no video that we can decode: convert it to H.264")
            stream.codec_context.options = dict(DECODER_OPTIONS)
            yield opened, stream

    def _packets(self, container: Any, stream: Any) -> Iterator[Any]:
        with suppress(self._av.FFmpegError):  # a file that is cut off ends there
            yield from (packet for packet in container.demux(stream) if packet.size)

    def _frames(self, container: Any, stream: Any) -> Iterator[Any]:
        """None for one that is damaged."""
        for packet in chain(self._packets(container, stream), [None]):
            try:
                frames = stream.codec_context.decode(packet)
            except self._av.FFmpegError:
                frames = [None]
            yield from frames


def _moving_pictures(container: Any) -> list[Any]:
    """Its video streams, without a cover picture."""
    return [stream for stream in container.streams.video if stream.frames != 1 and stream.average_rate]


def _part(picture: np.ndarray, view: str) -> np.ndarray:
    rows, columns = picture.shape[0] // 2, picture.shape[1] // 2
    if view in ("left", "right"):
        return picture[:, :columns] if view == "left" else picture[:, -columns:]
    return picture[:rows] if view == "top" else picture[-rows:] if view == "bottom" else picture


def _show_the_same(picture: np.ndarray, view: str) -> bool:
    """Whether one half is the other, shifted a little. Their rows must differ, or stripes would pass."""
    halves = (_part(picture, side).astype(np.float32) for side in (view, OTHER_VIEW[view]))
    small = (cv2.resize(half, (64, 48), interpolation=cv2.INTER_AREA) for half in halves)
    one, other = (half - half.mean(axis=0) - half.mean(axis=1, keepdims=True) for half in small)
    return bool(one.std() > 1 and cv2.matchTemplate(one, other[2:-2, 8:-8], cv2.TM_CCOEFF_NORMED).max() > 0.6)
