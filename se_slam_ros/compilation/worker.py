"""A process that compiles kernels into the cache: a line of `signatures.jsonl` in, and `DONE` out."""

import fcntl
import gc
import itertools
import os
import resource
import signal
import sys
from contextlib import suppress
from typing import Any

from numba.core import errors

from se_slam_ros.compilation.cache import cache_root
from se_slam_ros.compilation.capacity import WORKER_BYTES
from se_slam_ros.compilation.signatures import callees, listed, parse

DONE = "compiled\n"


def serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent to answer
    gc.disable()  # it would take a tenth of the time
    _number_symbols_apart()
    signatures = _listed_signatures()
    for line in sys.stdin:
        kernel, arguments = parse(line)
        for callee in sorted(callees(kernel), key=lambda each: (len(callees(each)), each.__name__)):  # innermost first
            for callee_arguments in signatures.get(callee, ()):
                _compile_in_turn(callee, callee_arguments)
        _compile_in_turn(kernel, arguments)
        print(DONE, end="", flush=True)


def _number_symbols_apart() -> None:
    """numba tells two functions of one name apart by a number, which starts at 1 in every process.

    No public interface sets it. If a numba lacks this one, the worker ends here, and its parent compiles alone.
    """
    from numba.core.bytecode import FunctionIdentity

    FunctionIdentity._unique_ids = itertools.count(next(FunctionIdentity._unique_ids) + (os.getpid() << 16))


def _listed_signatures() -> dict[Any, list[tuple[Any, ...]]]:
    signatures: dict[Any, list[tuple[Any, ...]]] = {}
    for line in listed():
        with suppress(LookupError):
            kernel, arguments = parse(line)
            signatures.setdefault(kernel, []).append(arguments)
    return signatures


def _compile_in_turn(kernel: Any, arguments: tuple[Any, ...]) -> None:
    """A kernel that two workers need is compiled by one, and loaded by the other."""
    with open(cache_root() / f"{kernel.__module__}.{kernel.__name__}.lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        with suppress(errors.NumbaError, TypeError):  # the kernel has changed since its types were recorded
            kernel.compile(arguments)
    if 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss > 0.75 * WORKER_BYTES:
        gc.collect(0)
