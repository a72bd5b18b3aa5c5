"""The vectors of a long stamped table, as arrays. Blocks of plain rows are converted at once, and any other by row."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal
from functools import partial
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from se_slam_ros.errors import InputError, Warn
from se_slam_ros.files.progress import if_slow
from se_slam_ros.files.stamps import LOOK, SECONDS, nanoseconds_in, typical_step, unit_of
from se_slam_ros.files.table import Table, Time
from se_slam_ros.files.text import Block, check_width, delimiter_of, number, rows_of

_PLAIN_STAMPS = re.compile(r"[0-9. ]*")
_FEW = 32  # lines, which are as soon read by row


class Layout(NamedTuple):
    cells: int  # the most in a row
    time: Time
    vectors: tuple[tuple[int, ...], ...]  # the columns of each, as many for all. A row may leave a whole one empty.
    cure: str  # for a row of another width
    label: tuple[int, Callable[[str], int]] | None = None  # a column of words, and the number that stands for each


class Numbers(NamedTuple):
    stamps_ns: np.ndarray  # (N,) int64, in the file's order
    vectors: list[np.ndarray]  # each (N, its columns), with NaN in a row that lacks it
    labels: np.ndarray  # (N,), or empty


class _Part(NamedTuple):
    stamps: list[Decimal]
    vectors: list[np.ndarray]
    labels: list[int]
    faults: Sequence[InputError] = ()


def read_numbers(table: Table, layout: Layout, unit_by_step: Callable[[Decimal], int], warn: Warn) -> Numbers:
    """A row that cannot be read is counted in a warning. If half of them cannot, it is the file that is wrong."""
    blocks = if_slow(table.blocks, f"reading {table.path.name}", "blocks")
    parts = chain.from_iterable(_parts(block, layout) for block in blocks)
    first = [_by_row(Block(table.path, 0, []), layout)]
    while sum(len(part.stamps) + len(part.faults) for part in first) < LOOK and (part := next(parts, None)):
        first.append(part)
    sample = list(islice(chain.from_iterable(part.stamps for part in first), LOOK))
    stated = layout.time.unit or unit_by_step(typical_step(sample))
    unit = unit_of(sample, stated, table.path, warn, stated)
    stamps, labels, fault, faults = [], [], None, 0
    vectors: list[list[np.ndarray]] = [[] for _ in layout.vectors]
    for part in chain(first, parts if sample else ()):
        stamps.append(np.array(nanoseconds_in(part.stamps, unit, table.path), np.int64))
        labels.append(np.array(part.labels, np.int8))
        for pieces, piece in zip(vectors, part.vectors, strict=True):
            pieces.append(piece)
        fault, faults = fault or next(iter(part.faults), None), faults + len(part.faults)
    count = faults + sum(map(len, stamps))
    if fault and 2 * faults >= count:
        raise fault
    if fault:
        warn(f"{faults} of {count} samples cannot be read and are left out; the first is {fault}")
    return Numbers(np.concatenate(stamps), [*map(np.concatenate, vectors)], np.concatenate(labels))


def _parts(block: Block, layout: Layout) -> Iterator[_Part]:
    """By halves, so that an odd row slows only its neighbours."""
    if part := _at_once(block.lines, layout):
        yield part
    elif len(block.lines) <= _FEW:
        yield _by_row(block, layout)
    else:
        half = len(block.lines) // 2
        yield from _parts(block._replace(lines=block.lines[:half]), layout)
        yield from _parts(block.from_line(block.first_line + half), layout)


def _at_once(lines: list[str], layout: Layout) -> _Part | None:
    """None unless the rows are all alike, and hold nothing that `_by_row` would read otherwise."""
    try:
        columns = _columns([*filter(None, map(str.lstrip, lines))], layout)
        stamps = [_stamps(columns[at].tolist()) for at in layout.time[:2] if at is not None]
        vectors = [_vector([columns[at] for at in vector]) for vector in layout.vectors]
        labels = [*map(layout.label[1], columns[layout.label[0]])] if layout.label else []
    except (ValueError, ArithmeticError, IndexError):
        return None
    whole = stamps[0] if len(stamps) == 1 else [a + b / SECONDS for a, b in zip(*stamps, strict=True)]
    return _Part(whole, vectors, labels)


def _columns(lines: list[str], layout: Layout) -> list[np.ndarray]:
    """Numbers for those of the vectors, and text for the others."""
    delimiter, text = delimiter_of(lines[0]), "\n".join(lines) + "\n"
    if any(mark in text for mark in ("#", "%", "//")):
        raise ValueError("it may have a comment")
    if delimiter != ",":
        text = text.replace(",", ".")
    for after in (delimiter, delimiter, "\n") if delimiter else ():  # twice, since empty cells share their delimiters
        text = text.replace(delimiter + after, f"{delimiter}nan{after}")
    read = partial(np.loadtxt, delimiter=delimiter or None, quotechar='"', comments=None, ndmin=1)
    rows, numeric = text.split("\n")[:-1], set(chain(*layout.vectors))
    kinds = [(f"f{at}", float if at in numeric else object) for at in range(len(read(rows[:1], object)))]
    table: np.ndarray = read(rows, kinds)
    columns = [table[name] for name, _ in kinds]
    if len(table) != len(rows) or any((column != "nan").any() for column in columns[layout.cells :]):
        raise ValueError("a row is too long")
    return columns


def _stamps(cells: list[str]) -> list[Decimal]:
    if not _PLAIN_STAMPS.fullmatch("".join(cells)) or max(stamps := [*map(Decimal, cells)]) >= 2**63:
        raise ValueError("a stamp needs a closer look")
    return stamps


def _vector(columns: list[np.ndarray]) -> np.ndarray:
    values = np.column_stack(columns)
    if not (np.isfinite(values).all() or (np.isfinite(values).all(axis=1) | np.isnan(values).all(axis=1)).all()):
        raise ValueError("a value needs a closer look")
    return values


def _by_row(block: Block, layout: Layout) -> _Part:
    stamps, rows, labels, faults = [], [], [], []
    for row in rows_of([block], has_heading=False):
        try:
            check_width(row.cells, layout.time[:2], layout.cells, layout.cure)
            stamp, vectors = layout.time.of(row.cells), [_numbers(row.cells, at, layout) for at in layout.vectors]
        except InputError as error:
            faults.append(InputError(f"{row.place}: {error}"))
            continue
        stamps.append(stamp)
        rows.append(vectors)
        labels += [layout.label[1]("".join(row.cells[layout.label[0] :][:1]))] if layout.label else []
    table = np.array(rows, float).reshape(-1, len(layout.vectors), len(layout.vectors[0]))
    return _Part(stamps, list(table.swapaxes(0, 1)), labels, faults)


def _numbers(cells: list[str], columns: tuple[int, ...], layout: Layout) -> list[float]:
    if all(at >= len(cells) or cells[at].lower() in ("", "nan") for at in columns):
        return [math.nan] * len(columns)
    check_width(cells, columns, layout.cells, layout.cure)
    return [number(cells[at]) for at in columns]
