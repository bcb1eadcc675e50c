"""Read vectors as people keep them, without loading them whole. docs/data.md lists the formats."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import faiss
import numpy as np
from numpy.typing import ArrayLike

from faiss_rslm._arrays import Vectors, as_floats, as_ids
from faiss_rslm._escaping import printable
from faiss_rslm.readers import formats, shards
from faiss_rslm.readers.vector_file import CHUNK_BYTES, Options, VectorFile, normalized, without_bad_rows

__all__ = [
    "CHUNK_BYTES",
    "SUFFIXES",
    "Paths",
    "VectorFile",
    "VectorSource",
    "Vectors",
    "as_file",
    "normalized",
    "open_source",
    "open_vectors",
    "with_ids",
]

Paths = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]
VectorSource = ArrayLike | VectorFile | Paths

SUFFIXES = tuple(formats.ARRAY_READERS)
"""The formats that are made for vectors, so that the name of a file tells what it holds."""


def open_vectors(
    path: Paths,
    *,
    column: str | None = None,
    ids: str | os.PathLike[str] | None = None,
    skip_bad_rows: bool = False,
) -> VectorFile:
    """Open vector files by their suffix. Text is parsed now; of other formats only the header is read.

    Args:
        path: A file, a folder or a glob, whose files are taken in natural order; or a list of those.
        column: The array or column that holds the vectors, where there is more than one that could.
        ids: A file of integers, one for each row; or else the array or column that holds them.
        skip_bad_rows: Leave out the rows that are missing or not finite. The others keep their ids.

    Raises:
        ValueError: A file is missing, unreadable, empty, cut off, or does not hold vectors of one length.
    """
    try:
        return _open([path] if isinstance(path, (str, os.PathLike)) else list(path), column, ids, skip_bad_rows)
    except ValueError as error:  # It may quote names from a folder or a header.
        if printable(error) != str(error):
            error.args = (printable(error),)
        raise


def _open(given: Sequence[Any], column: str | None, ids: Any, skip_bad_rows: bool) -> VectorFile:
    if not given:
        raise ValueError("the list of vector files is empty")
    paths = [file for source in given for file in shards.expand(source)]
    shards.warn_if_stale([Path(source) for source in given if os.path.isfile(source)])
    id_file = Path(ids) if ids is not None and (isinstance(ids, os.PathLike) or os.path.isfile(ids)) else None
    if id_file and paths != [Path(given[0])]:  # It may lie among the shards.
        paths = [file for file in paths if os.path.realpath(file) != os.path.realpath(id_file)]

    options = Options(column, None if id_file or ids is None else str(ids), skip_bad_rows, is_shard=len(paths) > 1)
    if len(paths) == 1:
        file = formats.open_file(paths[0], options)
    else:
        more = f" and {len(given) - 1} more" if len(given) > 1 else ""
        file = shards.open_shards(f"{Path(given[0])}{more}", paths, options)
    if id_file:
        file = replace(file, ids=formats.read_ids(id_file))
    file = replace(file, paths=(*paths, *filter(None, [id_file])))
    return without_bad_rows(file) if skip_bad_rows else file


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
