"""Parts of kernels have no entry for Python."""

from functools import cache

import numba


@cache
def from_python(part):
    return numba.njit(part.py_func, error_model="numpy", fastmath=part.targetoptions["fastmath"])
