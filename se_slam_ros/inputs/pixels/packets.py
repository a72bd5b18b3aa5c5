"""Compressed video, through PyAV: its frames as pictures, and a topic's packets as frames."""

import re
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from se_slam_ros.errors import InputError
from se_slam_ros.files.image_file import MAX_PIXELS
from se_slam_ros.inputs.source import Decode

DECODER_OPTIONS = {"max_pixels": str(MAX_PIXELS)}
MAX_REORDERING = 32  # packets by which a frame may come late
_CODECS = {"h264": r"264|\bavc", "hevc": r"265|hevc", "vp9": r"vp9"}

Decoded = tuple[int, Decode | InputError]  # a stamp with its picture, or with why it has none


def load_av() -> Any:
    try:
        import av
    except ImportError:
        raise InputError("compressed video needs PyAV: pip install av") from None
    return av


def codec_of(name: str) -> str:
    """FFmpeg's name for a message's format, which may be that of an encoder. Empty if it is no video."""
    return next((codec for codec, pattern in _CODECS.items() if re.search(pattern, name.lower())), "")


def picture_of(frame: Any, _: int = 1, colour: bool = False) -> np.ndarray:
    """Grey, or BGR if it has `colour`. It has 16 bits only from a grey stream that has more than 8."""
    name = frame.format.name
    wanted = "gray16le" if name.startswith("gray1") else "bgr24" if colour and name != "gray" else "gray"
    return np.require(frame.to_ndarray(format=wanted), requirements=("C", "W"))


class PacketDecoder:
    """For one topic. Each packet is answered once, in the order in which the pictures were taken."""

    def __init__(self, codec: str) -> None:
        self._av = load_av()
        self._codec = self._av.CodecContext.create(codec, "r")
        self._codec.options, self._codec.thread_count = dict(DECODER_OPTIONS), 1  # threads would hold frames back
        self._waiting: dict[int, int] = {}  # stamps, by the number of their packet
        self._count, self._started = 0, False

    @property
    def reorders(self) -> bool:
        """Whether it has B-frames, so that pictures come after their packets."""
        return bool(self._codec.has_b_frames)

    def decode(self, data: bytes, stamp_ns: int) -> Iterator[Decoded]:
        packet = self._av.Packet(len(data))  # with the padding that decoders read into
        packet.update(data)
        packet.pts, self._waiting[self._count] = self._count, stamp_ns
        self._count += 1
        if data:  # an empty packet would end the stream
            yield from self._frames(packet)
        yield from self._lost(self._count - MAX_REORDERING)

    def finish(self) -> Iterator[Decoded]:
        yield from self._frames(None)
        yield from self._lost(self._count)

    def _frames(self, packet: Any) -> Iterator[Decoded]:
        try:
            frames = self._codec.decode(packet)
        except self._av.FFmpegError:
            frames = []
            if packet is not None:
                yield self._waiting.pop(packet.pts), _no_picture()
        for frame in frames:
            if frame.pts not in self._waiting:
                continue
            if not (self._started and self.reorders):
                yield from self._lost(frame.pts)
            self._started = True
            if self.reorders:  # a driver may stamp its packets as they leave, so the stamps are dealt out in order
                earliest = min(self._waiting, key=self._waiting.__getitem__)
                self._waiting[earliest], self._waiting[frame.pts] = self._waiting[frame.pts], self._waiting[earliest]
            yield self._waiting.pop(frame.pts), _no_picture() if frame.is_corrupt else partial(picture_of, frame)

    def _lost(self, before: int) -> Iterator[Decoded]:
        for number in [number for number in self._waiting if number < before]:
            yield self._waiting.pop(number), _no_picture()


def _no_picture() -> InputError:
    return InputError("a video packet is damaged or comes before the first key frame: send key frames often")
