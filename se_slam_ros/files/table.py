"""A table of stamped rows under a heading, and which of its columns hold the time."""

import re
from collections import Counter
from collections.abc import Iterator
from decimal import Decimal
from itertools import islice, tee
from pathlib import Path
from typing import NamedTuple

from se_slam_ros.files.stamps import SECONDS, stamp_value, stated_unit
from se_slam_ros.files.text import Block, Row, read_blocks, rows_of

_LOOK = 20  # lines above and below the first row
_SPAN = r"expos|durat|delta|offset|delay|stamprelative"  # times that are no stamps


class Table(NamedTuple):
    path: Path
    headings: list[list[str]]  # each line above the rows as names of columns, the nearest first
    width: int  # the usual number of cells, or 0 with no rows
    first: list[Row]
    blocks: Iterator[Block]  # from the first row on, and only once

    @property
    def rows(self) -> Iterator[Row]:
        return rows_of(self.blocks, has_heading=False)


class Time(NamedTuple):
    column: int = 0
    nanoseconds: int | None = None  # the column of those, beside whole seconds
    unit: int | None = None  # if the heading states it

    def of(self, cells: list[str]) -> Decimal:
        whole = stamp_value(cells[self.column])
        return whole if self.nanoseconds is None else whole + stamp_value(cells[self.nanoseconds]) / SECONDS


def read_table(path: Path) -> Table:
    looked_at, headed, blocks = tee(read_blocks(path), 3)
    if not (first := list(islice(rows_of(looked_at), _LOOK))):
        return Table(path, [], 0, first, iter(()))
    width, start = Counter(len(row.cells) for row in first).most_common(1)[0][0], first[0].line
    above = list(islice((line for block in headed for line in block.lines), max(start - 1 - _LOOK, 0), start - 1))
    headings = [_names(line, width) for line in reversed(above) if line.strip()]
    return Table(path, headings, width, first, (block.from_line(start) for block in blocks))


def _names(line: str, width: int) -> list[str]:
    bare = re.sub(r"^[\s#%/]+", "", line.replace('"', ""))
    bare = re.sub(r" *([\[(][^\[\]()]*[\])])", lambda unit: re.sub(" +", "·", unit[1]), bare)  # "a [m s^-2]" is one
    bare = re.sub(r"^\w+: +", "", bare)  # "format: t x y z ..."
    delimiter = next((mark for mark in ";\t,|" if mark in bare.strip()), None)
    names = [name.strip() for name in bare.split(delimiter)]
    return ["", *names] if line.startswith("\t") and len(names) == width - 1 else names  # pandas' nameless index


def without_unit(name: str) -> str:
    return re.sub(r"[\[(].*|[_ ](mm|cm|m|rad|deg)$", "", name.lower())


def find_time(names: list[str]) -> Time | None:
    """A header's stamp goes first, and PX4's of the sample: their exports also have the time of the message."""
    letters = [re.sub(r"[\W_]", "", without_unit(name)) for name in names]

    def matching(pattern: str) -> list[int]:
        return [at for at, name in enumerate(letters) if re.search(pattern, name) and not re.search(_SPAN, name)]

    fine = matching(r"(nsecs?|nanosecs?|nanoseconds)$")
    whole = [
        at
        for at in matching("headerstamp|stampsample$") + matching(r"time|stamp|^(t|t[mun]?s|secs?|seconds(elapsed)?)$")
        if at not in fine
    ]
    if not whole + fine:
        return None
    column = (whole + fine)[0]
    return Time(column, column + 1 if column + 1 in fine else None, stated_unit(names[column]))
