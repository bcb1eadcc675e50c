"""Formats that are a short header and plain values: .fvecs, .fbin, their kin, and .safetensors."""

from __future__ import annotations

import json
import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from faiss_rslm._arrays import Ids, Vectors
from faiss_rslm.readers import columns
from faiss_rslm.readers.ids import as_id_array
from faiss_rslm.readers.rows import Rows
from faiss_rslm.readers.vector_file import Options, VectorFile

_TENSOR_TYPES = {
    **{f"{kind}{bits}": f"<{kind.lower()}{bits // 8}" for kind in "IU" for bits in (8, 16, 32, 64)},
    "F16": "<f2",
    "F32": "<f4",
    "F64": "<f8",
    "BF16": "<u2",
    "BOOL": "?",
}
_LONGEST_TENSOR_HEADER = 100_000_000  # the format's own limit


def open_vecs(path: Path, options: Options, dtype: str) -> VectorFile:
    """Each row is an int32 dimension followed by that many values."""
    columns.refuse_names(str(path), options)
    data = np.memmap(path, np.uint8, "r")
    d = int(data[:4].view("<i4")[0]) if len(data) >= 4 else 0
    row_bytes = 4 + max(d, 0) * np.dtype(dtype).itemsize
    n, rest = divmod(len(data), row_bytes)
    if d < 1 or n == 0:
        raise ValueError(f"{path}: cut off in row 0, or not a {path.suffix} file: it declares d={d}")
    raw = data[: n * row_bytes].reshape(n, row_bytes)
    file = VectorFile(str(path), raw[:, 4:].view(dtype), row_lengths=raw[:, :4].view("<i4")[:, 0])
    if rest:
        for start in range(0, n, file.chunk_rows):  # A row of another length is the cause, if there is one.
            file.unchecked(np.arange(start, min(start + file.chunk_rows, n)))
        raise ValueError(f"{path}: cut off in row {n}, or not a {path.suffix} file of d={d}")
    return file


def open_bin(path: Path, options: Options, dtype: str) -> VectorFile:
    """Two uint32, the row count and the dimension, followed by all values."""
    columns.refuse_names(str(path), options)
    size = path.stat().st_size
    n, d = np.fromfile(path, "<u4", count=2).tolist() if size >= 8 else (0, 0)
    row_bytes = d * np.dtype(dtype).itemsize
    if (crop := re.search(r"\.crop_nb_(\d+)$", path.name)) and size == 8 + int(crop[1]) * row_bytes:
        n = min(n, int(crop[1]))  # The start of a larger file may still have that one's header.
    if size != 8 + n * row_bytes:
        where = f" in row {(size - 8) // row_bytes}" if 8 <= size < 8 + n * row_bytes else ""
        raise ValueError(
            f"{path}: cut off{where}, or not a {path.suffix} file: {size} bytes, but its header says {n} x {d}"
        )
    return VectorFile(str(path), np.memmap(path, np.uint8, "r")[8:].view(dtype).reshape(n, d))


class _BrainFloats(Rows):
    """bfloat16, which NumPy lacks: the upper half of a float32."""

    def __init__(self, halves: Any) -> None:
        super().__init__(*halves.shape)
        self._halves = halves

    def take(self, numbers: Ids) -> Vectors:
        return np.asarray(self._halves[numbers].astype(np.uint32) << 16).view(np.float32)


def _tensor_table(path: Path, data: Any) -> tuple[dict[str, tuple[str, list[int], int]], int]:
    """The type, shape and offset of each tensor, and where the offsets count from."""
    start = 8 + int.from_bytes(bytes(data[:8]), "little")
    try:
        if start > min(len(data), _LONGEST_TENSOR_HEADER):
            raise ValueError(start)
        entries = {key: entry for key, entry in json.loads(bytes(data[8:start])).items() if key != "__metadata__"}
        table = {key: (str(e["dtype"]), list(e["shape"]), e["data_offsets"][0]) for key, e in entries.items()}
        if not all(type(n) is int and 0 <= n < 2**48 for _, shape, offset in table.values() for n in (*shape, offset)):
            raise ValueError(table)
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        raise ValueError(f"{path}: cut off, or not a .safetensors file") from error
    return table, start


def open_safetensors(path: Path, options: Options) -> VectorFile:
    """The length of a JSON header as a uint64, that header, and the tensors. The library would not map them."""
    name, data = str(path), np.memmap(path, np.uint8, "r")
    table, start = _tensor_table(path, data)

    def tensor(key: str) -> Any:
        kind, shape, offset = table[key]
        if kind not in _TENSOR_TYPES or len(shape) not in (1, 2):
            raise ValueError(f"{name}: cannot read {key!r}, a tensor of type {kind!r} and shape {shape}")
        size = math.prod(shape) * np.dtype(_TENSOR_TYPES[kind]).itemsize
        values = data[start + offset :][:size]
        if len(values) < size:
            raise ValueError(f"{name}: cut off in row {len(values) * shape[0] // size} of {shape[0]}")
        array = values.view(_TENSOR_TYPES[kind]).reshape(shape)
        return _BrainFloats(array) if kind == "BF16" and array.ndim == 2 else array

    key = columns.choose_array(
        name, {key: (shape, "f" if "F" in kind else "i") for key, (kind, shape, _) in table.items()}, options
    )
    ids = None
    if options.ids is not None:
        ids = as_id_array(name, tensor(list(table)[columns.find(name, list(table), options.ids)]))
    return VectorFile(name, tensor(key), ids=ids, column=key)
