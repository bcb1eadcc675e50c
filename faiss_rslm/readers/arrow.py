"""Parquet and Arrow tables, through pyarrow. The vectors are a column of lists, or a column for each dimension."""

from __future__ import annotations

import statistics
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from faiss_rslm._arrays import Vectors
from faiss_rslm.readers import columns
from faiss_rslm.readers.rows import Streamed, as_float32
from faiss_rslm.readers.vector_file import NoVectors, Options, VectorFile

_BATCH_VALUES = 1 << 20
_FIRST_ROWS = 64


@dataclass(frozen=True)
class _Table:
    """`batches(part, names, rows)` yields those columns of a row group, about that many rows at a time."""

    schema: Any
    sizes: list[int]
    batches: Callable[[int, list[str], int], Iterator[Any]]

    def column(self, name: str, rows: int) -> Iterator[Any]:
        for part in range(len(self.sizes)):
            yield from (_plain(batch.column(0)) for batch in self.batches(part, [name], rows))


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
        raise ValueError(f"{path}: {fault} ({' '.join(str(error).split())[:200]})") from error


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


def _plain(array: Any) -> Any:
    """The values under an extension type, such as a tensor."""
    return getattr(array, "storage", array)


def _describe(pa: Any, field: Any) -> columns.Column:
    kind = getattr(field.type, "storage_type", field.type)
    is_list = hasattr(kind, "value_field")
    values = kind.value_type if is_list else kind
    whole = pa.types.is_integer(values)
    return columns.Column(field.name, is_list, int(whole or pa.types.is_floating(values)), whole)


def _lengths(pa: Any, lists: Any) -> Any:
    return np.asarray(pa.compute.list_value_length(lists).fill_null(0))


def _from_lists(pa: Any, lists: Any, d: int, name: str, first: int) -> Vectors:
    """A null or an empty list becomes a row of NaN."""
    lengths = _lengths(pa, lists)
    if (ragged := (lengths != d) & (lengths != 0)).any():
        raise ValueError(f"{name}: row {first + ragged.argmax()} has {lengths[ragged.argmax()]} dimensions, not {d}")
    values = as_float32(lists.flatten().to_numpy(zero_copy_only=False)).reshape(-1, d)
    if len(values) == len(lists):
        return values
    x = np.full((len(lists), d), np.nan, np.float32)
    x[lengths != 0] = values
    return x


def _dimension(pa: Any, name: str, table: _Table, chosen: Sequence[columns.Column]) -> int:
    for column in chosen:
        if not column.width or (column.is_list and len(chosen) > 1):
            raise ValueError(
                f"{name}: column {column.name!r} holds {table.schema.field(column.name).type}, not vectors"
            )
    if not chosen[0].is_list:
        return len(chosen)
    for lists in table.column(chosen[0].name, _FIRST_ROWS):
        if (lengths := _lengths(pa, lists)).any():
            return statistics.mode(lengths[lengths > 0].tolist())  # so that a ragged first row is the one reported
    raise ValueError(f"{name}: column {chosen[0].name!r} is empty in every row")


def _open_table(path: Path, table: _Table, options: Options) -> VectorFile:
    pa, name = _pyarrow(path), str(path)
    if sum(table.sizes) == 0:
        raise NoVectors(f"{name}: holds no vectors")
    described = [_describe(pa, field) for field in table.schema]
    positions, id_position = columns.choose_columns(name, described, options)
    chosen = [described[at] for at in positions]
    d = _dimension(pa, name, table, chosen)

    def batches(part: int) -> Iterator[Vectors]:
        first = sum(table.sizes[:part])
        with _reporting(path, f"damaged at or after row {first}"):
            for batch in table.batches(part, [column.name for column in chosen], max(1, _BATCH_VALUES // d)):
                if chosen[0].is_list:
                    yield _from_lists(pa, _plain(batch.column(0)), d, name, first)
                else:
                    yield as_float32(
                        np.column_stack([values.to_numpy(zero_copy_only=False) for values in batch.columns])
                    )
                first += len(batch)

    ids = None
    if id_position is not None:
        parts = list(table.column(described[id_position].name, _BATCH_VALUES))
        values = pa.chunked_array(parts)
        ids = columns.as_id_array(name, np.array(values.to_pylist(), object) if values.null_count else values)
    return VectorFile(name, Streamed(table.sizes, d, batches), ids=ids)
