"""Which image of a second stream belongs to an image of the first, by their stamps."""

from collections import deque
from itertools import pairwise
from statistics import median
from typing import Generic, TypeVar

Item = TypeVar("Item")

STEREO, DEPTH = "stereo", "depth"
TOLERANCE_NS = {STEREO: 5_000_000, DEPTH: 20_000_000}  # a turn between two images passes for disparity
UNPAIRED = (
    "the {kind} images are stamped {offset:.0f} ms from the first camera's, and those over {tolerance:.0f} ms are left "
    "out: have the driver synchronise the two, or raise 'pair_tolerance' if only their stamps differ"
)
KEPT = 30  # images, and as many offsets


class Pairing(Generic[Item]):
    """`add` the second stream's images, and `take` one for each of the first's. Both come in the order of time."""

    def __init__(self, kind: str, tolerance_s: float = 0.0) -> None:
        self._kind = kind
        self._tolerance_ns = round(tolerance_s * 1e9) or TOLERANCE_NS[kind]
        self._items: deque[tuple[int, Item]] = deque(maxlen=KEPT)
        self._stamps: deque[int] = deque(maxlen=5)  # of the last that came
        self._offsets: deque[tuple[int, int]] = deque(maxlen=KEPT)  # a stamp of each, and the nearest of the first's

    def add(self, stamp_ns: int, item: Item) -> None:
        if self._stamps and stamp_ns <= self._stamps[-1]:  # time has jumped back
            self._items.clear()
            self._stamps.clear()
        self._items.append((stamp_ns, item))
        self._stamps.append(stamp_ns)

    def has_passed(self, stamp_ns: int) -> bool:
        """So that no later image can be nearer to it."""
        return bool(self._stamps) and self._stamps[-1] >= stamp_ns

    def is_due(self, stamp_ns: int) -> bool:
        """Whether one for this stamp may still come, by the stream's rate."""
        if len(self._stamps) < 2:
            return not self.has_passed(stamp_ns - self._tolerance_ns)
        interval_ns = min(later - earlier for earlier, later in pairwise(self._stamps))
        ahead_ns = stamp_ns - self._stamps[-1]
        return ahead_ns > max(interval_ns / 2, 0.75 * interval_ns - self._tolerance_ns)

    def take(self, stamp_ns: int) -> Item | None:
        items = self._items
        while len(items) > 1 and abs(items[1][0] - stamp_ns) <= abs(items[0][0] - stamp_ns):
            items.popleft()
        if not items:
            return None
        own_ns, item = items[0]
        offset_ns = abs(own_ns - stamp_ns)
        before_ns = self._offsets.pop()[1] if self._offsets and self._offsets[-1][0] == own_ns else offset_ns
        self._offsets.append((own_ns, min(offset_ns, before_ns)))
        return item if offset_ns <= self._tolerance_ns else None

    def trouble(self) -> str:
        """If most of the last images had no partner."""
        offset_ns = median(offset for _, offset in self._offsets) if self._offsets else 0
        if offset_ns <= self._tolerance_ns:
            return ""
        return UNPAIRED.format(kind=self._kind, offset=offset_ns / 1e6, tolerance=self._tolerance_ns / 1e6)
