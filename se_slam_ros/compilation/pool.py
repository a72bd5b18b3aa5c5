"""Fills the cache on all cores when a kernel is not in it, and says how far that is."""

import fcntl
import os
import subprocess
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from numba.core import event
from numba.extending import is_jitted

from se_slam_ros.compilation import signatures
from se_slam_ros.compilation.cache import cache_home, cache_root
from se_slam_ros.compilation.capacity import room_for_workers
from se_slam_ros.compilation.worker import DONE

Announce = Callable[[str], None]

PROGRESS_INTERVAL_S = 4.0
JOBS_PER_WORKER = 6  # with fewer, a worker spends more time starting than compiling
# Not `multiprocessing`: it would run the caller's script again, or fork a process that has threads.
_WORKER = "import sys; sys.path[:] = sys.argv[1:]; from se_slam_ros.compilation.worker import serve; serve()"


def load_or_compile(call_kernels: Callable[[], object], announce: Announce, is_listed: bool = True) -> None:
    """Run `call_kernels`. At a kernel that is not in the cache, compile all that are listed, and run it anew.

    A few kernels that are not listed compile in this process. Processes take turns, so only the first compiles.
    """
    with open(cache_root() / "lock", "w") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            announce("waiting for another process that is loading or compiling the kernels")
            fcntl.flock(lock, fcntl.LOCK_EX)
        began = time.monotonic()
        with suppress(_NotCached), event.install_listener("numba:compile", _StopAtMiss()):
            call_kernels()
            return
        if is_listed:
            _compile_listed(announce)
        else:
            announce("compiling the kernels of a sensor, once")
        with event.install_listener("numba:compile", _Leftovers(announce)):
            call_kernels()
        announce(f"compiled the kernels in {time.monotonic() - began:.0f} s")


def _compile_listed(announce: Announce) -> None:
    sizes = _sizes()
    jobs, done = deque(sorted(sizes, key=sizes.__getitem__, reverse=True)), list[str]()  # so that all end together
    count = min(room_for_workers(), -(-len(jobs) // JOBS_PER_WORKER))
    announce(f"compiling the kernels on {max(count, 1)} core{'s' * (count > 1)}, once, into {cache_root()}")
    if not count:
        return
    with ThreadPoolExecutor(count) as threads, ExitStack() as workers:
        feeders = []
        with suppress(OSError):  # those that did start are enough
            for _ in range(count):
                feeders.append(threads.submit(_feed, workers.enter_context(_worker()), jobs, done))
        while wait(feeders, PROGRESS_INTERVAL_S).not_done:
            finished, waiting = (sum(map(sizes.__getitem__, list(part))) / sum(sizes.values()) for part in (done, jobs))
            announce(f"compiling the kernels: {(finished + 1 - waiting) / 2:.0%}")  # those in hand count half
    if len(done) < len(sizes):
        announce("a compiling process failed: this one compiles what is left")


def _sizes() -> dict[str, int]:
    """The bytecode of each listed kernel and of all that it calls, which stands for the time that it takes."""
    sizes = {}
    for line in signatures.listed():
        with suppress(LookupError):
            if is_jitted(kernel := signatures.parse(line)[0]):
                sizes[line] = sum(len(each.__code__.co_code) for each in {kernel, *signatures.callees(kernel)})
    return sizes


@contextmanager
def _worker() -> Iterator["subprocess.Popen[str]"]:
    worker = subprocess.Popen(
        [sys.executable or "python3", "-c", _WORKER, *map(str, sys.path)],
        env=os.environ | {"NUMBA_CACHE_DIR": str(cache_home()), "OPENBLAS_NUM_THREADS": "1"},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,  # a fault of a kernel shows again when this process compiles it
        text=True,
    )
    with suppress(BrokenPipeError), worker:
        try:
            yield worker
        finally:
            worker.kill()


def _feed(worker: Any, jobs: deque[str], done: list[str]) -> None:
    """Until no job is left, or the worker has died."""
    with suppress(IndexError, OSError, ValueError):
        while True:
            print(job := jobs.popleft(), file=worker.stdin, flush=True)
            if DONE not in worker.stdout:
                return
            done.append(job)


class _NotCached(BaseException):
    """No `Exception`, so that no handler on its way takes it for a fault."""


class _StopAtMiss(event.Listener):
    """Listeners hear the whole process, whose other threads may compile functions of their own."""

    def __init__(self) -> None:
        self._thread = threading.current_thread()

    def on_start(self, _: event.Event) -> None:
        if threading.current_thread() is self._thread:
            raise _NotCached

    def on_end(self, _: event.Event) -> None:
        pass


class _Leftovers(event.Listener):
    """The progress of kernels that compile in this process, whose number is not known."""

    def __init__(self, announce: Announce) -> None:
        self._announce, self._count, self._due = announce, 0, 0.0

    def on_start(self, _: event.Event) -> None:
        self._due = self._due or time.monotonic() + PROGRESS_INTERVAL_S

    def on_end(self, ended: event.Event) -> None:
        if ended.data["dispatcher"].stats.cache_path:
            self._count += 1
            if time.monotonic() > self._due:
                self._due = time.monotonic() + PROGRESS_INTERVAL_S
                self._announce(f"compiling the kernels: {self._count} done in this process")
