"""Keeps the memory of a process quick to use, and no larger than it needs to be. All but the collector needs glibc."""

import ctypes
import gc
import mmap
import re
from functools import cache
from pathlib import Path
from typing import NamedTuple

TRIM_PERIOD_S = 10.0
IMAGE_BYTES, EDGEMAP_BYTES = 32 << 20, 1 << 20  # the largest arrays of each frame, with and without its pixels
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # of glibc's malloc.h
_LIBC = ctypes.CDLL(None)
_HAS_GLIBC = hasattr(_LIBC, "malloc_trim")


def settle(largest_reused: int = IMAGE_BYTES) -> None:
    """Call once the kernels are loaded. A full collection would walk all of numba's objects, and delay some images.

    Arrays up to that size reuse the heap. A larger one goes back to the system at once, and leaves no hole.
    """
    gc.freeze()
    if _HAS_GLIBC:  # each image's arrays would otherwise be mapped, faulted in and given back
        _LIBC.mallopt(_M_MMAP_THRESHOLD, largest_reused)
        _LIBC.mallopt(_M_TRIM_THRESHOLD, 256 << 20)
        _release(_library_pages())


def trim() -> None:
    """Give back what a start, a loop or a snapshot took for a moment, and LLVM's code, which only loads kernels."""
    if _HAS_GLIBC:
        _LIBC.malloc_trim(0)
        _release([span for span in _library_pages() if span.library == "libllvmlite.so"])


class _Span(NamedTuple):
    start: int
    end: int
    library: str


@cache
def _library_pages() -> list[_Span]:
    """The parts of shared libraries that are read-only, and just as in their files."""
    mapping = r"^(\w+)-(\w+) r-.p .*/(.*\.so.*)\n(?:.*\n)*?Anonymous: +(\d+)(?:.*\n)*?Swap: +(\d+)"
    smaps = Path("/proc/self/smaps")
    found = re.findall(mapping, smaps.read_text(errors="replace") if smaps.exists() else "", re.MULTILINE)
    return [_Span(int(start, 16), int(end, 16), name) for start, end, name, *changed in found if changed == ["0", "0"]]


def _release(spans: list[_Span]) -> None:
    """Most of them were only needed to start. The system then frees them first, and maps any that are used again."""
    for start, end, _ in spans:
        _LIBC.madvise(ctypes.c_void_p(start), ctypes.c_size_t(end - start), mmap.MADV_DONTNEED)
