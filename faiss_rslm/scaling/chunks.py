"""Feeds an index from vectors that are read a chunk at a time."""

import operator
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import faiss
import numpy as np
from numpy.typing import ArrayLike
from tqdm.auto import tqdm

from faiss_rslm._arrays import as_ids
from faiss_rslm.vector_files import VectorFile, open_vectors

VectorSource = ArrayLike | VectorFile | os.PathLike[str]


def open_source(x: Any, d: int) -> VectorFile:
    """Wrap a path or an array of any kind without reading it."""
    if isinstance(x, (str, os.PathLike)):
        x = open_vectors(x)
    elif not isinstance(x, VectorFile):
        x = VectorFile("x", x if isinstance(getattr(x, "dtype", None), np.dtype) else np.asarray(x))
    if x.d != d:
        raise ValueError(f"{x.name}: has {x.d} dimensions, but the index has {d}")
    return x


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
        x: A 2-D array of any real type, such as a `numpy.memmap` or an HDF5 data set, or the path of a vector file.
        ids: One for each row, for `add_with_ids`. They may be mapped too.
        chunk_size: Rows in a chunk. By default, 32 MB of float32.
        progress: Whether to draw a bar, on a terminal or in a notebook.
    """
    file = open_source(x, index.d)
    check_count(chunk_size, "chunk_size")
    labels = None if ids is None else as_ids(ids, len(file), "ids")
    if not index.is_trained:
        raise RuntimeError("the index is not trained: call train first, on a sample")
    with progress_bar(len(file), "adding", " vectors", progress) as bar:
        first = 0
        for chunk in file.chunks(chunk_size):
            with naming_rows(file.name, first):
                if labels is None:
                    index.add(chunk)
                else:
                    index.add_with_ids(chunk, labels[first : first + len(chunk)])
            first += len(chunk)
            bar.update(len(chunk))
