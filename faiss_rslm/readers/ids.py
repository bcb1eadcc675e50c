"""Ids as files spell them."""

from __future__ import annotations

import re
from decimal import Decimal
from typing import Any

import numpy as np

from faiss_rslm._arrays import Ids


def as_id(file: str, place: str, value: Any) -> int:
    """An integer, which text may spell as 12 or 12.0."""
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    if isinstance(value, str) and (match := re.fullmatch(r"([-+]?\d{1,19})(\.0*|,0{1,2})?", value.strip())):
        value = int(match[1])
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        value = int(value)
    if isinstance(value, Decimal) and value == value.to_integral_value():
        value = int(value)
    if type(value) is not int or not -(2**63) <= value < 2**63 or value == -1:
        raise ValueError(f"{file}: {place}: the id {value!r:.50} is not an integer of 64 bits other than -1")
    return value


def as_id_array(file: str, values: Any) -> Ids:
    """One integer a row, from an array of any type."""
    array = np.asarray(values)
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.ndim != 1:
        raise ValueError(f"{file}: the ids must be one integer a row, not an array of shape {array.shape}")
    if array.dtype.kind in "iu" and not ((array == -1) if array.dtype.kind == "i" else (array > 2**63 - 1)).any():
        return np.array(array, np.int64)
    return np.array([as_id(file, f"row {row}", value) for row, value in enumerate(array.tolist())], np.int64)
