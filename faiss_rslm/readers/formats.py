"""Which reader takes which file."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np

from faiss_rslm._arrays import Ids
from faiss_rslm.readers import arrow, columns, hdf5, indexes, json_lines, numpy_files, raw_files, tables
from faiss_rslm.readers.vector_file import Options, VectorFile

Reader = Callable[[Path, Options], VectorFile]

ARRAY_READERS: dict[str, Reader] = {
    ".npy": numpy_files.open_npy,
    ".fvecs": partial(raw_files.open_vecs, dtype="<f4"),
    ".bvecs": partial(raw_files.open_vecs, dtype="u1"),
    ".fbin": partial(raw_files.open_bin, dtype="<f4"),
    ".u8bin": partial(raw_files.open_bin, dtype="u1"),
    ".i8bin": partial(raw_files.open_bin, dtype="i1"),
    ".hdf5": hdf5.open_hdf5,
    ".h5": hdf5.open_hdf5,
}
_TEXT_READERS: dict[str, Reader] = {
    **dict.fromkeys((".csv", ".tsv", ".txt", ".vec"), tables.open_table),
    **dict.fromkeys((".jsonl", ".ndjson", ".json"), json_lines.open_json),
}
READERS: dict[str, Reader] = {
    **ARRAY_READERS,
    ".npz": numpy_files.open_npz,
    ".safetensors": raw_files.open_safetensors,
    **dict.fromkeys((".parquet", ".pq"), arrow.open_parquet),
    **dict.fromkeys((".arrow", ".feather"), arrow.open_arrow),
    **_TEXT_READERS,
}
OFTEN_NOTES = (".txt", ".json")

_PICKLES = {
    **dict.fromkeys((".pkl", ".pickle"), "import pickle; x = pickle.load(open({!r}, 'rb'))"),
    **dict.fromkeys((".pt", ".pth"), "import torch; x = torch.load({!r}, 'cpu').detach().float().numpy()"),
    ".joblib": "import joblib; x = joblib.load({!r})",
    ".kv": "import gensim; x = gensim.models.KeyedVectors.load({!r}).vectors",
}
_PICKLE_START = re.compile(rb"\x80[\x02-\x05]")


def suffix(path: Path) -> str:
    """In lower case. Text may be gzipped."""
    last, before = path.suffix.lower(), Path(path.stem).suffix.lower()
    return before if last == ".gz" and before in _TEXT_READERS else last


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    """Check that `path` is a file with something in it, and turn the system's errors into ours."""
    try:
        size = path.stat().st_size
        if not path.is_file():
            raise ValueError(f"{path}: not a file")
        if size == 0:
            raise ValueError(f"{path}: the file is empty")
        yield
    except OSError as error:
        raise ValueError(f"{path}: {error.strerror or 'cannot be read'}") from error


def open_file(path: Path, options: Options) -> VectorFile:
    """Open one file by its suffix. An index file, which has no suffix of its own, is known by its first bytes."""
    with _reading(path):
        if (kind := suffix(path)) in READERS:
            return READERS[kind](path, options)
        with path.open("rb") as stream:
            start = stream.read(8)
        if kind in _PICKLES or _PICKLE_START.match(start):
            raise numpy_files.refuse_pickle(path, _PICKLES.get(kind, _PICKLES[".pkl"]).format(str(path)))
        if indexes.is_index(start):
            return indexes.open_index(path, options)
    raise ValueError(f"{path}: unknown format; it is no index, and its name ends in none of {', '.join(READERS)}")


def read_ids(path: Path) -> Ids:
    """A file of integers: .npy, or text."""
    with _reading(path):
        if suffix(path) != ".npy":
            return tables.read_integers(path)
        parts = [columns.as_id_array(str(path), np.atleast_1d(array)) for array in numpy_files.read_arrays(path)]
        return np.concatenate(parts)
