"""A progress bar for reading that is usually over at once."""

import sys
from collections.abc import Iterable
from typing import TypeVar

from tqdm import tqdm

Item = TypeVar("Item")
DELAY_S = 1.0


def if_slow(items: Iterable[Item], what: str, unit: str) -> Iterable[Item]:
    interval = 0.1 if sys.stderr.isatty() else DELAY_S  # keep a log file short
    return tqdm(items, what, unit=f" {unit}", delay=DELAY_S, mininterval=interval, leave=False)
