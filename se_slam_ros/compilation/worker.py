"""A process that compiles kernels into the cache: a line of `signatures.jsonl` in, and `DONE` out."""

import fcntl
import gc
import itertools
import os
import resource
import signal
import sys
from contextlib import suppress
from types import SimpleNamespace
from typing import Any

from numba.core import bytecode, caching, codegen, dispatcher, errors, event, lowering

from se_slam_ros.compilation.cache import SHORTCUTS, KernelCache, cache_root
from se_slam_ros.compilation.capacity import WORKER_BYTES
from se_slam_ros.compilation.signatures import parse

DONE = "compiled\n"


def serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent to answer
    gc.disable()  # it would take a tenth of the time
    _take_turns()
    if SHORTCUTS:
        _skip_idle_work()
    # The number in a symbol's name tells two functions of one name apart, also those of different workers.
    bytecode.FunctionIdentity._unique_ids = itertools.count(os.getpid() << 16)
    for line in sys.stdin:
        with suppress(errors.NumbaError, TypeError):  # the kernel has changed since its types were recorded
            kernel, arguments = parse(line)
            kernel.compile(arguments)
        print(DONE, end="", flush=True)
        if 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss > 0.75 * WORKER_BYTES:
            gc.collect(0)


class _HelperCache(KernelCache):
    _impl_class = caching.CompileResultCacheImpl  # its bitcode is all that is wanted


def _take_turns() -> None:
    """A kernel or an `inline` helper that two workers need is compiled by one, and loaded by the other."""
    compile_or_load = dispatcher.Dispatcher.compile

    def in_turn(kernel: Any, sig: Any) -> Any:
        if kernel.is_compiling or not kernel.__module__.startswith("se_slam_ros."):
            return compile_or_load(kernel, sig)
        if SHORTCUTS and not kernel.stats.cache_path:
            kernel._cache = _HelperCache(kernel.py_func)
        with open(cache_root() / f"{kernel.__module__}.{kernel.__name__}.lock", "w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            return compile_or_load(kernel, sig)

    _replace(dispatcher.Dispatcher, "compile", in_turn)


def _skip_idle_work() -> None:
    """What numba does to no effect on the machine code. Only in a process of our own may we change it."""
    optimize = codegen.CPUCodeLibrary._optimize_functions

    def optimize_definitions(library: Any, module: Any) -> None:
        module.data_layout = library.codegen._data_layout
        optimize(library, SimpleNamespace(functions=[each for each in module.functions if not each.is_declaration]))

    if codegen.CPUCodegen._function_pass_manager.__code__.co_argcount == 1:  # a new pipeline for each function
        _replace(codegen.CPUCodeLibrary, "_optimize_functions", optimize_definitions)
    _replace(lowering.BaseLower, "create_cfunc_wrapper", lambda _: None)  # for `min`, `np.empty` and the like
    _replace(event, "broadcast", lambda _: None)  # timers around each call into LLVM


def _replace(owner: object, name: str, function: object) -> None:
    setattr(owner, name, function)
