"""Read vectors as people keep them, without loading them whole. docs/data.md lists the formats."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from faiss_rslm.readers import formats, shards
from faiss_rslm.readers.rows import Vectors
from faiss_rslm.readers.vector_file import CHUNK_BYTES, Options, VectorFile, normalized, without_bad_rows

__all__ = ["CHUNK_BYTES", "SUFFIXES", "Paths", "VectorFile", "Vectors", "normalized", "open_vectors"]

Paths = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]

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
    given = [path] if isinstance(path, (str, os.PathLike)) else list(path)
    if not given:
        raise ValueError("the list of vector files is empty")
    paths = [file for source in given for file in shards.expand(source)]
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
