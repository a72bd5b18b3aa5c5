"""Where compiled kernels are kept, and how they are loaded."""

import hashlib
import os
import re
import stat
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from llvmlite import binding as llvm
from numba.core.caching import CompileResultCacheImpl, FunctionCache
from numba.core.runtime import rtsys

# The shortcuts here and in the workers reach into numba. With one newer than they were tested on, they are left out.
SHORTCUTS = numba.version_info.short <= (0, 68)

# Each is called once, at the next kernel that is not in the cache, and may put it there.
on_miss: list[Callable[[], None]] = []


@cache
def cache_home() -> Path:
    """A writable folder outside the install, which may be read-only. Other processes take it as NUMBA_CACHE_DIR."""
    home = Path(os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    try:
        tempfile.TemporaryFile(dir=_root_in(home)).close()
    except OSError:
        return _private_temporary_folder()
    return home


@cache
def cache_root() -> Path:
    return _root_in(cache_home())


def _root_in(home: Path) -> Path:
    folder = home / "se-slam" / f"numba-{numba.__version__}"
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def _private_temporary_folder() -> Path:
    """The same one each time, unless someone else could write to it: the cache holds code."""
    folder = Path(tempfile.gettempdir(), f"se-slam-{os.getuid()}")
    with suppress(FileExistsError):
        folder.mkdir(0o700)
    found = folder.lstat()
    private = found.st_uid == os.getuid() and found.st_mode == stat.S_IFDIR | 0o700
    return folder if private else Path(tempfile.mkdtemp(prefix="se-slam-"))


@cache
def _fingerprint(module: str) -> str:
    """A hash of a module's source and of all that it imports from this package."""
    path = Path(__file__).parents[2].joinpath(*module.split(".")).with_suffix(".py")
    source = path.read_text(encoding="utf-8") if path.is_file() else ""
    imported = set()
    for parent, names in re.findall(r"^from (se_slam_ros\S*) import (\([^)]*|.*)", source, re.MULTILINE):
        imported |= {parent, *(f"{parent}.{name}" for name in re.findall(r"\w+", names))}
    return hashlib.sha256("".join([source, *map(_fingerprint, sorted(imported))]).encode()).hexdigest()


@cache
def _no_bitcode() -> bytes:
    return llvm.parse_assembly("").as_bitcode()


class _MachineCodeFirst(CompileResultCacheImpl):
    """Leaves a kernel's bitcode unread until another kernel is compiled with it, which in a run none is."""

    def rebuild(self, target_context: Any, payload: Any) -> Any:
        (name, kind, (machine_code, bitcode)), description, *rest = payload
        target_context.codegen()._engine._defined_symbols.add(description.llvm_cpython_wrapper_name)
        result = super().rebuild(target_context, ((name, kind, (machine_code, _no_bitcode())), description, *rest))
        result.library._get_module_for_linking = cache(lambda: llvm.parse_bitcode(bitcode))
        return result


class KernelCache(FunctionCache):
    """One kernel's files."""

    _impl_class = _MachineCodeFirst if SHORTCUTS else CompileResultCacheImpl

    def __init__(self, function: Callable[..., Any]) -> None:
        # numba notices an edit to a kernel's own file, but not to the files of the kernels that it calls.
        folder = cache_root() / _fingerprint(function.__module__)[:16]
        settings: Any = numba.config
        theirs, settings.CACHE_DIR = settings.CACHE_DIR, str(folder)
        try:
            super().__init__(function)
        finally:
            settings.CACHE_DIR = theirs

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        while (found := self._load(sig, target_context)) is None and on_miss:
            on_miss.pop()()
        return found

    def _load(self, sig: Any, target_context: Any) -> Any:
        if not SHORTCUTS:
            return super().load_overload(sig, target_context)
        rtsys.initialize(target_context)  # machine code needs only this allocator, and numba sets up all its compiler
        return self._load_overload(sig, target_context)
