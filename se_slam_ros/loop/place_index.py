"""A bag-of-words index whose words are slices of the binary descriptors themselves, so it needs no vocabulary."""

import numpy as np

from se_slam_ros.edges.descriptors import hamming_distance
from se_slam_ros.jit import kernel
from se_slam_ros.tuning import LOOPS

WORDS = 6  # 16-bit slices of a descriptor; two views of a point share at least one about half of the time


class PlaceIndex:
    def __init__(self) -> None:
        self._newest = np.full((WORDS, 1 << 16), -1, np.int32)  # of each word's postings, which are linked lists
        self._older = np.empty((0, WORDS), np.int32)
        self._descriptors = np.empty((0, 32), np.uint8)
        self._owners = np.empty(0, np.int32)
        self._count = 0
        self._ids: list[int] = []

    def __len__(self) -> int:
        return len(self._ids)

    def add(self, keyframe_id: int, descriptors: np.ndarray) -> None:
        start = self._count
        self._count += len(descriptors)
        if self._count > len(self._owners):
            size = self._count * 3 // 2
            self._older = np.resize(self._older, (size, self._older.shape[1]))
            self._descriptors = np.resize(self._descriptors, (size, self._descriptors.shape[1]))
            self._owners = np.resize(self._owners, size)
        self._descriptors[start : self._count] = descriptors
        self._owners[start : self._count] = len(self._ids)
        self._ids.append(keyframe_id)
        _post(self._descriptors.view(np.uint16), start, self._count, self._newest, self._older)

    def scores(self, descriptors: np.ndarray) -> list[tuple[int, float]]:
        """Keyframes that score above the average, best first. A score is about the number of features in common."""
        query = np.ascontiguousarray(descriptors)
        stored = self._descriptors.view(np.uint64)
        votes = _vote(
            query.view(np.uint16), query.view(np.uint64), stored, self._owners, self._newest, self._older, len(self)
        )
        best = np.argsort(-votes, kind="stable")[:64]
        return [(self._ids[slot], float(votes[slot])) for slot in best if votes[slot] >= votes.mean() > 0]


@kernel
def _post(words: np.ndarray, start: int, end: int, newest: np.ndarray, older: np.ndarray) -> None:
    for posting in range(start, end):
        for table in range(WORDS):
            older[posting, table] = newest[table, words[posting, table]]
            newest[table, words[posting, table]] = posting


@kernel
def _vote(
    words: np.ndarray,
    query: np.ndarray,
    stored: np.ndarray,
    owners: np.ndarray,
    newest: np.ndarray,
    older: np.ndarray,
    size: int,
) -> np.ndarray:
    """Each feature votes once for every keyframe that has its like; the more of them do, the less."""
    votes = np.zeros(size)
    voted_by = np.full(size, -1)
    hits = np.empty(WORDS * LOOPS.max_postings, np.int32)
    for feature in range(len(query)):
        count = 0
        for table in range(WORDS):
            posting = newest[table, words[feature, table]]
            for _ in range(LOOPS.max_postings):
                if posting < 0:
                    break
                distance = hamming_distance(query, feature, stored, posting)
                if distance < LOOPS.max_descriptor_distance and voted_by[owners[posting]] != feature:
                    voted_by[owners[posting]] = feature
                    hits[count] = owners[posting]
                    count += 1
                posting = older[posting, table]
        for hit in hits[:count]:
            votes[hit] += min(1.0, 8 / count)
    return votes
