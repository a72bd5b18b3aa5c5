"""What every bag format comes down to: serialised messages, some of them compressed."""

import bz2
import sys
from typing import Any, NamedTuple

import lz4.frame

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

__all__ = ["MAX_RECORD_BYTES", "ZSTD_MAGIC", "Record", "Topic", "inflate", "zstd"]

MAX_RECORD_BYTES = 256 << 20  # of a message or a chunk
ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
_DECOMPRESSORS: dict[str, Any] = {
    "bz2": bz2.BZ2Decompressor,
    "lz4": lz4.frame.LZ4FrameDecompressor,
    "zstd": zstd.ZstdDecompressor,
}


class Topic(NamedTuple):
    name: str
    type: str  # as ROS 2 writes it: sensor_msgs/msg/Image


class Record(NamedTuple):
    topic: Topic
    data: bytes


def inflate(data: bytes, compression: str) -> bytes:
    """As much as a stream that may be cut off still gives; nothing if it is corrupt or over the limit."""
    if compression in ("", "none"):
        return data
    try:
        decompressor, pieces = _DECOMPRESSORS[compression](), []
        for _ in range(MAX_RECORD_BYTES >> 22):
            pieces.append(decompressor.decompress(data, 1 << 22))
            if decompressor.eof or not pieces[-1]:
                return b"".join(pieces)
            data = b""
    except (KeyError, OSError, RuntimeError, zstd.ZstdError):
        pass
    return b""
