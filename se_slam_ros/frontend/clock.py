"""When an image was really taken. A sensor runs evenly, but a USB driver's stamps jitter by milliseconds."""

from collections import deque

from se_slam_ros.tuning import TRACKING


class Clock:
    def __init__(self) -> None:
        self._stamps: deque[int] = deque(maxlen=TRACKING.clock_intervals + 1)  # since the last break
        self._even_ns = 0

    def even(self, stamp_ns: int) -> int:
        """A time that advances by the recent mean interval. Only its differences mean anything."""
        step = stamp_ns - self._stamps[-1] if self._stamps else 0
        if len(self._stamps) > 1 and abs(step - self._interval()) > TRACKING.max_stamp_jitter * self._interval():
            self._stamps = deque([self._stamps[-1]], maxlen=TRACKING.clock_intervals + 1)
        self._stamps.append(stamp_ns)
        self._even_ns += self._interval()
        return self._even_ns

    def _interval(self) -> int:
        return (self._stamps[-1] - self._stamps[0]) // max(len(self._stamps) - 1, 1)
