"""A SQLite bag read page by page.

SQLite gives up on a database whose end is missing, because parts of its trees lay there. The rows are still in the
leaf pages, and their shape tells which table they are of. The layout is that of sqlite.org/fileformat2.html.
"""

import os
import struct
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO, NamedTuple

from se_slam_ros.inputs.bags.records import MAX_RECORD_BYTES, Record, Topic

SQLITE_MAGIC = b"SQLite format 3\0"
_TABLE_LEAF = 13
_INTEGER_BYTES = (0, 1, 2, 3, 4, 6, 8, 8, 0, 0, 0, 0)  # by serial type; those above are blobs and texts
_MALFORMED = (struct.error, IndexError, ValueError)

Value = int | str | bytes


class _Cell(NamedTuple):
    """Where a row starts."""

    key: int
    page: int
    offset: int
    size: int


def scan_sqlite(path: Path) -> Iterator[Record]:
    with open(path, "rb") as file:
        pages = _Pages(file)
        cells = sorted(pages.cells())
        topics = {}
        for cell in cells:
            match pages.row(cell, limit=1 << 16):
                case [_, str(name), str(kind), "cdr", *_]:
                    topics[cell.key] = Topic(name, kind)
        for cell in cells:
            match pages.row(cell, limit=MAX_RECORD_BYTES):
                case [_, int(topic), int(), bytes(message)] if topic in topics:
                    yield Record(topics[topic], message)


class _Pages:
    def __init__(self, file: BinaryIO) -> None:
        self._file, header = file, file.read(100)
        stated = int.from_bytes(header[16:18], "big")
        self._size = 65536 if stated == 1 else max(stated, 512)
        self._usable = self._size - int.from_bytes(header[20:21], "big")
        self._count = file.seek(0, os.SEEK_END) // self._size

    def cells(self) -> Iterator[_Cell]:
        for number in range(2, self._count + 1):  # the first page holds only the schema
            if (page := self._page(number))[0] == _TABLE_LEAF:
                with suppress(*_MALFORMED):
                    for offset in struct.unpack_from(f">{int.from_bytes(page[3:5], 'big')}H", page, 8):
                        size, offset = _varint(page, offset)
                        key, offset = _varint(page, offset)
                        yield _Cell(key, number, offset, size)

    def row(self, cell: _Cell, limit: int) -> list[Value]:
        """The values of a row; none if it is damaged or has more bytes than `limit`."""
        with suppress(*_MALFORMED):
            if cell.size <= min(limit, self._count * self._size):
                return _values(self._payload(cell))
        return []

    def _payload(self, cell: _Cell) -> bytes:
        """What does not fit in the leaf lies in a chain of pages, each of which starts with the next one's number."""
        most, least, step = self._usable - 35, (self._usable - 12) * 32 // 255 - 23, self._usable - 4
        local = cell.size if cell.size <= most else least + (cell.size - least) % step
        local = local if local <= most else least
        page, link = self._page(cell.page), cell.offset + local
        pieces = [page[cell.offset : link]]
        for remaining in range(cell.size - local, 0, -step):
            page, link = self._page(int.from_bytes(page[link : link + 4], "big")), 0
            pieces.append(page[4 : 4 + min(remaining, step)])
        return b"".join(pieces)

    def _page(self, number: int) -> bytes:
        if not 1 <= number <= self._count:
            raise IndexError(number)
        self._file.seek((number - 1) * self._size)
        return self._file.read(self._size)


def _values(payload: bytes) -> list[Value]:
    header_size, cursor = _varint(payload, 0)
    values: list[Value] = []
    offset = header_size
    while cursor < min(header_size, 64):
        kind, cursor = _varint(payload, cursor)
        size = _INTEGER_BYTES[kind] if kind < 12 else (kind - 12) // 2
        raw, offset = payload[offset : offset + size], offset + size
        if kind < 12:
            values.append(1 if kind == 9 else int.from_bytes(raw, "big", signed=True))
        else:
            values.append(raw.decode() if kind % 2 else raw)
    return values if offset == len(payload) else []


def _varint(data: bytes, offset: int) -> tuple[int, int]:
    """A number, and the offset after it."""
    value = 0
    for index in range(offset, offset + 8):
        value = value << 7 | data[index] & 0x7F
        if data[index] < 0x80:
            return value, index + 1
    return value << 8 | data[offset + 8], offset + 9
