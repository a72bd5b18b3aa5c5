"""The decorators of all numba kernels, and the folder that caches them."""

import hashlib
import os
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Everything but the flags that assume away NaN and infinity, which the kernels do test for.
_FAST_MATH = {"nsz", "arcp", "contract", "afn", "reassoc"}


@cache
def cache_folder() -> Path:
    """A writable folder named after the kernels' sources.

    numba notices an edit only in the file of the kernel itself, not in the files of those that it calls.
    """
    digest = hashlib.sha256(numba.__version__.encode())
    for path in sorted(Path(__file__).parent.rglob("*.py")):
        source = path.read_bytes()
        if b"@kernel" in source or b"@inline" in source:
            digest.update(source)
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    folder = Path(os.environ.get("NUMBA_CACHE_DIR") or home, "se-slam", digest.hexdigest()[:16])
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return Path(tempfile.mkdtemp(prefix="se-slam-"))
    return folder


def _compiled(function: Function, **options: Any) -> Function:
    settings: Any = numba.config
    theirs, settings.CACHE_DIR = settings.CACHE_DIR, str(cache_folder())
    try:
        return cast(Function, numba.njit(nogil=True, fastmath=_FAST_MATH, error_model="numpy", **options)(function))
    finally:
        settings.CACHE_DIR = theirs


def kernel(function: Function) -> Function:
    """Compile on first use, release the GIL, and cache on disk."""
    return _compiled(function, cache=True)


def inline(function: Function) -> Function:
    """A per-point helper of kernels. It borrows its arrays: counting references would cost more than its work."""
    return _compiled(function, forceinline=True, _nrt=False, no_cpython_wrapper=False, no_cfunc_wrapper=True)
