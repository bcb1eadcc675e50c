"""The types of our arrays, and the checks and conversions of those that users hand in."""

from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Vectors = NDArray[np.float32]
Ids = NDArray[np.int64]


class ShapeError(ValueError, AssertionError):
    """An argument of the wrong shape or size. Code written for Faiss expects an AssertionError."""


def _check_objects(array: NDArray[Any], complaint: str, *also: type) -> None:
    """For dtype object, which the columns of a table have if it also holds text. NumPy would parse such text."""
    for kind in set(map(type, array.flat)):
        if not issubclass(kind, (Real, Decimal, *also)):
            raise TypeError(f"{complaint}, not {kind.__name__}")


def as_floats(x: ArrayLike, name: str) -> Vectors:
    """Return `x` as contiguous float32. Values beyond that type's range become infinite."""
    array = np.asarray(x)
    if not array.flags.aligned:
        array = array.copy()
    if array.dtype == np.float32:
        return np.ascontiguousarray(array)
    if array.dtype == object:
        _check_objects(array, f"{name} must hold real numbers", np.bool_)
    elif array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must hold real numbers, not {array.dtype}")
    with np.errstate(over="ignore"):
        return np.ascontiguousarray(array, dtype=np.float32)


def check_rows(array: NDArray[Any], width: int, name: str) -> None:
    if array.ndim != 2 or array.shape[1] != width:
        raise ShapeError(f"{name} must have shape (n, {width}), not {tuple(array.shape)}")


def as_rows(x: ArrayLike, d: int, name: str) -> Vectors:
    array = as_floats(x, name)
    check_rows(array, d, name)
    return array


def _objects_as_ids(given: NDArray[Any], name: str) -> Ids:
    """One by one: by way of floats, large ids would be rounded."""
    _check_objects(given, f"{name} must be integers")
    for value in given:
        if isinstance(value, bool) or not -(2**63) <= value < 2**63 or value != int(value):
            raise ValueError(f"{name} must be integers of 64 bits, and {value} is none")
    return np.fromiter(map(int, given), np.int64, len(given))


def as_ids(ids: ArrayLike, count: int | None, name: str) -> Ids:
    """Return `ids` as contiguous int64: `count` of them, if that is given."""
    given = np.asarray(ids)
    if given.ndim != 1 or count not in (None, len(given)):
        raise ShapeError(f"{name} must have shape ({'n' if count is None else count},), not {given.shape}")
    if given.dtype == object:
        return _objects_as_ids(given, name)
    if given.dtype.kind not in "iuf":
        raise TypeError(f"{name} must be integers, not {given.dtype}")
    with np.errstate(invalid="ignore"):
        numbers = np.ascontiguousarray(given, dtype=np.int64)
    if given.dtype.kind == "f" and (wrong := numbers != given).any():
        raise ValueError(f"{name} must be integers, and {given[wrong.argmax()]} is none")
    return numbers
