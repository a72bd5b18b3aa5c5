"""Checks on the parts of a map file. Each raises `ValueError`, which the reader reports as a damaged file."""

from typing import Any

import numpy as np

Tree = dict[str, Any]


def checked_array(value: Any, dtype: Any, *shape: int) -> np.ndarray:
    """`value`, if it is a finite array of this type and shape; -1 is any length."""
    require(isinstance(value, np.ndarray) and value.dtype == dtype)
    require(all(wanted in (-1, length) for wanted, length in zip(shape, value.shape, strict=True)))
    require(value.dtype.kind != "f" or np.isfinite(value).all())
    return np.asarray(value)


def require(condition: Any) -> None:
    if not condition:
        raise ValueError("a part of the map is malformed")
