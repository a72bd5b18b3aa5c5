"""The frames that wait for the back end, and which of them it has no time for."""

from collections import deque

from se_slam_ros.messages import TrackedFrame

# Less, and the burst after a lost packet is skipped. More, and answers come too late for the tracker.
MAX_WAIT_S, MAX_WAITING = 0.4, 12


class Backlog:
    def __init__(self) -> None:
        self._waiting: deque[tuple[float, TrackedFrame]] = deque()

    def __len__(self) -> int:
        return len(self._waiting)

    def add(self, frame: TrackedFrame, now: float) -> None:
        self._waiting.append((now + MAX_WAIT_S, frame))

    def take(self, now: float) -> list[TrackedFrame]:
        """The frames to optimise once for: all that are overdue, and those up to the next live one with edges."""
        frames = []
        while self._waiting:
            due, frame = self._waiting.popleft()
            frames.append(frame)
            if frame.live and not frame.still and due > now and self._moving_frames() < MAX_WAITING:
                break
        return frames

    def _moving_frames(self) -> int:
        """Still ones come many at a time, and cost nothing."""
        return sum(not frame.still for _, frame in self._waiting)
