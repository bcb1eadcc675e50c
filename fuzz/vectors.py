"""Any bytes, under any suffix, give finite vectors or a ValueError of one line that names the file."""

import io
import json
import tempfile
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

import atheris
import numpy as np

from fuzz import harness

with atheris.instrument_imports(include=["faiss_rslm"]):
    from faiss_rslm.vector_files import open_vectors

# Parquet, Arrow and HDF5 are left out: their bytes are parsed by libraries that have fuzzers of their own.
SUFFIXES = (".csv", ".jsonl", ".npy", ".npz", ".safetensors", ".fvecs", ".fbin", ".txt")
OPTIONS = ({}, {"ids": "id"}, {"column": "v"}, {"column": "2:", "ids": "1"}, {"skip_bad_rows": True})
FOLDER = tempfile.TemporaryDirectory(prefix="rslm-fuzz-")


@atheris.instrument_func
def read(data: bytes) -> None:
    if len(data) < 2:
        return
    path = Path(FOLDER.name, "x" + SUFFIXES[data[0] % len(SUFFIXES)])
    path.write_bytes(data[2:])
    try:
        file = open_vectors(path, **OPTIONS[data[1] % len(OPTIONS)])
        x = file.read()
    except ValueError as error:
        assert str(error).startswith(str(path)) and "\n" not in str(error), error
        return
    assert x.shape == (len(file), file.d) and np.isfinite(x).all()
    assert file.ids is None or file.ids.shape == (len(x),)


def _written(save: Callable[[io.BytesIO], object]) -> bytes:
    save(buffer := io.BytesIO())
    return buffer.getvalue()


def seeds() -> Iterator[bytes]:
    x = np.arange(6, dtype=np.float32).reshape(2, 3) / 4
    header = json.dumps({"v": {"dtype": "F32", "shape": [2, 3], "data_offsets": [0, 24]}}).encode()
    samples = [
        (".csv", b'Title\n\nid,text,v0,v1\n1,"a, b",0.5,-1e3\n2,c,nan,2.5\n'),
        (".csv", "sep=;\r\n0,5;1,25\r\n-2,5;3\r\n".encode("utf-16")),
        (".csv", b'id\tv\n1\t[0.5, 1.5]\n2\t"array([2.5 3.5], dtype=float32)"\n'),
        (".txt", b"2 2\nthe 0.5 1.5\n. . 2.5 3.5\n"),
        (".jsonl", b'{"id": 1, "v": [0.5, 1]}\n{"id": "2", "v": "[2.5, null]"}\n'),
        (".jsonl", b'[{"a": [{"v": [0.5, 1]}]}, {"a": null}]'),
        (".csv", b"n,v\n1,\n2,AAAAPwAAwD8AACBA\n(2 rows)\n"),
        (".jsonl", b'{"data": [{"index": 0, "v": [0.5, 1]}, {"index": 1, "v": "AAAAPwAAwD8="}]}\n[]\n'),
        (".jsonl", b'{"id": {"0": 5, "1": 6}, "v": {"0": [0.5, 1], "1": null}}'),
        (".jsonl", b'{"id": [5, 6], "v": [[0.5, 1], [2, 3]], "columns": ["a", "b"], "data": [[1, 2]]}'),
        (".npy", _written(lambda file: [np.save(file, part) for part in (x, x[0])])),
        (".npz", _written(lambda file: np.savez(file, v=x, id=[1, 2]))),
        (".npz", _written(lambda file: np.savez_compressed(file, v=x))),
        (".safetensors", len(header).to_bytes(8, "little") + header + x.tobytes()),
        (".fvecs", b"".join(b"\3\0\0\0" + row.tobytes() for row in x)),
        (".fbin", np.array(x.shape, "<u4").tobytes() + x.tobytes()),
    ]
    for suffix, contents in samples:
        yield from (bytes([SUFFIXES.index(suffix), option]) + contents for option in range(len(OPTIONS)))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    harness.run(read, seeds())
