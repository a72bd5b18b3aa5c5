"""Tables of stamped rows: the unit of their time, and the rows that cannot be read."""

import re
from collections.abc import Callable, Iterable, Sequence
from decimal import Decimal
from itertools import pairwise
from pathlib import Path
from statistics import median
from typing import TypeVar

from se_slam_ros.errors import InputError, Warn
from se_slam_ros.files.progress import if_slow
from se_slam_ros.files.text import Row, exact

Value = TypeVar("Value")

SECONDS, NANOSECONDS = 10**9, 1
UNITS = {SECONDS: "seconds", 10**6: "milliseconds", 10**3: "microseconds", NANOSECONDS: "nanoseconds"}
_UNIT_WORDS = {
    1: "ns|nsecs?|nanos\\w*",
    10**3: "us|µs|usecs?|micros\\w*",
    10**6: "ms|msecs?|millis\\w*",
    10**9: "s|secs?|seconds",
}
LOOK = 1000  # rows that show the unit of the stamps, and whether a file can be read at all
_TODAY_NS = 8e17, 4e18  # since 1970: the years 1995 to 2096


def parsed_rows(rows: Iterable[Row], parse: Callable[[list[str]], Value], path: Path) -> list[Value | InputError]:
    """Each row's value, or what is wrong with it. If half of them are wrong, it is the file that is."""
    values: list[Value | InputError] = []
    faults: list[InputError] = []
    for row in if_slow(rows, f"reading {path.name}", "rows"):
        try:
            values.append(parse(row.cells))
        except InputError as error:
            faults.append(InputError(f"{row.place}: {error}"))
            values.append(faults[-1])
            if len(faults) == len(values) == LOOK:
                break
    if faults and 2 * len(faults) >= len(values):
        raise faults[0]
    return values


def without_faults(rows: Sequence[Value | InputError], what: str, warn: Warn) -> list[Value]:
    if faults := [row for row in rows if isinstance(row, InputError)]:
        warn(f"{len(faults)} of {len(rows)} {what} cannot be read and are left out; the first is {faults[0]}")
    return [row for row in rows if not isinstance(row, InputError)]


def stamp_value(cell: str) -> Decimal:
    """In whatever unit it has."""
    value = exact(cell)
    if abs(value) >= 2**63:
        raise InputError(f"the stamp {cell} is too large: give it in seconds or nanoseconds")
    if "e" in cell.lower() and value >= 10**9 and len(value.as_tuple().digits) < 11:
        raise InputError(f"the stamp {cell} has lost its last digits: restore them, if a spreadsheet rounded it")
    return value


def stated_unit(name: str) -> int | None:
    """Of a column named like 'time [ms]' or 'stamp_us'."""
    words = re.split(r"[\W_]+", name.lower())
    return next((unit for unit, pattern in _UNIT_WORDS.items() for word in words if re.fullmatch(pattern, word)), None)


def dated_unit(value: Decimal) -> int | None:
    """The unit in which this is a date of our time."""
    return next((unit for unit in UNITS if _TODAY_NS[0] < value * unit < _TODAY_NS[1]), None)


def in_nanoseconds(
    values: Sequence[Decimal], usual: int, path: Path, warn: Warn, stated: int | None = None
) -> list[int]:
    return nanoseconds_in(values, unit_of(values[:LOOK], usual, path, warn, stated), path)


def unit_of(first: Sequence[Decimal], usual: int, path: Path, warn: Warn, stated: int | None = None) -> int:
    """`usual` is the unit of such files, and `stated` that of the heading. Each must give a sensor's rate."""
    if _were_rounded(first):
        raise InputError(
            f"the stamps of {path} repeat, such as {first[0]}: restore their decimals, if a spreadsheet rounded them"
        )
    unit = _unit(first, usual, stated) if first else usual
    if unit != (stated or usual) and not (unit == NANOSECONDS and dated_unit(first[0]) == unit):
        warn(f"the stamps of {path} are taken as {UNITS[unit]}: as {UNITS[stated or usual]} they suit no sensor")
    return unit


def nanoseconds_in(values: Sequence[Decimal], unit: int, path: Path) -> list[int]:
    stamps = [*map(round, values if unit == NANOSECONDS else map(Decimal(unit).__mul__, values))]
    if stamps and max(max(stamps), -min(stamps)) >= 2**63:
        raise InputError(f"a stamp of {path} is too large for {UNITS[unit]}: give all in one unit")
    return stamps


def typical_step(values: Sequence[Decimal]) -> Decimal:
    """Zero if they are all the same."""
    return median([abs(b - a) for a, b in pairwise(values) if a != b] or [Decimal(0)])


def _were_rounded(values: Sequence[Decimal]) -> bool:
    """A spreadsheet saves what it shows, which of seconds since 1970 is the whole ones."""
    whole = all(value == int(value) and dated_unit(value) == SECONDS for value in values)
    return whole and len(values) > 3 * len(set(values))


def _unit(first: Sequence[Decimal], usual: int, stated: int | None) -> int:
    expected, step, dated = stated or usual, typical_step(first), dated_unit(median(first))
    if not step:
        return dated if dated == NANOSECONDS else expected
    # A clock that counts from the boot can look like a date in another unit, but its steps then do not.
    if dated and (dated in (expected, NANOSECONDS) or 1e5 <= step * dated <= 2e9):
        return dated
    shortest = 1e5 if stated or usual == SECONDS else 1e6
    if shortest <= step * expected <= (1e12 if stated or usual == NANOSECONDS else 8e9):
        return expected
    return next((unit for unit in UNITS if 1e6 < step * unit <= 1e9), expected)
