"""Feeds an index from vectors that are read a chunk at a time."""

import operator
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import faiss
import numpy as np
from numpy.typing import ArrayLike
from tqdm.auto import tqdm

from faiss_rslm._arrays import as_floats, as_ids
from faiss_rslm.vector_files import Paths, VectorFile, open_vectors

VectorSource = ArrayLike | VectorFile | Paths


def as_file(x: Any, name: str = "x") -> VectorFile:
    """Wrap paths or an array of any kind without reading it."""
    if isinstance(x, VectorFile):
        return x
    if isinstance(x[0] if isinstance(x, (list, tuple)) and x else x, (str, os.PathLike)):
        return open_vectors(x)
    rows = x if isinstance(getattr(x, "dtype", None), np.dtype) and not hasattr(x, "iloc") else np.asarray(x)
    if isinstance(rows, np.ndarray) and rows.dtype == object:  # cut from a table, or its column of vectors
        rows = as_floats(rows.tolist(), name)
    return VectorFile(name, rows)


def open_source(x: Any, d: int, metric: int | None = None) -> VectorFile:
    """The rows of `x`, for an index of this `d` and metric. A file that names cosine is scaled, but not for L2."""
    file = as_file(x)
    if file.d != d:
        raise ValueError(f"{file.name}: has {file.d} dimensions, but the index has {d}")
    return replace(file, metric=None) if file is not x and metric == faiss.METRIC_L2 else file


def with_ids(file: VectorFile, ids: ArrayLike | None) -> VectorFile:
    """`file` under the caller's ids, if there are any."""
    return file if ids is None else replace(file, ids=as_ids(ids, len(file), "ids"))


def check_count(count: int | None, name: str) -> None:
    if count is not None and operator.index(count) < 1:
        raise ValueError(f"{name} must be at least 1, not {count}")


def progress_bar(total: int, doing: str, unit: str, shown: bool) -> Any:
    """A bar that appears only on a terminal or in a notebook."""
    return tqdm(total=total, desc=doing, unit=unit, unit_scale=total >= 1000, disable=None if shown else True)


@contextmanager
def naming_rows(name: str, first: int) -> Iterator[None]:
    """An index counts rows from the start of the chunk that it is given: say where that is."""
    try:
        yield
    except RuntimeError as error:
        raise RuntimeError(f"{name}, in the chunk that starts at row {first}: {error}") from None


def add_in_chunks(
    index: faiss.Index,
    x: VectorSource,
    ids: ArrayLike | None = None,
    *,
    chunk_size: int | None = None,
    progress: bool = True,
) -> None:
    """Add the rows of `x` to any trained index, holding one chunk of them in memory at a time.

    If a row is bad, the chunks before its own stay in the index, as `index.ntotal` shows.

    Args:
        index: Ours or Faiss's.
        x: A 2-D array of any real type, such as a `numpy.memmap` or an HDF5 data set, or paths as for `open_vectors`.
        ids: One for each row, for `add_with_ids`. They may be mapped too. By default, any that `x` has.
        chunk_size: Rows in a chunk. By default, 32 MB of float32.
        progress: Whether to draw a bar, on a terminal or in a notebook.
    """
    file = with_ids(open_source(x, index.d, index.metric_type), ids)
    check_count(chunk_size, "chunk_size")
    if not index.is_trained:
        raise RuntimeError("the index is not trained: call train first, on a sample")
    with progress_bar(len(file), "adding", " vectors", progress) as bar:
        first = 0
        for chunk in file.chunks(chunk_size):
            with naming_rows(file.name, first):
                if file.ids is None:
                    index.add(chunk)
                else:
                    index.add_with_ids(chunk, file.ids[first : first + len(chunk)])
            first += len(chunk)
            bar.update(len(chunk))
