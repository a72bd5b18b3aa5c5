"""Keeps the memory of a node's process quick to use, and no larger than it needs to be."""

import ctypes
import gc

TRIM_PERIOD_S = 10.0
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # of glibc's malloc.h
_LIBC = ctypes.CDLL(None)


def settle() -> None:
    """Call once a node is made. A full collection would walk all of numba's objects, and delay several images."""
    gc.collect()
    gc.freeze()
    if hasattr(_LIBC, "malloc_trim"):  # each image's arrays would otherwise be mapped, faulted in and given back
        _LIBC.mallopt(_M_MMAP_THRESHOLD, 32 << 20)
        _LIBC.mallopt(_M_TRIM_THRESHOLD, 256 << 20)


def trim() -> None:
    """Give back what a loop or a snapshot took for a moment."""
    if hasattr(_LIBC, "malloc_trim"):
        _LIBC.malloc_trim(0)
