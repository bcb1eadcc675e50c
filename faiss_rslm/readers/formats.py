"""Which reader takes which file."""

from __future__ import annotations

import gzip
import re
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

import numpy as np

from faiss_rslm._arrays import Ids
from faiss_rslm._escaping import python_string
from faiss_rslm.readers import arrow, hdf5, id_files, indexes, json_lines, numpy_files, raw_files, tables
from faiss_rslm.readers.ids import as_id_array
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
    **dict.fromkeys((".pkl", ".pickle"), "import pickle; x = pickle.load(open({}, 'rb'))"),
    **dict.fromkeys((".pt", ".pth"), "import torch; x = torch.load({}, 'cpu').detach().float().numpy()"),
    ".joblib": "import joblib; x = joblib.load({})",
    ".kv": "import gensim; x = gensim.models.KeyedVectors.load({}).vectors",
}
_PICKLE_START = re.compile(rb"\x80[\x02-\x05]")
_WORD2VEC_BINARY = re.compile(rb"\d+ \d+\r?\n[^ \n]* .*?[\x01-\x08\x0e-\x19]", re.DOTALL)
_WORD2VEC_LOADING = "import gensim; x = gensim.models.KeyedVectors.load_word2vec_format({}, binary=True).vectors"

# What may follow the suffix of a format, and the formats that it may follow.
_ENDINGS = (
    (re.compile(r"\.(gz|gzip)"), tuple(_TEXT_READERS)),
    (re.compile(r"\.(gz|gzip|snappy|zstd?|lz4|br|brotli)"), (".parquet", ".pq")),  # the codec inside the file
    (re.compile(r"\.crop_nb_\d+"), (".fbin", ".u8bin", ".i8bin")),  # as big-ann-benchmarks names the start of a set
)


def suffix(path: Path) -> str:
    """In lower case. An ending such as .gz is passed over."""
    last, before = path.suffix.lower(), Path(path.stem).suffix.lower()
    return before if any(ending.fullmatch(last) and before in kinds for ending, kinds in _ENDINGS) else last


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
    except MemoryError as error:
        raise ValueError(f"{path}: there is not enough memory to parse it") from error


def _refuse_word2vec_binary(path: Path) -> None:
    """It has no suffix of its own, and starts as the text form does."""
    with path.open("rb") as stream, suppress(EOFError, zlib.error, gzip.BadGzipFile):
        start = (gzip.GzipFile(fileobj=stream) if stream.peek(2).startswith(b"\x1f\x8b") else stream).read(512)
        if _WORD2VEC_BINARY.match(start) and "\ufffd" in start[:-4].decode(errors="replace"):
            command = numpy_files.converting_command(_WORD2VEC_LOADING.format(python_string(str(path))))
            raise ValueError(
                f"{path}: is in word2vec's binary form, and only the text form is read. Convert it: {command}"
            )


def open_file(path: Path, options: Options) -> VectorFile:
    """Open one file by its suffix. An index file, which has no suffix of its own, is known by its first bytes."""
    with _reading(path):
        if (kind := suffix(path)) in (".vec", ".txt") or kind not in READERS:
            _refuse_word2vec_binary(path)
        if kind in READERS:
            return READERS[kind](path, options)
        with path.open("rb") as stream:
            start = stream.read(8)
        if kind in _PICKLES or _PICKLE_START.match(start):
            raise numpy_files.refuse_pickle(path, _PICKLES.get(kind, _PICKLES[".pkl"]).format(python_string(str(path))))
        if indexes.is_index(start):
            return indexes.open_index(path, options)
    raise ValueError(f"{path}: unknown format; it is no index, and its name ends in none of {', '.join(READERS)}")


def read_ids(path: Path) -> Ids:
    """A file of integers: .npy, or text."""
    with _reading(path):
        if suffix(path) != ".npy":
            return id_files.read_integers(path)
        parts = [as_id_array(str(path), np.atleast_1d(array)) for array in numpy_files.read_arrays(path)]
        return np.concatenate(parts)
