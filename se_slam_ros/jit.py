"""The decorators of all numba kernels."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from se_slam_ros.compilation.cache import cached_for
from se_slam_ros.compilation.pipelines import KernelCompiler, PartCompiler

Function = TypeVar("Function", bound=Callable[..., Any])

# Casts inside kernels, which keep a width that a Python annotation cannot name.
f32: Callable[[Any], Any] = np.float32
u16: Callable[[Any], Any] = np.uint16
i64: Callable[[Any], Any] = np.int64

# Everything but the flags that assume away NaN and infinity, which the kernels do test for.
_FAST_MATH = {"nsz", "arcp", "contract", "afn", "reassoc"}
_OPTIONS: dict[str, Any] = {"fastmath": _FAST_MATH, "error_model": "numpy", "no_cfunc_wrapper": True}


@intrinsic
def _prefetch(_: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        item = builder.gep(context.make_array(array)(context, builder, arguments[0]).data, [arguments[1]])
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [builder.bitcast(item, cgutils.voidptr_t), *map(cgutils.int32_t, (0, 3, 1))])

    return numba.void(array, numba.intp), emit


@intrinsic
def _lowest_bit(_: Any, integer: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], cgutils.false_bit)  # false: zero has a result too, the integer's width

    return integer(integer), emit


lowest_bit: Any = _lowest_bit  # (integer): the position of the lowest set bit, in one instruction
prefetch: Any = _prefetch  # (array, index): start to load an item into the cache. Any index is safe.


def _compiled(function: Function, **options: Any) -> Function:
    return cast(Function, numba.njit(**_OPTIONS, **options)(function))


def _cached(function: Function, **options: Any) -> Function:
    with cached_for(function.__module__):
        return _compiled(function, cache=True, pipeline_class=KernelCompiler, **options)


def kernel(function: Function) -> Function:
    """Compile on first use, release the GIL, and cache on disk."""
    return _cached(function, nogil=True)


def quick(function: Function) -> Function:
    """A kernel of a few microseconds. It keeps the GIL, which would take longer to win back."""
    return _cached(function)


def part(function: Function) -> Function:
    """A step that is compiled into each kernel that calls it. As with `inline`, a call from Python would crash."""
    return _compiled(function, no_cpython_wrapper=True, pipeline_class=PartCompiler)


def inline(function: Function) -> Function:
    """A per-point helper of kernels. It borrows its arrays: counting references would cost more than its work."""
    # `_nrt` is private, and nothing public does its job. Hence the cap on numba in setup.py.
    return _compiled(function, forceinline=True, _nrt=False, no_cpython_wrapper=True, pipeline_class=PartCompiler)
