"""The types that each kernel is called with, which let kernels compile side by side and not as a run meets them.

`make signatures` records them. They are only a hint: a kernel that is missing or has changed compiles when it is met.
"""

import json
from collections.abc import Callable, Iterable
from importlib import import_module
from inspect import ismodule
from pathlib import Path
from typing import Any

import numpy as np
from numba import from_dtype, types
from numba.core import event
from numba.extending import is_jitted
from numpy.lib.format import dtype_to_descr

FILE = Path(__file__).with_name("signatures.jsonl")


def listed() -> list[str]:
    """One line for each kernel and set of types."""
    return FILE.read_text(encoding="utf-8").splitlines() if FILE.is_file() else []


def record(run: Callable[[], object]) -> None:
    """List the kernels that `run` compiles, so the cache must be empty."""
    with event.install_recorder("numba:compile") as recorder:
        run()
    met = [(record.data["dispatcher"], record.data["args"]) for _, record in recorder.buffer]
    lines = {line_of(kernel, arguments) for kernel, arguments in met if arguments in _cached(kernel)}
    FILE.write_text("".join(f"{line}\n" for line in sorted(lines)), encoding="utf-8")


def _cached(kernel: Any) -> Iterable[tuple[Any, ...]]:
    """numba's own functions and `inline` helpers have no files."""
    return kernel.signatures if kernel.stats.cache_path else ()


def line_of(kernel: Any, arguments: Iterable[Any]) -> str:
    return json.dumps([_name_of(kernel.py_func), *map(_plain, arguments)], separators=(",", ":"))


def parse(line: str) -> tuple[Any, tuple[Any, ...]]:
    """The kernel and its arguments' types. Raises `LookupError` if the code no longer has a name in the line."""
    try:
        name, *arguments = json.loads(line)
        return _named(name), tuple(map(_type_of, arguments))
    except (ImportError, AttributeError, TypeError, ValueError) as error:
        raise LookupError(line) from error


def callees(kernel: Any, found: set[Any] | None = None) -> set[Any]:
    """The kernels and helpers that it names, also through a module, and those that they name."""
    found, names = set() if found is None else found, kernel.__code__.co_names
    values = [kernel.py_func.__globals__.get(name) for name in names]
    values += [vars(module).get(name) for module in values if ismodule(module) for name in names]
    for callee in filter(is_jitted, values):
        if callee not in found:
            found.add(callee)
            callees(callee, found)
    return found


def _plain(kind: Any) -> Any:
    if isinstance(kind, types.Array):
        axes = f"{kind.ndim} {kind.layout}{'' if kind.mutable else ' readonly'}"
        return {"array": _plain(kind.dtype), "axes": axes}
    if isinstance(kind, types.Record):
        return {"record": dtype_to_descr(kind.dtype), "aligned": kind.aligned}
    if hasattr(kind, "types"):  # a tuple
        members = [*map(_plain, kind.types)]
        return {_name_of(kind.instance_class): members} if hasattr(kind, "instance_class") else members
    if isinstance(kind, types.Literal):
        return {"literal": kind.literal_value}
    if isinstance(kind, types.Omitted):
        return {"omitted": kind.value}
    return str(kind)


def _type_of(plain: Any) -> Any:
    match plain:
        case {"array": item, "axes": axes}:
            ndim, layout, *readonly = axes.split()
            return types.Array(_type_of(item), int(ndim), layout, readonly=bool(readonly))
        case {"record": fields, "aligned": aligned}:
            return from_dtype(np.dtype([tuple(field) for field in fields if field[0]], align=aligned))  # no padding
        case {"literal": value}:
            return types.literal(value)
        case {"omitted": value}:
            return types.Omitted(value)
        case dict():
            ((name, members),) = plain.items()
            return types.BaseTuple.from_types([*map(_type_of, members)], _named(name))
        case list():
            return types.Tuple([*map(_type_of, plain)])
    return types.boolean if plain == "bool" else getattr(types, plain)


def _name_of(member: Any) -> str:
    return f"{member.__module__.removeprefix('se_slam_ros.')}.{member.__name__}"


def _named(name: str) -> Any:
    module, _, member = name.rpartition(".")
    return getattr(import_module(f"se_slam_ros.{module}"), member)
