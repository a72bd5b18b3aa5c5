"""The loop closer's copy of the map, kept whole over a link that may lose, repeat and delay messages.

The back end sends a *stream*: the whole map, and then each update, one keyframe a part. The loop closer takes parts
in order only and confirms them. Few are under way at once, so a large map neither floods the network nor overflows a
queue. Whichever side restarts, a new stream begins.
"""

import secrets
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import islice

from se_slam_ros.messages import Loop, MapUpdate, PriorKeyframe

WINDOW = 8  # parts under way
MAX_BACKLOG = 500  # parts of updates that may wait; beyond it, starting again is cheaper
_PATIENCE = 4  # receipts without progress until parts count as lost


@dataclass(frozen=True)
class MapPart:
    stream: int
    sequence: int
    keyframe: PriorKeyframe | None  # either one of the keyframes of the next update...
    update: MapUpdate | None  # ...or all the rest of it


@dataclass(frozen=True)
class Receipt:
    """Loop closer to back end: after each part that it has worked through, and as a heartbeat."""

    stream: int
    parts: int


@dataclass(frozen=True)
class FoundLoop:
    stream: int  # a reset or a loaded map gives the keyframes' ids a new meaning
    loop: Loop


def fresh_id() -> int:
    """For a run or a stream: positive, 31 bits, and all but certainly not one that was used before."""
    return 1 + secrets.randbelow(2**31 - 1)


class MapSender:
    def __init__(self, whole_map: Callable[[], MapUpdate], send: Callable[[MapPart], None]) -> None:
        self._whole_map, self._send = whole_map, send
        self.stream = 0  # none: the next receipt starts one
        self._unconfirmed: deque[MapPart] = deque()
        self._confirmed = self._under_way = self._idle_receipts = self._limit = 0

    @property
    def backlog(self) -> int:
        return len(self._unconfirmed)

    def add(self, update: MapUpdate) -> None:
        if self.backlog > self._limit:
            self.stream = 0
            self._unconfirmed.clear()
        if self.stream:
            self._queue(update)
            self._flush()

    def restart(self) -> None:
        """Begin a stream with the whole map."""
        self.stream, self._confirmed, self._under_way, self._idle_receipts = fresh_id(), 0, 0, 0
        self._unconfirmed.clear()
        self._queue(self._whole_map())
        self._limit = self.backlog + MAX_BACKLOG
        self._flush()

    def confirm(self, receipt: Receipt) -> None:
        ours = receipt.stream == self.stream
        if not self.stream or (self._confirmed and not ours):
            self.restart()
            return
        progress = min(receipt.parts - self._confirmed, self.backlog) if ours else 0
        for _ in range(progress):
            self._unconfirmed.popleft()
            self._confirmed += 1
            self._under_way = max(self._under_way - 1, 0)
        self._idle_receipts = 0 if progress > 0 or not self._under_way else self._idle_receipts + 1
        if self._idle_receipts >= _PATIENCE:
            self._under_way = self._idle_receipts = 0
        self._flush()

    def _queue(self, update: MapUpdate) -> None:
        contents = [*((keyframe, None) for keyframe in update.keyframes), (None, replace(update, keyframes=()))]
        for keyframe, rest in contents:
            self._unconfirmed.append(MapPart(self.stream, self._confirmed + self.backlog, keyframe, rest))

    def _flush(self) -> None:
        for part in islice(self._unconfirmed, self._under_way, WINDOW):
            self._send(part)
            self._under_way += 1


class MapReceiver:
    def __init__(self) -> None:
        self.receipt = Receipt(stream=0, parts=0)
        self.has_map = False  # the present stream's whole map has arrived
        self._keyframes: list[PriorKeyframe] = []

    def take(self, part: MapPart) -> MapUpdate | None:
        """The update that this part completes, if any."""
        if part.sequence == 0 and part.stream != self.receipt.stream:
            self.receipt, self.has_map, self._keyframes = Receipt(part.stream, 0), False, []
        if Receipt(part.stream, part.sequence) != self.receipt:
            return None
        self.receipt = Receipt(part.stream, part.sequence + 1)
        if part.keyframe:
            self._keyframes.append(part.keyframe)
        if not part.update:
            return None
        keyframes, self._keyframes, self.has_map = tuple(self._keyframes), [], True
        return replace(part.update, keyframes=keyframes)
