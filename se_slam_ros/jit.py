"""The decorators of all numba kernels, and the folder that caches them."""

import fcntl
import hashlib
import os
import re
import stat
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.cpython.unsafe.numbers import trailing_zeros

Function = TypeVar("Function", bound=Callable[..., Any])

# Casts inside kernels, which keep a width that a Python annotation cannot name.
f32: Callable[[Any], Any] = np.float32
i64: Callable[[Any], Any] = np.int64
lowest_bit: Any = trailing_zeros  # the position of the lowest set bit, in one instruction

# Everything but the flags that assume away NaN and infinity, which the kernels do test for.
_FAST_MATH = {"nsz", "arcp", "contract", "afn", "reassoc"}
_OPTIONS: dict[str, Any] = {"fastmath": _FAST_MATH, "error_model": "numpy", "no_cfunc_wrapper": True}


@cache
def _fingerprint(module: str) -> str:
    """A hash of a module's source and of all that it imports from this package."""
    path = Path(__file__).parent.parent.joinpath(*module.split(".")).with_suffix(".py")
    source = path.read_text(encoding="utf-8") if path.is_file() else ""
    imported = set()
    for parent, names in re.findall(r"^from (se_slam_ros\S*) import (\([^)]*|.*)", source, re.MULTILINE):
        imported |= {parent, *(f"{parent}.{name}" for name in re.findall(r"\w+", names))}
    return hashlib.sha256("".join([source, *map(_fingerprint, sorted(imported))]).encode()).hexdigest()


@cache
def cache_root() -> Path:
    """A writable folder outside the install, which may be read-only."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    folder = Path(os.environ.get("NUMBA_CACHE_DIR") or home, "se-slam", f"numba-{numba.__version__}")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return _private_temporary_folder()
    return folder


def _private_temporary_folder() -> Path:
    """The same one each time, unless someone else could write to it: the cache holds code."""
    folder = Path(tempfile.gettempdir(), f"se-slam-{os.getuid()}-numba-{numba.__version__}")
    with suppress(FileExistsError):
        folder.mkdir(0o700)
    found = folder.lstat()
    private = found.st_uid == os.getuid() and found.st_mode == stat.S_IFDIR | 0o700
    return folder if private else Path(tempfile.mkdtemp(prefix="se-slam-"))


def _compiled(function: Function, **options: Any) -> Function:
    # numba notices an edit to a kernel's own file, but not to the files of the kernels that it calls.
    folder = cache_root() / _fingerprint(function.__module__)[:16]
    settings: Any = numba.config
    theirs, settings.CACHE_DIR = settings.CACHE_DIR, str(folder)
    try:
        return cast(Function, numba.njit(**_OPTIONS, **options)(function))
    finally:
        settings.CACHE_DIR = theirs


def kernel(function: Function) -> Function:
    """Compile on first use, release the GIL, and cache on disk."""
    return _compiled(function, cache=True, nogil=True)


def quick(function: Function) -> Function:
    """A kernel of a few microseconds. It keeps the GIL, which would take longer to win back."""
    return _compiled(function, cache=True)


def inline(function: Function) -> Function:
    """A per-point helper of kernels. It borrows its arrays: counting references would cost more than its work."""
    return _compiled(function, forceinline=True, _nrt=False, no_cpython_wrapper=True)


class _Announcer(event.Listener):
    def __init__(self, announce: Callable[[str], None]) -> None:
        self._announce: Callable[[str], None] | None = announce

    def on_start(self, _: event.Event) -> None:
        if self._announce:
            self._announce(f"compiling the kernels into {cache_root()}: this takes about a minute, once")
        self._announce = None

    def on_end(self, _: event.Event) -> None:
        pass


@contextmanager
def compiling(announce: Callable[[str], None]) -> Iterator[None]:
    """Call `announce` if a kernel is not in the cache. Processes take turns, so that only the first compiles."""
    with open(cache_root() / "lock", "w") as lock, event.install_listener("numba:compile", _Announcer(announce)):
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            announce("waiting for another process that is loading or compiling the kernels")
            fcntl.flock(lock, fcntl.LOCK_EX)
        yield
