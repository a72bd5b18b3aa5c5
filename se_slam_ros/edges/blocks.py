"""Blocks: a few rows of BLOCK float32 each, in one flat array that stays in the first cache.

A loop over a block compiles to vector instructions, since constant offsets show that its rows do not overlap. The
Schur complement, which reads each edgepoint many times, keeps them in blocks.
"""

from typing import Any

import numpy as np

from se_slam_ros.jit import inline
from se_slam_ros.lanes import Lanes, store

BLOCK = 256


@inline
def put(block: np.ndarray, row: int, k: int, values: tuple[Any, ...]) -> None:
    """Into column k, from this row down."""
    for offset in range(len(values)):
        block[np.uint64((row + offset) * BLOCK + k)] = values[offset]


@inline
def put_lanes(block: np.ndarray, row: int, k: int, values: tuple[Lanes, ...]) -> None:
    """Into the columns from k on."""
    for offset in range(len(values)):
        store(block, (row + offset) * BLOCK + k, values[offset])


@inline
def one(block: np.ndarray, row: int, k: int) -> Any:
    return block[np.uint64(row * BLOCK + k)]


@inline
def three(block: np.ndarray, row: int, k: int) -> tuple[Any, Any, Any]:
    return one(block, row, k), one(block, row + 1, k), one(block, row + 2, k)
