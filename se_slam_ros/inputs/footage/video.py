"""A video file as a source of frames."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from se_slam_ros.errors import InputError
from se_slam_ros.files.image_file import check_size
from se_slam_ros.files.text import about
from se_slam_ros.inputs.footage.fields import Timed, deinterlaced
from se_slam_ros.inputs.footage.form import Footage, form_of_video
from se_slam_ros.inputs.footage.packing import is_stereo_pair
from se_slam_ros.inputs.pairing import STEREO
from se_slam_ros.inputs.pixels.packets import DECODER_OPTIONS, load_av, picture_of
from se_slam_ros.inputs.source import Shot, stamp_at

# Streams with no container, and so no stamps, by FFmpeg's name for them.
_BARE = {".h264": "h264", ".264": "h264", ".avc": "h264", ".h265": "hevc", ".265": "hevc", ".hevc": "hevc"}
_BARE |= {".mjpeg": "mjpeg", ".mjpg": "mjpeg"}
SUFFIXES = {".mp4", ".m4v", ".mov", ".avi", ".mkv", ".webm", ".mpg", ".mpeg", ".mts", ".m2ts", ".ts", ".3gp"}
PREVIEWS = {".lrv", ".lrf"}  # the small copies that action cameras and drones keep beside a video
SUFFIXES |= {".wmv", ".flv", ".ogv", ".mxf", ".dv", ".vob", ".mod", ".tod", ".insv", ".360", *PREVIEWS, *_BARE}
# Not any format: FFmpeg would also play a text file, or follow a playlist.
_CONTAINERS = "mov,avi,matroska,mpeg,mpegts,asf,flv,ogg,mxf,dv,dhav,yuv4mpegpipe"
_FORMATS = f"{_CONTAINERS},mpegvideo,m4v,h264,hevc,mjpeg"
OTHER_STREAM = {"cam0": "cam1", "cam1": "cam0"}  # of a stereo pair
_UNREADABLE = "{} is damaged, or has no video that we can decode: convert it to H.264"
ROUNDING_NS = 1_000_000  # of the stamps in some containers


def is_video(path: Path) -> bool:
    """By its suffix, or else by its content, since many cameras have a suffix of their own."""
    if path.suffix.lower() in SUFFIXES:
        return True
    with suppress(InputError), _container(path, _CONTAINERS) as container:
        return bool(_moving_pictures(container))
    return False


class Video(Footage):
    """Stamps start at zero. They are the file's own, which may be uneven, unless `fps` replaces them."""

    layout = "video"
    has_stamps = False

    def __init__(self, path: Path, fps: float | None, view: str | None = None) -> None:
        super().__init__()
        self._path, self._av, self._fps = path, load_av(), fps
        self.stream = self._view = view if view and re.fullmatch(r"cam\d", view) else ""
        with self._opened() as (container, stream), about(path):
            count = len(_moving_pictures(container))
            self.has_several_streams = count > 1
            if count > 1 and not self._view:
                self.warnings.append(
                    f"{path} holds {count} video streams, cam0 to cam{count - 1}, "
                    "and the first is used: --topic takes another"
                )
            bare = container.format.name in _BARE.values()
            self._even = bool(fps) or bare
            rate = stream.codec_context.framerate if bare else stream.average_rate
            self.rate = fps or float(rate or stream.guessed_rate or 0)
            self._length = stream.frames or round((container.duration or 0) * 1e-6 * float(rate or 0))
            if first := next((frame for _, frame in self._frames(container, stream) if frame), None):
                check_size(first.width, first.height)
                self.take_form(form_of_video(stream, first))
        if bare or not self._length:
            with self._opened() as (container, stream):
                self._length = sum(1 for _ in self._packets(container, stream))
        if self.form.orientation.mirrored:
            self.warnings.append(f"{path} has a tag that mirrors it, so the map is of the picture that a player shows")
        if not self.rate > 0:
            raise InputError(f"{path} states no frame rate: give it with --fps")
        if bare and not fps:
            self.warnings.append(f"{path} has no stamps, so {self.rate:g} frames/s are assumed: give --fps if not")

    def __len__(self) -> int:
        return self._length

    def beside(self, view: str) -> "Video | None":
        if view in OTHER_STREAM and OTHER_STREAM[view] != self._view:
            raise InputError(f"--stereo {view} goes with --topic {OTHER_STREAM[view]}: give that, or leave it out")
        return Video(self._path, self._fps, view) if view in OTHER_STREAM else None

    def partners(self) -> dict[str, list[str]]:
        """A second stream may also look the other way, or be a preview."""
        if self.has_several_streams and (other := OTHER_STREAM.get(self._view or "cam0")):
            with suppress(InputError, StopIteration):
                ours, theirs = (next(each.shots()).decode(1) for each in (self, Video(self._path, self._fps, other)))
                return {STEREO: [other]} if ours.shape == theirs.shape and is_stereo_pair(ours, theirs) else {}
        return {}

    def shots(self) -> Iterator[Shot]:
        start, stamp, interval = None, 0, stamp_at(1, self.rate)
        with self._opened() as (container, stream):
            stream.codec_context.thread_type = "AUTO"
            for index, (ticks, frame) in enumerate(deinterlaced(self._frames(container, stream))):
                if frame is None:
                    yield Shot.unreadable(InputError(f"{self._path} is damaged at frame {index}"))
                    continue
                stamp = stamp + interval if ticks is None else round(ticks * stream.time_base * 10**9)
                even = stamp_at(index, self.rate)
                start = stamp - even if start is None else start
                is_even = self._even or abs(stamp - start - even) <= ROUNDING_NS
                yield Shot(even if is_even else stamp - start, partial(self._upright, frame))

    def _upright(self, frame: Any, _: int, colour: bool = False) -> np.ndarray:
        return self.form.orientation.applied(picture_of(frame, colour=colour))

    @contextmanager
    def _opened(self) -> Iterator[tuple[Any, Any]]:
        """The container, and its video stream."""
        with _container(self._path, _FORMATS) as container:
            streams, number = _moving_pictures(container) or container.streams.video, int(self._view[3:] or 0)
            if number and number >= len(streams):
                raise InputError(f"{self._path} has no stream {self._view}: for two halves, give --stereo right")
            if not streams or (stream := streams[number]).codec_context is None:
                raise InputError(_UNREADABLE.format(self._path))
            stream.codec_context.options = dict(DECODER_OPTIONS)
            yield container, stream

    def _packets(self, container: Any, stream: Any) -> Iterator[Any]:
        with suppress(self._av.FFmpegError):  # a file that is cut off ends there
            yield from (packet for packet in container.demux(stream) if packet.size)

    def _frames(self, container: Any, stream: Any) -> Iterator[Timed]:
        is_avi = container.format.name == "avi"  # which stores no time of showing
        for packet in chain(self._packets(container, stream), [None]):
            try:
                frames = stream.codec_context.decode(packet)
            except self._av.FFmpegError:
                yield None, None
            else:
                yield from ((frame.dts if is_avi else frame.pts, frame) for frame in frames)


def _container(path: Path, formats: str) -> Any:
    av = load_av()
    options = {"format_whitelist": formats, "protocol_whitelist": "file", **DECODER_OPTIONS}
    kind = "mjpeg" if _BARE.get(path.suffix.lower()) == "mjpeg" else None  # it would pass for one JPEG
    # Before version 19, PyAV raises on a title that is not UTF-8, unless told not to. Since, it has no such option.
    lenient = {"metadata_errors": "replace"} if int(av.__version__.split(".")[0]) < 19 else {}
    try:
        return av.open(str(path.absolute()), "r", format=kind, options=options, **lenient)
    except av.FFmpegError:
        raise InputError(_UNREADABLE.format(path)) from None


def _moving_pictures(container: Any) -> list[Any]:
    """Its video streams, without a cover picture."""
    return [stream for stream in container.streams.video if stream.frames != 1 and stream.average_rate]
