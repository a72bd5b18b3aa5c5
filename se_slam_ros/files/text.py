"""Text as editors, Windows and spreadsheets save it. Every text input is decoded here."""

import codecs
import csv
import io
import math
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

from se_slam_ros.errors import InputError

MAX_TABLE_BYTES = 64 << 20  # a million frames, or half a million poses
MAX_LINE = 4096
_BLOCK = 1 << 17  # characters that are read at once
NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,3})?", re.ASCII)
_FAILED_CELL = re.compile(r"#(N/A|[A-Z/0]+[!?])|#{3,}[,;\t]\S")  # a spreadsheet's, which is no comment
# Grouped thousands, where they can be nothing else. "1.234.567" is also what a spreadsheet makes of 1.234567.
_GROUPED = re.compile(
    r"[-+]?[1-9]\d{0,2}(?:([ '\u2019])\d{3}(?:\1\d{3})*(?:[.,]\d+)?|([.,])\d{3}(?:\2\d{3})*(?!\2)[.,]\d+)"
)
_PLAIN = {"\ufeff": "", "\u00a0": " ", "\u202f": " ", "\u2212": "-", "\r\n": "\n", "\r": "\n"}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16, whose mark it starts with
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


class Row(NamedTuple):
    place: str  # the file and line, for messages
    cells: list[str]
    line: int


class Block(NamedTuple):
    """Some lines of a file, without their ends."""

    path: Path
    first_line: int
    lines: list[str]

    def from_line(self, line: int) -> "Block":
        skipped = max(line - self.first_line, 0)
        return Block(self.path, self.first_line + skipped, self.lines[skipped:])


