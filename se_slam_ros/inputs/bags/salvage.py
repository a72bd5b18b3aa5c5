"""MCAP and ROS 1 files read from the front, without the index at their end.

`rosbags` needs that index, and a recorder that was killed never wrote it. A damaged chunk is passed over, and the
reading ends where the records stop making sense.
"""

import io
import struct
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from se_slam_ros.inputs.bags.records import MAX_RECORD_BYTES, Record, Topic, inflate

MCAP_MAGIC, ROS1_MAGIC = b"\x89MCAP0\r\n", b"#ROSBAG V2.0\n"
_MCAP_SCHEMA, _MCAP_CHANNEL, _MCAP_MESSAGE, _MCAP_CHUNK = 3, 4, 5, 6
_ROS1_MESSAGE, _ROS1_CHUNK, _ROS1_CONNECTION = b"\x02", b"\x05", b"\x07"
_MALFORMED = (struct.error, KeyError, UnicodeDecodeError)


def scan_mcap(path: Path) -> Iterator[Record]:
    schemas: dict[int, str] = {}
    topics: dict[int, Topic] = {}
    with open(path, "rb") as file:
        file.seek(len(MCAP_MAGIC))
        for opcode, body in _mcap_records(file):
            with suppress(*_MALFORMED):
                (key,) = struct.unpack_from("<H", body)
                if opcode == _MCAP_SCHEMA:
                    schemas[key] = _sized(body, 2).decode()
                elif opcode == _MCAP_CHANNEL:
                    topics[key] = Topic(_sized(body, 4).decode(), schemas[struct.unpack_from("<H", body, 2)[0]])
                elif opcode == _MCAP_MESSAGE:
                    yield Record(topics[key], body[22:])  # after a sequence number and two times


def _mcap_records(stream: BinaryIO, in_chunk: bool = False) -> Iterator[tuple[int, bytes]]:
    """Opcodes and bodies, with each chunk replaced by the records in it."""
    while len(head := stream.read(9)) == 9:
        opcode, size = struct.unpack("<BQ", head)
        if opcode == 0 or size > MAX_RECORD_BYTES:
            return
        body = stream.read(size)
        whole = len(body) == size
        if opcode == _MCAP_CHUNK and not in_chunk:
            with suppress(*_MALFORMED):
                (checksum,), compression = struct.unpack_from("<I", body, 24), _sized(body, 28)
                content = inflate(body[40 + len(compression) :], compression.decode())
                intact = not whole or checksum in (0, zlib.crc32(content))
                # Even a chunk that fails its checksum may be the only one that names the topics.
                yield from (
                    item for item in _mcap_records(io.BytesIO(content), True) if intact or item[0] != _MCAP_MESSAGE
                )
        elif whole:
            yield opcode, body


def scan_ros1(path: Path) -> Iterator[Record]:
    topics: dict[bytes, Topic] = {}
    with open(path, "rb") as file:
        file.seek(len(ROS1_MAGIC))
        for header, body in _ros1_records(file):
            with suppress(*_MALFORMED):
                if header[b"op"] == _ROS1_CONNECTION:
                    kind = _fields(body)[b"type"].decode().replace("/", "/msg/")
                    topics[header[b"conn"]] = Topic(header[b"topic"].decode(), kind)
                elif header[b"op"] == _ROS1_MESSAGE:
                    yield Record(topics[header[b"conn"]], body)


def _ros1_records(stream: BinaryIO, in_chunk: bool = False) -> Iterator[tuple[dict[bytes, bytes], bytes]]:
    """Headers and bodies, with each chunk replaced by the records in it."""
    with suppress(*_MALFORMED):
        while 0 < (size := struct.unpack("<I", stream.read(4))[0]) < 1 << 16:
            header = _fields(stream.read(size))
            (size,) = struct.unpack("<I", stream.read(4))
            if size > MAX_RECORD_BYTES:
                return
            if header[b"op"] == _ROS1_CHUNK and not in_chunk:
                # The chunk that was open when the recorder died still has a size of zero.
                content = inflate(stream.read(size or MAX_RECORD_BYTES), header[b"compression"].decode())
                yield from _ros1_records(io.BytesIO(content), True)
            elif len(body := stream.read(size)) == size:
                yield header, body


def _fields(data: bytes) -> dict[bytes, bytes]:
    fields, offset = {}, 0
    while offset < len(data) and (field := _sized(data, offset)):
        name, _, value = field.partition(b"=")
        fields[name] = value
        offset += 4 + len(field)
    return fields


def _sized(data: bytes, offset: int) -> bytes:
    """The bytes that follow their 32-bit count."""
    (size,) = struct.unpack_from("<I", data, offset)
    return data[offset + 4 : offset + 4 + size]
