"""Work ahead of the tracker. It gives way, so it fills the time in which the tracker waits for the back end."""

import time
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import ThreadPoolExecutor
from itertools import islice
from typing import TypeVar

from se_slam_ros.threads import give_way

Item = TypeVar("Item")
Made = TypeVar("Made")

DEPTH = 24  # items


def prefetched(items: Iterable[Item]) -> Generator[Item, None, None]:
    """The items in order, taken on one background thread. Errors arrive in their place."""
    remaining, worker = iter(items), ThreadPoolExecutor(1, "prefetch", give_way)
    try:
        pending = deque(worker.submit(next, remaining, None) for _ in range(DEPTH))
        while (item := pending.popleft().result()) is not None:
            pending.append(worker.submit(next, remaining, None))
            yield item
    finally:
        worker.shutdown(cancel_futures=True)


class Workers:
    """Threads for a function whose calls do not depend on each other."""

    def __init__(self, count: int) -> None:
        self._count = count
        self.seconds = 0.0  # of processor time, in all calls

    def map(self, function: Callable[[Item], Made], items: Iterable[Item]) -> Generator[Made, None, None]:
        """In order."""

        def timed(item: Item) -> tuple[Made, float]:
            began = time.thread_time()
            return function(item), time.thread_time() - began

        remaining, pool = iter(items), ThreadPoolExecutor(self._count, "decode", give_way)
        try:
            pending = deque(pool.submit(timed, item) for item in islice(remaining, DEPTH // 2))
            while pending:
                made, seconds = pending.popleft().result()
                pending.extend(pool.submit(timed, item) for item in islice(remaining, 1))
                self.seconds += seconds
                yield made
        finally:
            pool.shutdown(cancel_futures=True)