@contextmanager
def about(place: object) -> Iterator[None]:
    """Put a file name or a line before the message of an `InputError`."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def read_bytes(path: Path, limit: int) -> bytes:
    """Unbuffered, since each call of the system hands the GIL to another thread."""
    with _opened(path, limit) as (file, size):
        data = file.read(size)
        if not size or len(data) < size:  # a pipe has no size
            data += io.BufferedReader(file).read(limit + 1)
    _check_size(path, len(data), limit)
    return data


def read_text(path: Path, limit: int) -> str:
    return decode_text(read_bytes(path, limit), path)


def decode_text(data: bytes, path: Path) -> str:
    """With plain newlines. Bytes that are not UTF-8 stay as the file system would name them."""
    return _plain(data.decode(*_encoding_of(data, path)), path)


def read_blocks(path: Path) -> Iterator[Block]:
    """The lines of a table, so that a long one is never in memory as a whole."""
    with _opened(path, MAX_TABLE_BYTES) as (unbuffered, _):
        file = io.BufferedReader(unbuffered)
        reader, line, size = io.TextIOWrapper(file, *_encoding_of(file.peek(4), path)), 1, 0
        while text := reader.read(_BLOCK) + reader.readline(2 * MAX_LINE):
            size += len(text)
            _check_size(path, size, MAX_TABLE_BYTES)
            lines = _plain(text, path).removesuffix("\n").split("\n")
            yield Block(path, line, lines)
            line += len(lines)


@contextmanager
def _opened(path: Path, limit: int) -> Iterator[tuple[io.FileIO, int]]:
    """With its size."""
    try:
        with open(path, "rb", buffering=0) as file:
            _check_size(path, size := os.fstat(file.fileno()).st_size, limit)
            yield file, size
    except OSError as error:
        raise InputError(f"cannot read {path} ({error.strerror}): check the path") from None


def _check_size(path: Path, size: int, limit: int) -> None:
    if size > limit:
        raise InputError(
            f"{path} is over the limit of {limit >> 20} MB for such a file: check that it is the right one"
        )


def _encoding_of(head: bytes, path: Path) -> tuple[str, str]:
    """Its name, and what becomes of bytes that do not fit it."""
    if head.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path} is not a text file, but a workbook or an archive: save it as CSV, or unpack it")
    encoding = next((name for mark, name in _MARKS.items() if head.startswith(mark)), None)
    if encoding is None and b"\0" in head[:2]:
        encoding = "utf-16-be" if head[0] == 0 else "utf-16-le"
    return (encoding, "replace") if encoding else ("utf-8", "surrogateescape")


def _plain(text: str, path: Path) -> str:
    if "\0" in text:
        raise InputError(f"{path} is not a text file: check that it is the right one")
    for odd, plain in _PLAIN.items():
        text = text.replace(odd, plain)
    text = text.rstrip("\x1a")
    return re.sub(r"(?m)^```\w* *$", "", text) if "```" in text else text  # pasted with Markdown's fence


def read_rows(path: Path) -> Iterator[Row]:
    return rows_of(read_blocks(path))


def rows_of(blocks: Iterable[Block], has_heading: bool = True) -> Iterator[Row]:
    """The rows of a table whose first column is a number, without blank lines, comments and headings."""
    in_heading = has_heading
    for path, index, text in ((path, *each) for path, first, lines in blocks for each in enumerate(lines, first)):
        line, place = text.strip(), f"{path}, line {index}"
        if len(line) > MAX_LINE:
            raise InputError(f"{place} has over {MAX_LINE} characters: check that it is the right file")
        failed = _FAILED_CELL.match(line)
        cells = split_cells(line if failed else re.sub(r"(^|\s)(#|//|%).*", "", line))
        if not cells or (cells[0].startswith("#") and not failed):
            continue
        numeric = [bool(re.match(r"[-+.]?\d", cell)) for cell in cells]
        # A first row whose stamp is broken must not pass for a heading.
        in_heading = in_heading and not (failed or numeric[0] or (any(numeric[1:2]) and 2 * sum(numeric) >= len(cells)))
        if not in_heading:
            yield Row(place, cells, index)


def delimiter_of(line: str) -> str:
    """A semicolon, a tab, a comma or a bar, whichever separates the first number from the rest. Nothing for spaces."""
    found = re.match(
        r'\s*(?:"[^"]*"|\d{1,3}(?: \d{3})+(?:[.,]\d+)?(?=[;\t])|[^\s;,|]*(?:,\d+(?=[;\t]| +-?\d))?) *([;\t,|]?)', line
    )
    return found[1] if found else ""


def split_cells(line: str) -> list[str]:
    delimiter = delimiter_of(line)
    spaced = line if delimiter else line.replace("\t", " ")
    cells = next(csv.reader([spaced.strip(" ")], delimiter=delimiter or " ", skipinitialspace=True), [])
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def check_width(cells: list[str], needed: Iterable[int | None], most: int, cure: str) -> None:
    """A row may end early, as when its last column is a note, if it has the `needed` columns."""
    if not max(filter(None, needed), default=0) < len(cells) <= most:
        raise InputError(f"it has {len(cells)} values, not {most}: {cure}")


def cells_of(line: str) -> list[str]:
    """Of a line of a matrix. Commas separate, unless the line has no decimal point and they stand between digits."""
    decimal_commas = "." not in line and re.search(r"\d[\s;]+[-+]?\d", line)
    return [cell for cell in re.split(r'[\s;"\[\]]+' if decimal_commas else r'[\s;,"\[\]]+', line) if cell]


def number(value: object) -> float:
    """A finite number from a cell or a YAML value."""
    text = _numeral(value)
    if not math.isfinite(float(text)):
        raise InputError(f"{text} is too large: correct it")
    return float(text)


def exact(cell: str) -> Decimal:
    """A float would round the stamps of today to a quarter of a microsecond."""
    return Decimal(_numeral(cell))


def nanoseconds(cell: str, unit_ns: int = 10**9) -> int:
    stamp = round(exact(cell) * unit_ns)
    if abs(stamp) >= 2**63:
        raise InputError(f"the stamp {cell} is too large: give it in {'nanoseconds' if unit_ns == 1 else 'seconds'}")
    return stamp


def _numeral(value: object) -> str:
    text = str(value).strip() if isinstance(value, str | int | float) else f"a {type(value).__name__}"
    if len(text) <= 64 and NUMBER.fullmatch(text):
        return text
    if grouped := _GROUPED.fullmatch(text):
        text = text.replace(grouped[1] or grouped[2], "")
    if re.fullmatch(r"[-+]?\d+,\d+([eE][-+]?\d+)?", text):  # a comma that did not end the cell is a decimal one
        text = text.replace(",", ".")
    if len(text) > 64 or not NUMBER.fullmatch(text):
        raise InputError(f"{text[:40]!r} is not a number: correct it")
    return text
