"""What a column of an Arrow table holds, and its values as vectors."""

from __future__ import annotations

import re
import statistics
from collections.abc import Iterator
from typing import Any

import numpy as np

from faiss_rslm._arrays import Vectors
from faiss_rslm.readers import cells, columns, text
from faiss_rslm.readers.columns import Column
from faiss_rslm.readers.rows import as_float32

# The name of a column, and then those of the fields of any structs down to the values.
Route = tuple[str, ...]


class BadRow(ValueError):
    """Its arguments are the row's number in its batch, and the rest of a sentence about it."""


def plain(array: Any) -> Any:
    """The values under an extension type, such as a tensor, or under a dictionary."""
    array = getattr(array, "storage", array)
    return array.dictionary_decode() if hasattr(array, "dictionary_decode") else array


def _plain_type(pa: Any, kind: Any) -> Any:
    kind = getattr(kind, "storage_type", kind)
    return kind.value_type if pa.types.is_dictionary(kind) else kind


def leaves(pa: Any, fields: Any, route: Route = ()) -> Iterator[tuple[Route, Any]]:
    """The route and the type of each column, with the fields of a struct as columns of their own."""
    for field in fields:
        if pa.types.is_struct(kind := _plain_type(pa, field.type)):
            yield from leaves(pa, kind, (*route, field.name))
        else:
            yield (*route, field.name), kind


def values_at(pa: Any, batch: Any, route: Route, must_be_dense: bool = False) -> Any:
    array = plain(batch.column(route[0]))
    for key in route[1:]:
        fields = dict(zip((field.name for field in array.type), array.flatten(), strict=True))
        indices = fields.get("indices") if must_be_dense and key == "values" else None
        if hasattr(indices, "values") and (sparse := _lengths(pa, indices) > 0).any():  # as Spark keeps many zeros
            raise BadRow(sparse.argmax(), f": {columns.SPARSE}")
        array = plain(fields[key])
    return array


def is_text(kind: Any) -> bool:
    return str(kind) in ("string", "large_string", "string_view")


def _item_type(pa: Any, kind: Any) -> tuple[Any, int]:
    """The type inside any lists, and how many of those there are around it."""
    depth = 0
    while hasattr(kind, "value_field"):
        kind, depth = _plain_type(pa, kind.value_type), depth + 1
    return kind, depth


def has_lists(pa: Any, kind: Any) -> bool:
    """Of numbers, or of lists of them."""
    item, depth = _item_type(pa, kind)
    return depth in (1, 2) and bool(re.match("u?int[0-9]|(half)?float|double|decimal|bool", str(item)))


def _lengths(pa: Any, lists: Any) -> Any:
    return np.asarray(pa.compute.list_value_length(lists).fill_null(0))


def filled(pa: Any, array: Any) -> Any:
    """The cells of a column of lists or text that are not null or empty."""
    if is_text(array.type):
        array = array.cast(pa.large_string())
        return array.filter(pa.compute.not_equal(array, ""))
    return array.filter(pa.array(_lengths(pa, array) > 0))


def describe(pa: Any, route: Route, kind: Any, first: Any) -> Column:
    """`first` has the first `filled` cells of a column of lists or text, or is None."""
    name, (item, depth) = ".".join(route), _item_type(pa, kind)
    whole, is_float = pa.types.is_integer(item) or pa.types.is_boolean(item), pa.types.is_floating(item)
    if is_text(kind):
        return cells.describe_packed(name, [] if first is None else first.to_pylist())
    if has_lists(pa, kind):
        widths = [] if first is None else _lengths(pa, first if depth == 1 else plain(first.flatten())).tolist()
        is_packed = len(route) > 1 or depth > 1 or not (is_float or pa.types.is_integer(item))
        width = statistics.mode([width for width in widths if width] or [0])  # so that a ragged first row is reported
        return Column(name, True, width, whole, is_packed, is_ragged=len(set(widths)) > 1)
    if len(route) == 1 and not depth and (is_float or pa.types.is_integer(item)):
        return Column(name, width=1, whole=whole)
    is_number = not depth and (is_float or pa.types.is_decimal(item))
    return Column(name, is_opaque=not is_number and bool(re.search("float|double|decimal|binary", str(item))))


def _as_numbers(pa: Any, array: Any) -> Any:
    if pa.types.is_decimal(array.type) or pa.types.is_boolean(array.type):
        array = array.cast(pa.float64())
    return array.to_numpy(zero_copy_only=False)


def from_numbers(pa: Any, arrays: list[Any]) -> Vectors:
    """A column for each dimension."""
    return as_float32(np.column_stack([_as_numbers(pa, array) for array in arrays]))


def _from_text(array: Any, d: int) -> Vectors:
    x = np.full((len(array), d), np.nan, np.float32)
    for row, cell in enumerate(array.to_pylist()):
        try:
            values = text.vector(cell or "")
        except ValueError as error:
            raise BadRow(row, f": {error}") from None
        if len(values) not in (0, d):
            raise BadRow(row, f" has {len(values)} dimensions, not {d}")
        x[row] = as_float32(values) if values else np.nan
    return x


def from_cells(pa: Any, array: Any, d: int) -> Vectors:
    """A vector in each cell. A null or an empty one becomes a row of NaN."""
    if is_text(array.type):
        return _from_text(array, d)
    lengths, values = _lengths(pa, array), plain(array.flatten())
    if hasattr(values.type, "value_field"):  # [[...]], as a model returns a batch of one
        if (several := lengths > 1).any():
            raise BadRow(several.argmax(), f" has {lengths[several.argmax()]} vectors: give each a row of its own")
        outer, lengths = lengths, np.zeros(len(array), np.int64)
        lengths[outer == 1], values = _lengths(pa, values), values.flatten()
    if (ragged := (lengths != d) & (lengths != 0)).any():
        raise BadRow(ragged.argmax(), f" has {lengths[ragged.argmax()]} dimensions, not {d}")
    rows = as_float32(_as_numbers(pa, values)).reshape(-1, d)
    if len(rows) == len(array):
        return rows
    x = np.full((len(array), d), np.nan, np.float32)
    x[lengths != 0] = rows
    return x
