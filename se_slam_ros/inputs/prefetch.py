"""Work ahead of the tracker."""

import time
from collections import deque
from collections.abc import Generator, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Generic, TypeVar

Item = TypeVar("Item")


class Prefetch(Generic[Item]):
    """The items in order, made on one background thread and at most `depth` ahead. Errors arrive in their place."""

    def __init__(self, items: Iterable[Item], depth: int = 16) -> None:
        self._items, self._depth = iter(items), depth
        self.seconds = 0.0  # of processor time, spent making items

    def __iter__(self) -> Generator[Item, None, None]:
        worker = ThreadPoolExecutor(1, "prefetch")
        try:
            pending = deque(worker.submit(self._next) for _ in range(self._depth))
            while (item := pending.popleft().result()) is not None:
                pending.append(worker.submit(self._next))
                yield item
        finally:
            worker.shutdown(cancel_futures=True)

    def _next(self) -> Item | None:
        began = time.thread_time()
        item = next(self._items, None)
        self.seconds += time.thread_time() - began
        return item
