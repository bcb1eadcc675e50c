"""Feeds an index from vectors that are read a chunk at a time."""

from collections.abc import Iterator
from contextlib import contextmanager

import faiss
from numpy.typing import ArrayLike

from faiss_rslm._arguments import check_count
from faiss_rslm._progress import progress_bar
from faiss_rslm.vector_files import VectorSource, open_source, with_ids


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
