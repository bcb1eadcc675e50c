"""Parquet and Arrow tables, through pyarrow. The vectors are a column of lists, or a column for each dimension."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np

from faiss_rslm._arrays import Ids, Vectors
from faiss_rslm._escaping import printable
from faiss_rslm.readers import arrow_columns, columns, limits
from faiss_rslm.readers.ids import as_id_array
from faiss_rslm.readers.rows import Streamed
from faiss_rslm.readers.vector_file import NoVectors, Options, VectorFile

_BATCH_VALUES = 1 << 20
_FIRST_ROWS = 64
_ROWS_TO_SEARCH = 2048  # at a time, for a cell that is not empty


@dataclass(frozen=True)
class _Table:
    """`batches(part, names, rows)` yields those columns of a row group, about that many rows at a time."""

    schema: Any
    sizes: list[int]
    batches: Callable[[int, list[str], int], Iterator[Any]]

    def column(self, pa: Any, route: arrow_columns.Route, rows: int) -> Iterator[Any]:
        for part in range(len(self.sizes)):
            yield from (arrow_columns.values_at(pa, batch, route) for batch in self.batches(part, [route[0]], rows))


def _pyarrow(path: Path) -> Any:
    try:
        import pyarrow.compute
        import pyarrow.parquet
    except ImportError as error:
        raise ValueError(f"{path}: this format needs pyarrow: pip install 'faiss-rslm[parquet]'") from error
    return pyarrow


@contextmanager
def _reporting(path: Path, fault: str) -> Iterator[None]:
    try:
        yield
    except (_pyarrow(path).ArrowException, OSError, UnicodeError) as error:
        raise ValueError(printable(f"{path}: {fault} ({' '.join(str(error).split())[:200]})")) from error


def open_parquet(path: Path, options: Options) -> VectorFile:
    pa = _pyarrow(path)
    with _reporting(path, "cut off, or not a Parquet file"):
        # Without a buffer, pyarrow reads a whole row group, which may be the whole file.
        file = pa.parquet.ParquetFile(pa.OSFile(str(path)), buffer_size=1 << 20, pre_buffer=False)
        sizes = [file.metadata.row_group(group).num_rows for group in range(file.num_row_groups)]

        def batches(group: int, names: list[str], rows: int) -> Iterator[Any]:
            for batch in file.iter_batches(rows, [group], names, use_threads=False):
                yield batch.select(names)

        return _open_table(path, _Table(file.schema_arrow, sizes, batches), options)


def summarized_files(path: Path) -> set[str]:
    """The files whose row groups a `_metadata` file describes."""
    with _reporting(path, "cut off, or not a Parquet file"):
        summary = _pyarrow(path).parquet.read_metadata(str(path))
        return {summary.row_group(group).column(0).file_path for group in range(summary.num_row_groups)} - {""}


def open_arrow(path: Path, options: Options) -> VectorFile:
    """The file format, which is Feather's, or the stream format, in which Hugging Face's datasets are saved."""
    pa = _pyarrow(path)
    with _reporting(path, "cut off, or not an Arrow file"):
        data = pa.memory_map(str(path)).read_buffer()
        if data[:6].to_pybytes() == b"ARROW1":
            reader = pa.ipc.open_file(data)
            schema, count, fetch = reader.schema, reader.num_record_batches, reader.get_batch
        else:
            schema, count, fetch = _stream(pa, data)

        def batches(part: int, names: list[str], rows: int) -> Iterator[Any]:
            batch = fetch(part).select(names)
            batch.validate(full=True)
            yield from (batch.slice(start, rows) for start in range(0, len(batch), rows))

        return _open_table(path, _Table(schema, [len(fetch(part)) for part in range(count)], batches), options)


def _stream(pa: Any, data: Any) -> tuple[Any, int, Callable[[int], Any]]:
    """A stream has no table of contents. Its batches may be compressed, so only the latest one is kept."""
    reader, position, latest = pa.ipc.open_stream(data), -1, None

    def fetch(part: int) -> Any:
        nonlocal reader, position, latest
        if part < position:
            reader, position = pa.ipc.open_stream(data), -1
        while position < part:
            latest, position = reader.read_next_batch(), position + 1
        return latest

    return reader.schema, sum(1 for _ in pa.ipc.open_stream(data)), fetch


def _describe(pa: Any, table: _Table, route: arrow_columns.Route, kind: Any) -> columns.Column:
    """Lists and text are known by their first cells that are not empty, however far down those are."""
    if getattr(kind, "list_size", 0) > limits.MOST_VALUES:
        return columns.Column(".".join(route), True, kind.list_size, is_packed=True, whole=True)
    first = None
    if len(table.schema.get_all_field_indices(route[0])) == 1 and (
        arrow_columns.is_text(kind) or arrow_columns.has_lists(pa, kind)
    ):
        arrays = chain(islice(table.column(pa, route, _FIRST_ROWS), 1), table.column(pa, route, _ROWS_TO_SEARCH))
        first = next((cells[:_FIRST_ROWS] for array in arrays if len(cells := arrow_columns.filled(pa, array))), None)
    return arrow_columns.describe(pa, route, kind, first)


def _dimension(pa: Any, name: str, chosen: Sequence[columns.Column], kinds: Sequence[Any]) -> int:
    for column, kind in zip(chosen, kinds, strict=True):
        if column.is_list and not column.width:
            raise ValueError(f"{name}: column {column.name!r} is empty in every row")
        is_number = pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind)
        if not (is_number or (column.is_list and len(chosen) == 1)):
            raise ValueError(f"{name}: column {column.name!r} holds {kind}, not vectors")
    return chosen[0].width if chosen[0].is_list else len(chosen)


def _read_ids(pa: Any, name: str, table: _Table, route: arrow_columns.Route) -> Ids:
    values = pa.chunked_array(list(table.column(pa, route, _BATCH_VALUES)))
    if pa.types.is_decimal(values.type):
        with suppress(pa.ArrowInvalid):  # Then the one that does not fit is named below.
            values = values.cast(pa.int64())
    return as_id_array(name, np.array(values.to_pylist(), object) if values.null_count else values)


def _open_table(path: Path, table: _Table, options: Options) -> VectorFile:
    pa, name = _pyarrow(path), str(path)
    if sum(table.sizes) == 0 or not (leaves := list(arrow_columns.leaves(pa, table.schema))):
        raise NoVectors(f"{name}: holds no vectors")
    limits.check_declared(name, sum(table.sizes), len(leaves))
    described = [_describe(pa, table, route, kind) for route, kind in leaves]
    positions, id_position = columns.choose_columns(name, described, options)
    routes, is_list = [leaves[at][0] for at in positions], described[positions[0]].is_list
    d = _dimension(pa, name, [described[at] for at in positions], [leaves[at][1] for at in positions])
    limits.check_declared(name, sum(table.sizes), d)

    def decode(batch: Any) -> Vectors:
        arrays = [arrow_columns.values_at(pa, batch, route, must_be_dense=True) for route in routes]
        return arrow_columns.from_cells(pa, arrays[0], d) if is_list else arrow_columns.from_numbers(pa, arrays)

    def batches(part: int) -> Iterator[Vectors]:
        first, tops = sum(table.sizes[:part]), list(dict.fromkeys(route[0] for route in routes))
        with _reporting(path, f"damaged at or after row {first}"):
            for batch in table.batches(part, tops, max(1, _BATCH_VALUES // d)):
                try:
                    yield decode(batch)
                except arrow_columns.BadRow as error:
                    raise ValueError(printable(f"{name}: row {first + error.args[0]}{error.args[1]}")) from None
                first += len(batch)

    ids = None if id_position is None else _read_ids(pa, name, table, leaves[id_position][0])
    column = columns.label([column.name for column in described], positions)
    return VectorFile(name, Streamed(table.sizes, d, batches), ids=ids, column=column)
