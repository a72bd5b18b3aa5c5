"""A thread for each core, which share out the jobs of a pipeline.

With a thread for each stage, they take the GIL and the cores from each other fifty times a frame. Here a thread that
would wait for a result does a job from further up the pipeline instead.
"""

import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable
from contextlib import closing
from itertools import islice, repeat, takewhile
from typing import Any, Generic, TypeVar, cast

Item = TypeVar("Item")
Made = TypeVar("Made")

AHEAD = 8  # items


class Job(Generic[Made]):
    def __init__(self, stage: "Stage", work: Callable[[], Made]) -> None:
        self.is_done = False
        self._stage = stage
        self._work: Callable[[], Made] | None = work
        self._made: Made | None = None
        self._error: BaseException | None = None

    def wait(self) -> None:
        if not self.is_done:
            self._stage.crew.work_until(lambda: self.is_done, self._stage)

    def result(self) -> Made:
        """Or the error that it has raised."""
        self.wait()
        if self._error:
            raise self._error
        return cast(Made, self._made)

    def run(self) -> None:
        work, self._work = self._work, None
        try:
            self._made = work() if work else None
        except BaseException as error:
            self._error = error
            if not isinstance(error, Exception):  # Ctrl-C is not to wait for its turn
                raise
        finally:
            self.is_done = True


class Stage:
    """Jobs that start in their order."""

    def __init__(self, crew: "Crew", is_serial: bool, is_shared: bool) -> None:
        self.crew = crew
        self.waiting: deque[Job[Any]] = deque()
        self.running: set[int] = set()  # threads
        self.seconds = 0.0  # of processor time, in all its jobs and in those that they have helped with
        self.is_shared = is_shared
        self._is_serial = is_serial

    @property
    def has_work(self) -> bool:
        return bool(self.waiting) and not (self._is_serial and self.running)

    def submit(self, function: Callable[..., Made], *arguments: Any) -> Job[Made]:
        job = Job(self, lambda: function(*arguments))
        with self.crew.changed:
            self.waiting.append(job)
            self.crew.changed.notify_all()
        return job

    def map(
        self, function: Callable[[Item], Made], items: Iterable[Item], ahead: int = AHEAD
    ) -> Generator[Made, None, None]:
        """In order, and at most so many `ahead` of the caller. Errors arrive in their place."""
        remaining = iter(items)
        try:
            jobs = deque(self.submit(function, item) for item in islice(remaining, ahead))
            while jobs:
                made = jobs.popleft().result()
                jobs.extend(self.submit(function, item) for item in islice(remaining, 1))
                yield made
        finally:
            self.cancel()

    def prefetched(self, items: Iterable[Item], ahead: int = AHEAD) -> Generator[Item, None, None]:
        """Of a serial stage: likewise, where taking an item is the work. None is no item."""
        with closing(self.map(lambda remaining: next(remaining, None), repeat(iter(items)), ahead)) as taken:
            yield from takewhile(lambda item: item is not None, taken)  # type: ignore[misc]

    def cancel(self) -> None:
        """Drop the jobs that have not begun, and wait for the others."""
        with self.crew.changed:
            self.waiting.clear()
            self.crew.changed.wait_for(lambda: self.running <= {threading.get_ident()})


class Crew:
    def __init__(self, threads: int = 1) -> None:
        """With so many `threads` beside the caller's."""
        self.changed = threading.Condition()
        self._stages: list[Stage] = []
        self._threads: list[threading.Thread] = []
        self._is_dismissed = False
        self.hire(threads)

    def __enter__(self) -> "Crew":
        return self

    def __exit__(self, *_: object) -> None:
        self.dismiss()

    def hire(self, threads: int) -> None:
        for _ in range(threads):
            self._threads.append(
                threading.Thread(target=self.work_until, args=[lambda: self._is_dismissed], name="crew", daemon=True)
            )
            self._threads[-1].start()

    def stage(self, *, is_serial: bool, is_shared: bool = True) -> Stage:
        """It feeds the stages that were made before it, whose jobs go first.

        A serial one runs one job at a time. Unless it is shared, no thread that waits for a result takes its jobs.
        """
        with self.changed:
            self._stages.append(Stage(self, is_serial, is_shared))
        return self._stages[-1]

    def dismiss(self) -> None:
        """End its threads, after the jobs in hand. Any other job is then done by whoever waits for it."""
        with self.changed:
            self._is_dismissed = True
            self.changed.notify_all()
        for thread in self._threads:
            if thread is not threading.current_thread():
                thread.join()

    def work_until(self, is_over: Callable[[], bool], awaited: Stage | None = None) -> None:
        """One who waits for a stage helps only that and those that feed it, so no job ever waits for its own thread."""
        first = self._stages.index(awaited) if awaited else 0
        while True:
            with self.changed:
                while not is_over() and not (stage := self._next_stage(first, bool(awaited))):
                    self.changed.wait()
                if is_over() or not stage:
                    return
                job = stage.waiting.popleft()
                stage.running.add(threading.get_ident())
            began = time.thread_time()
            try:
                job.run()
            finally:
                with self.changed:
                    stage.seconds += time.thread_time() - began
                    stage.running.remove(threading.get_ident())
                    self.changed.notify_all()

    def _next_stage(self, first: int, is_helping: bool) -> Stage | None:
        for stage in self._stages[first:]:
            if stage.has_work and (stage.is_shared or not is_helping or self._is_dismissed):
                return stage
        return None
