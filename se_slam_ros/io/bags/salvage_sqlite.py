"""A SQLite bag read page by page.

SQLite gives up on a database whose end is missing, because parts of its trees lay there. The rows are still in the
leaf pages, and their shape tells which table they are of. The layout is that of sqlite.org/fileformat2.html.
"""

import mmap
import struct
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from se_slam_ros.io.bags.records import MAX_RECORD_BYTES, Record, Topic

SQLITE_MAGIC = b"SQLite format 3\0"
_TABLE_LEAF = 13
_INTEGER_BYTES = (0, 1, 2, 3, 4, 6, 8, 8, 0, 0, 0, 0)  # by serial type; those above are blobs and texts
_MALFORMED = (struct.error, IndexError, ValueError)

Value = int | str | bytes


def scan_sqlite(path: Path) -> Iterator[Record]:
    with open(path, "rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        pages = _Pages(data)
        cells = sorted(pages.cells())
        topics = {}
        for key, cell in cells:
            match pages.row(cell, limit=1 << 16):
                case [_, str(name), str(kind), "cdr", *_]:
                    topics[key] = Topic(name, kind)
        for _, cell in cells:
            match pages.row(cell, limit=MAX_RECORD_BYTES):
                case [_, int(topic), int(), bytes(message)] if topic in topics:
                    yield Record(topics[topic], message)


class _Pages:
    def __init__(self, data: mmap.mmap) -> None:
        self.data = data
        stated = int.from_bytes(data[16:18], "big")
        self.size = 65536 if stated == 1 else max(stated, 512)
        self.usable = self.size - int.from_bytes(data[20:21], "big")

    def cells(self) -> Iterator[tuple[int, int]]:
        """The key and the offset of each row. The first page holds only the schema."""
        for page in range(self.size, len(self.data), self.size):
            if self.data[page] == _TABLE_LEAF:
                with suppress(*_MALFORMED):
                    (count,) = struct.unpack_from(">H", self.data, page + 3)
                    for offset in struct.unpack_from(f">{min(count, self.size // 8)}H", self.data, page + 8):
                        _, key_offset = _varint(self.data, page + offset)
                        yield _varint(self.data, key_offset)[0], page + offset

    def row(self, cell: int, limit: int) -> list[Value]:
        """The values of a row; none if it is damaged or has more bytes than `limit`."""
        with suppress(*_MALFORMED):
            size, offset = _varint(self.data, cell)
            if size <= min(limit, len(self.data)):
                return _values(self._payload(_varint(self.data, offset)[1], size))
        return []

    def _payload(self, offset: int, size: int) -> bytes:
        """What does not fit in the leaf lies in a chain of pages, each of which starts with the next one's number."""
        most, least = self.usable - 35, (self.usable - 12) * 32 // 255 - 23
        local = size if size <= most else least + (size - least) % (self.usable - 4)
        local = local if local <= most else least
        pieces, link = [self.data[offset : offset + local]], offset + local
        for remaining in range(size - local, 0, -(self.usable - 4)):
            link = (struct.unpack_from(">I", self.data, link)[0] - 1) * self.size
            if link <= 0:
                raise ValueError("the chain of pages is broken")
            pieces.append(self.data[link + 4 : link + min(4 + remaining, self.usable)])
        return b"".join(pieces)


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


def _varint(data: bytes | mmap.mmap, offset: int) -> tuple[int, int]:
    """A number, and the offset after it."""
    value = 0
    for index in range(offset, offset + 8):
        value = value << 7 | data[index] & 0x7F
        if data[index] < 0x80:
            return value, index + 1
    return value << 8 | data[offset + 8], offset + 9
