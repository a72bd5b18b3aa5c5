"""Where compiled kernels are kept."""

import hashlib
import os
import re
import stat
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib.util import resolve_name
from pathlib import Path
from typing import Any

import numba
from llvmlite.binding import get_host_cpu_features, get_host_cpu_name

_TUNING = "se_slam_ros.tuning"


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
    """A hash of a module's source and of all that it imports from this package, directly or not."""
    found, waiting = set(), {module}
    while waiting:
        found |= waiting
        waiting = {imported for each in waiting for imported in _imports(each)} - found
    return hashlib.sha256("".join(_source(each)[0] for each in sorted(found)).encode()).hexdigest()


@cache
def _imports(module: str) -> set[str]:
    """Some of these are no modules but their members, which have no source. Parsing would slow every start."""
    source, package = _source(module)
    imported = set(re.findall(r"^import (se_slam_ros\S*)", source, re.MULTILINE))
    for parent, names in re.findall(r"^from ((?:se_slam_ros|\.)\S*) import (\([^)]*|.*)", source, re.MULTILINE):
        parent = resolve_name(parent, package)
        imported |= {parent, *(f"{parent}.{name}" for name in re.findall(r"\w+", names))}
    return imported


@cache
def _source(module: str) -> tuple[str, str]:
    """Its text, and the package that its relative imports start from."""
    if module.startswith(_TUNING):  # only the values that are imported count, as the environment may have varied them
        group = module.rpartition(".")[2]
        return repr(getattr(sys.modules[_TUNING], group)) if group.isupper() else "", ""
    path = Path(__file__).parents[2].joinpath(*module.split("."))
    for file, package in ((path / "__init__.py", module), (path.with_suffix(".py"), module.rpartition(".")[0])):
        if file.is_file():
            return file.read_text(encoding="utf-8"), package
    return "", ""


def filled_mark(module: str) -> Path:
    """A file that says that the cache has the kernels which a module calls, as this processor needs them."""
    key = _fingerprint(module), get_host_cpu_name(), get_host_cpu_features().flatten(), sys.version
    return cache_root() / f"filled-{hashlib.sha256(repr(key).encode()).hexdigest()[:16]}"


@contextmanager
def cached_for(module: str) -> Iterator[None]:
    """Kernels that are declared in this block are kept in a folder that is named after the module's fingerprint.

    numba notices an edit to a kernel's own file, but not to the kernels that it calls or the constants that it reads.
    """
    settings: Any = numba.config
    theirs, settings.CACHE_DIR = settings.CACHE_DIR, str(cache_root() / _fingerprint(module)[:16])
    try:
        yield
    finally:
        settings.CACHE_DIR = theirs
