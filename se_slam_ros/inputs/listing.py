"""What a folder holds, as people would read it."""

import os
import re
from collections.abc import Collection
from pathlib import Path

from se_slam_ros.files.progress import if_slow

_NUMBER = re.compile(r"(\d+)(?:[.,](\d+))?")


def names_in(folder: Path, suffixes: Collection[str] | None = None) -> list[str]:
    """In natural order (2 before 10, 1.25 before 1.5), without hidden files such as the twins that macOS leaves."""
    names = [name for name in _entries(folder) if not name.startswith(".")]
    if suffixes is not None:
        names = [name for name in names if name[name.rfind(".") :].lower() in suffixes]
    padded = str.rjust if _counts_after_dots(names) else str.ljust

    def spelt_out(number: re.Match[str]) -> str:
        return number[1].zfill(24) + padded(number[2] or "", 20, "0")

    def key(name: str) -> tuple[str, str]:
        """The suffix comes last, so that a.jpg is before a (1).jpg."""
        return _NUMBER.sub(spelt_out, re.sub(r"\.(?=[a-z]\w*$)", "\0", name.lower())), name

    return [name for _, name in sorted(map(key, if_slow(names, f"sorting {folder}", "files")))]


def _counts_after_dots(names: list[str]) -> bool:
    """As in cam0.9 and cam0.10. Decimals of uneven length would have no zeros at their end, and some at their start."""
    tails = {tail for name in names[:10_000] for _, tail in _NUMBER.findall(name) if tail not in ("", "0")}
    return any(tail.endswith("0") for tail in tails) and not any(tail.startswith("0") for tail in tails)


def names_like(folder: Path, pattern: str) -> list[str]:
    return sorted(filter(re.compile(pattern, re.I).fullmatch, _entries(folder)))


def _entries(folder: Path) -> list[str]:
    try:
        with os.scandir(folder) as entries:
            return [entry.name for entry in if_slow(entries, f"listing {folder}", "files")]
    except OSError:
        return []


def child(folder: Path, *names: str) -> Path | None:
    """The first of these entries that exists, in any case."""
    if os.path.exists(folder / names[0]):  # without listing a large folder
        return folder / names[0]
    present = {name.lower(): name for name in sorted(name for name in _entries(folder) if name.lower() in names)}
    return next((folder / present[name] for name in names if name in present), None)
