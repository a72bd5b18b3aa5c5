"""What a folder holds, as people would read it."""

import os
import re
from collections.abc import Collection
from pathlib import Path


def names_in(folder: Path, suffixes: Collection[str] | None = None) -> list[str]:
    """In natural order (2 before 10, 1.25 before 1.5), without hidden files such as the twins that macOS leaves."""
    try:
        names = [name for name in os.listdir(folder) if not name.startswith(".")]
    except OSError:
        return []
    if suffixes is not None:
        names = [name for name in names if os.path.splitext(name)[1].lower() in suffixes]
    if all(re.fullmatch(r"\d+\.\d+\.\w+", name) for name in names):
        return sorted(names, key=lambda name: float(os.path.splitext(name)[0]))
    return sorted(names, key=lambda name: (re.sub(r"\d+", lambda digits: digits[0].zfill(32), name.lower()), name))


def child(folder: Path, *names: str) -> Path | None:
    """The first of these entries that exists, in any case."""
    try:
        present = {name.lower(): name for name in sorted(os.listdir(folder))}
    except OSError:
        return None
    return next((folder / present[name] for name in names if name in present), None)
