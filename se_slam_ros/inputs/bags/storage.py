"""One file of a bag: read through its index where that works, and salvaged where it does not."""

import shutil
import sqlite3
import tempfile
import weakref
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from se_slam_ros.errors import InputError
from se_slam_ros.inputs.bags.records import ZSTD_MAGIC, Record, Topic, zstd
from se_slam_ros.inputs.bags.salvage import MCAP_MAGIC, ROS1_MAGIC, scan_mcap, scan_ros1
from se_slam_ros.inputs.bags.salvage_sqlite import SQLITE_MAGIC, scan_sqlite

_SCANNERS = {MCAP_MAGIC: scan_mcap, ROS1_MAGIC: scan_ros1, SQLITE_MAGIC: scan_sqlite}
_LAYOUTS = {MCAP_MAGIC: "ROS 2 bag (MCAP)", ROS1_MAGIC: "ROS 1 bag", SQLITE_MAGIC: "ROS 2 bag (SQLite)"}


class _NamesOnly(dict[int, Any]):
    """An MCAP's schemas. `rosbags` fails on an encoding such as "unknown", and we use none of the definitions."""

    def __setitem__(self, key: int, schema: Any) -> None:
        super().__setitem__(key, schema._replace(encoding="ros2msg"))  # one that every release knows


class BagFile:
    """It needs no `metadata.yaml`. Each `read` opens the file anew, so several can go on at once."""

    def __init__(self, path: Path, warn: Callable[[str], None]) -> None:
        self._name, self._warn = path, warn
        self._path = self._unpacked(path) if _head(path).startswith(ZSTD_MAGIC) else path
        self._magic = next((magic for magic in _SCANNERS if _head(self._path).startswith(magic)), b"")
        if not self._magic:
            raise InputError(f"{path} is empty or no bag in MCAP, SQLite or ROS 1 format: copy it again")
        self.layout, self.ros1 = _LAYOUTS[self._magic], self._magic == ROS1_MAGIC
        self._damaged = False
        try:
            self.counts = self._indexed_counts()
        except Exception:  # a damaged index fails in every way, assertions included
            self._note_damage()
            self.counts = Counter(record.topic for record in self._salvaged())

    def read(self, topics: Collection[Topic]) -> Iterator[Record]:
        """The messages of these topics in recorded order."""
        if not any(self.counts[topic] for topic in topics):
            return
        delivered: Counter[Topic] = Counter()
        if not self._damaged:
            try:
                for record in self._indexed_records(topics):
                    delivered[record.topic] += 1
                    yield record
                return
            except Exception:
                self._note_damage()
        for record in self._salvaged():
            delivered[record.topic] -= 1
            if record.topic in topics and delivered[record.topic] < 0:
                yield record

    def _salvaged(self) -> Iterator[Record]:
        with suppress(OSError):  # a disk that fails or is pulled out ends the bag, and not the run
            yield from _SCANNERS[self._magic](self._path)

    def _note_damage(self) -> None:
        if not self._damaged:
            self._warn(f"{self._name} is cut off or damaged: using the messages that can be read")
        self._damaged = True

    def _indexed_counts(self) -> Counter[Topic]:
        counts: Counter[Topic] = Counter()
        if self._magic == SQLITE_MAGIC:
            with closing(self._database()) as database:
                topics = _sqlite_topics(database)
                for key, count in database.execute("SELECT topic_id, count(*) FROM messages GROUP BY topic_id"):
                    counts[topics[key]] += count
        else:
            with closing(self._reader()) as reader:
                for connection in reader.connections:
                    counts[Topic(connection.topic, connection.msgtype)] += connection.msgcount
        return +counts

    def _indexed_records(self, topics: Collection[Topic]) -> Iterator[Record]:
        if self._magic == SQLITE_MAGIC:
            with closing(self._database()) as database:
                wanted = {key: topic for key, topic in _sqlite_topics(database).items() if topic in topics}
                query = f"SELECT topic_id, data FROM messages WHERE topic_id IN ({','.join('?' * len(wanted))})"
                for key, data in database.execute(f"{query} ORDER BY id", list(wanted)):
                    yield Record(wanted[key], bytes(data))
        else:
            with closing(self._reader()) as reader:
                connections = [item for item in reader.connections if (item.topic, item.msgtype) in topics]
                for connection, _, data in reader.messages(connections):
                    yield Record(Topic(connection.topic, connection.msgtype), data)

    def _reader(self) -> Any:
        from rosbags.rosbag1 import Reader
        from rosbags.rosbag2.storage_mcap import McapReader

        reader: Any = Reader(self._path) if self.ros1 else McapReader(self._path)
        if not self.ros1:
            reader.schemas = _NamesOnly()
        reader.open()
        return reader

    def _database(self) -> sqlite3.Connection:
        """Not through `rosbags`, which ignores the write-ahead log that holds a killed recorder's last messages."""
        access = "mode=ro" if Path(f"{self._path}-wal").exists() else "immutable=1"
        return sqlite3.connect(f"{self._path.absolute().as_uri()}?{access}", uri=True, check_same_thread=False)

    def _unpacked(self, path: Path) -> Path:
        """A file that was compressed whole has to lie plainly on a disk to be searched."""
        try:
            with tempfile.NamedTemporaryFile(prefix="se-slam-", delete=False) as plain:
                weakref.finalize(self, Path(plain.name).unlink, missing_ok=True)
                with zstd.open(path) as packed, suppress(EOFError, zstd.ZstdError):  # keep what came before a cut
                    shutil.copyfileobj(packed, plain, 1 << 14)
        except OSError as error:
            raise InputError(f"cannot unpack {path} ({error.strerror}): set TMPDIR to a folder with room") from None
        return Path(plain.name)


def is_bag(path: Path) -> bool:
    return _head(path).startswith(tuple(_SCANNERS))


def _sqlite_topics(database: sqlite3.Connection) -> dict[int, Topic]:
    return {
        key: Topic(str(name), str(kind)) for key, name, kind in database.execute("SELECT id, name, type FROM topics")
    }


def _head(path: Path) -> bytes:
    try:
        with open(path, "rb") as file:
            return file.read(16)
    except OSError as error:
        raise InputError(f"cannot read {path} ({error.strerror}): check the path") from None
