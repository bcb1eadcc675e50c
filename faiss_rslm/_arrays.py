"""Checks and converts the arrays that users hand in."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray


def as_floats(x: ArrayLike, name: str) -> NDArray[np.float32]:
    """Return `x` as contiguous float32. Values beyond that type's range become infinite."""
    array = np.asarray(x)
    if array.dtype == np.float32:
        return np.ascontiguousarray(array)
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must hold real numbers, not {array.dtype}")
    with np.errstate(over="ignore"):
        return np.ascontiguousarray(array, dtype=np.float32)


def check_rows(array: NDArray[Any], width: int, name: str) -> None:
    if array.ndim != 2 or array.shape[1] != width:
        raise ValueError(f"{name} must have shape (n, {width}), not {array.shape}")


def as_rows(x: ArrayLike, d: int, name: str) -> NDArray[np.float32]:
    array = as_floats(x, name)
    check_rows(array, d, name)
    return array
