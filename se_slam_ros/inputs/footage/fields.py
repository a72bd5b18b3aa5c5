"""Interlaced video, whose even and odd rows were taken at two moments. A moving edge is a comb in it."""

from collections import deque
from collections.abc import Iterator
from typing import Any

from se_slam_ros.inputs.pixels.packets import load_av

Timed = tuple[int | None, Any]  # a stamp in the stream's ticks, and PyAV's frame or None for a damaged one


def deinterlaced(frames: Iterator[Timed]) -> Iterator[Timed]:
    """Each frame as it was at its first field. Those that are not marked as interlaced stay as they are."""
    running: _Filter | None = None
    for ticks, frame in frames:
        if running and not running.takes(frame):
            yield from running.finish()
            running = None
        if not running and frame and frame.interlaced_frame:
            running = _Filter(frame)
        yield from running.push(ticks, frame) if running else [(ticks, frame)]
    yield from running.finish() if running else ()


class _Filter:
    """FFmpeg's bwdif. It answers one frame late, and on a time base of its own."""

    def __init__(self, first: Any) -> None:
        self._av, self._kind = load_av(), _kind_of(first)
        self._waiting: deque[int | None] = deque()
        self._graph = graph = self._av.filter.Graph()
        source = graph.add("buffer", "width={}:height={}:pix_fmt={}:time_base=1/1".format(*self._kind))
        graph.link_nodes(source, graph.add("bwdif", "mode=send_frame:deint=interlaced"), graph.add("buffersink"))
        graph.configure()

    def takes(self, frame: Any) -> bool:
        return frame is not None and _kind_of(frame) == self._kind

    def push(self, ticks: int | None, frame: Any) -> Iterator[Timed]:
        self._waiting.append(ticks)
        self._graph.vpush(frame)
        return self._ready()

    def finish(self) -> Iterator[Timed]:
        self._graph.vpush(None)
        return self._ready()

    def _ready(self) -> Iterator[Timed]:
        while self._waiting:
            try:
                frame = self._graph.vpull()
            except (self._av.BlockingIOError, self._av.EOFError):
                return
            yield self._waiting.popleft(), frame


def _kind_of(frame: Any) -> tuple[int, int, str]:
    return frame.width, frame.height, frame.format.name
