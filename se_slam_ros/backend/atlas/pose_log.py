"""The poses of ordinary frames, at 36 bytes each, and their thinning."""

import struct
from collections.abc import Container, Iterable, Mapping
from typing import NamedTuple

import numpy as np

from se_slam_ros.backend.graph.keyframe import Moment
from se_slam_ros.geometry import quaternion

_RECORD = np.dtype([("stamp_ns", "<i8"), ("offset", "<f4", 3), ("turn", "<f4", 4)])
_PACK = struct.Struct("<q7f").pack
_TOO_FEW = 8  # poses to thin


class Poses(NamedTuple):
    moments: np.ndarray  # (N, 2) int64
    matrices: np.ndarray  # (N, 4, 4)

    @staticmethod
    def of(poses: Mapping[Moment, np.ndarray]) -> "Poses":
        return Poses(np.array(list(poses), np.int64).reshape(-1, 2), np.array(list(poses.values())).reshape(-1, 4, 4))

    @staticmethod
    def joined(parts: Iterable["Poses"]) -> "Poses":
        return Poses(*map(np.concatenate, zip(Poses.of({}), *parts, strict=True)))

    def of_runs(self, runs: Container[int]) -> "Poses":
        chosen = np.isin(self.moments[:, 0], [run for run in np.unique(self.moments[:, 0]).tolist() if run in runs])
        return self if chosen.all() else Poses(self.moments[chosen], self.matrices[chosen])

    def by_stamp(self) -> "Poses":
        """In the order of their stamps. Of several with one stamp, the last counts."""
        last = _last_of_each(self.moments[:, 1])
        return Poses(self.moments[last], self.matrices[last])


class Track:
    """Those of one run. Positions count from the first, since single precision would not do far from the origin."""

    def __init__(self, origin: list[float]) -> None:
        self._origin = origin
        self._records = bytearray()
        self.as_read: np.ndarray | None = None  # the matrices of a file until it changes: rounding would add up

    def __len__(self) -> int:
        return len(self._records) // _RECORD.itemsize

    def add(self, stamp_ns: int, rows: list[list[float]]) -> None:
        x, y, z = self._origin
        self.as_read = None
        self._records += _PACK(stamp_ns, rows[0][3] - x, rows[1][3] - y, rows[2][3] - z, *quaternion.of_rows(rows))

    def stamps_ns(self) -> np.ndarray:
        return self._table()["stamp_ns"]

    def matrices(self) -> np.ndarray:
        if self.as_read is not None:
            return self.as_read
        table = self._table()
        matrices = np.zeros((len(table), 4, 4))
        matrices[:, :3, :3] = np.array(quaternion.to_rows(*table["turn"].T.astype(float))).transpose(2, 0, 1)
        matrices[:, :3, 3] = table["offset"] + np.array(self._origin)
        matrices[:, 3, 3] = 1.0
        return matrices

    def thin(self) -> None:
        """Halve its older half: evenly by number and by distance, so that a long stop does not crowd out the path."""
        table = self._table()
        self.as_read = None
        if len(table) < _TOO_FEW:  # the rest were repeats
            self._records = bytearray(table.tobytes())
            return
        older, newer = np.split(table, [len(table) // 2])
        way = np.cumsum(np.linalg.norm(np.diff(older["offset"], axis=0, prepend=0), axis=1), dtype=float)
        share = (np.linspace(0, 1, len(older)) + way / (way[-1] or 1.0)) / 2
        kept = np.unique((share * (len(older) // 2 - 1)).astype(int), return_index=True)[1]
        self._records = bytearray(older[kept].tobytes() + newer.tobytes())

    def _table(self) -> np.ndarray:
        """In the order of the stamps. A frame that was added again has its later pose."""
        table = np.frombuffer(self._records, _RECORD)
        return table[_last_of_each(table["stamp_ns"])]


class PoseLog:
    def __init__(self, poses: Poses | None = None) -> None:
        self.tracks: dict[int, Track] = {}  # by run
        if poses:
            self.extend(poses)
            for run, track in self.tracks.items():
                track.as_read = poses.of_runs({run}).by_stamp().matrices

    def __len__(self) -> int:
        return sum(map(len, self.tracks.values()))

    def add(self, moment: Moment, T: np.ndarray) -> None:
        run, stamp_ns = moment
        rows = T.tolist()
        if run not in self.tracks:
            self.tracks[run] = Track([row[3] for row in rows[:3]])
        self.tracks[run].add(stamp_ns, rows)

    def extend(self, poses: Poses) -> None:
        for moment, T in zip(poses.moments.tolist(), poses.matrices, strict=True):
            self.add(moment, T)

    def of_runs(self, runs: Container[int]) -> list[Track]:
        return [track for run, track in self.tracks.items() if run in runs]

    def poses(self) -> Poses:
        return Poses.joined(
            Poses(np.insert(track.stamps_ns()[:, None], 0, run, axis=1), track.matrices())
            for run, track in self.tracks.items()
        )


def thin(tracks: list[Track], limit: int) -> int:
    """Thin the longest tracks until all together hold at most `limit` poses. Returns how many went."""
    count = before = sum(map(len, tracks))
    while count > limit and (length := len(longest := max(tracks, key=len))) >= _TOO_FEW:
        longest.thin()
        count -= length - len(longest)
    return before - count


def _last_of_each(stamps_ns: np.ndarray) -> np.ndarray:
    return len(stamps_ns) - 1 - np.unique(stamps_ns[::-1], return_index=True)[1]
