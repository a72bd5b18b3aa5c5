"""Frames in order of time, also across a clock that steps back."""

from bisect import bisect_right
from collections import Counter, deque
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple, TypeVar

import numpy as np

from se_slam_ros.inputs.source import Frame, Odometry, Shot, Transform
from se_slam_ros.result import Trajectory

MAX_WAITING = 1000  # messages held back while we look for the next two frames

Message = Frame | Odometry | Transform
Item = TypeVar("Item", Message, Shot)


class Step(NamedTuple):
    """Of the clock, backwards."""

    from_ns: int  # the first stamp after it, as it is given out
    shift_ns: int  # added to the recording's stamps from there on


class Timeline:
    """After a step back, the stamps go on from where they were, one interval later."""

    def __init__(self, skipped: Counter[str]) -> None:
        self._skipped = skipped
        self.steps: list[Step] = []

    def in_order(self, items: Iterator[Item]) -> Iterator[Item]:
        """The frames that cannot be put in order are counted in `skipped`."""
        self.steps, shift = [], 0
        taken: deque[int] = deque(maxlen=3)  # the last stamps, on the clock as it is now
        for item, following in _with_next_stamps(items):
            stamp = item.stamp_ns
            if not isinstance(item, Frame | Shot):
                # Around a step, a message may still be on the clock before it.
                shifts = [0, *(step.shift_ns for step in self.steps)][-2:]
                now = taken[-1] + shift if taken else stamp
                yield item._replace(stamp_ns=min((stamp + each for each in shifts), key=lambda at: abs(at - now)))
                continue
            if taken and _is_step(list(taken), stamp, following):
                shift += taken[-1] - stamp + following[0] - stamp
                self.steps.append(Step(stamp + shift, shift))
                taken.clear()
            if taken and stamp <= taken[-1]:
                self._skipped["repeated_stamp" if stamp == taken[-1] else "backward_stamp"] += 1
            elif len(following) == 2 and following[0] < following[1] < stamp and all(at < following[0] for at in taken):
                self._skipped["stray_stamp"] += 1  # taking it would make all the frames after it go backward
            else:
                taken.append(stamp)
                yield item._replace(stamp_ns=stamp + shift)

    def shift_at(self, stamp_ns: int) -> tuple[int, int]:
        """How many steps came before a stamp that was given out, and what was added to it."""
        count = bisect_right(self.steps, stamp_ns, key=lambda step: step.from_ns)
        return count, self.steps[count - 1].shift_ns if count else 0

    def own_stamp(self, stamp_ns: int) -> int:
        return stamp_ns - self.shift_at(stamp_ns)[1]

    def with_own_stamps(self, trajectory: Trajectory) -> Trajectory:
        if not self.steps:
            return trajectory
        own = [self.own_stamp(stamp) for stamp in trajectory.stamps_ns.tolist()]
        return trajectory._replace(stamps_ns=np.array(own, np.int64))


def _is_step(taken: list[int], stamp: int, following: list[int]) -> bool:
    """Whether the frames go on from this earlier stamp. One that is late or sent twice is followed by a gap."""
    intervals = [b - a for a, b in pairwise([stamp, *following])]
    if stamp >= taken[-1] or not intervals or min(intervals) <= 0:
        return False
    if following[-1] < taken[-1]:
        return True
    intervals += [b - a for a, b in pairwise(taken)]
    return len(following) == 2 and stamp not in taken and max(intervals) < 1.4 * min(intervals)


def _with_next_stamps(items: Iterator[Item]) -> Iterator[tuple[Item, list[int]]]:
    """Each message with the stamps of the two frames after it, as far as there are any."""
    waiting: deque[Item] = deque()
    stamps: deque[int] = deque()
    while True:
        while len(stamps) < 3 and len(waiting) < MAX_WAITING and (item := next(items, None)) is not None:
            waiting.append(item)
            stamps.extend([item.stamp_ns] if isinstance(item, Frame | Shot) else [])
        if not waiting:
            return
        if isinstance(waiting[0], Frame | Shot):
            stamps.popleft()
        yield waiting.popleft(), list(stamps)
