"""NumPy's .npy and .npz files."""

from __future__ import annotations

import io
import math
import os
import struct
import zipfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import chain, count
from pathlib import Path
from typing import IO, Any

import numpy as np

from faiss_rslm._escaping import python_string
from faiss_rslm.readers import columns
from faiss_rslm.readers.ids import as_id_array
from faiss_rslm.readers.limits import check_declared
from faiss_rslm.readers.rows import Spooled, Stacked
from faiss_rslm.readers.vector_file import Options, VectorFile, warn

_MAGIC = np.lib.format.MAGIC_PREFIX


def converting_command(loading: str) -> str:
    """`loading` is Python source that imports what it needs, and sets `x` from a file. No file is overwritten."""
    names = chain(["vectors.npy"], (f"vectors{number}.npy" for number in count(2)))
    target = next(name for name in names if not os.path.lexists(name))
    return f"""python -c "import numpy as np; {loading}; np.save('{target}', np.stack(x))\""""


def refuse_pickle(path: Path, loading: str) -> ValueError:
    """`loading` is as for `converting_command`."""
    return ValueError(
        f"{path}: holds a pickle rather than plain numbers, and loading a pickle can run any code."
        f" If you trust it, convert it: {converting_command(loading)}"
    )


@dataclass(frozen=True)
class _Header:
    shape: tuple[int, ...]
    fortran_order: bool
    dtype: np.dtype[Any]

    @property
    def nbytes(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize

    def view(self, name: str, data: Any, first_row: int = 0) -> Any:
        """The array, in the bytes that follow the header."""
        if len(data) < self.nbytes:
            rows = self.shape[0] if len(self.shape) > 1 else 1
            whole = 0 if self.fortran_order else len(data) * rows // self.nbytes
            raise ValueError(f"{name}: cut off in row {first_row + whole} of {first_row + rows}")
        return data[: self.nbytes].view(self.dtype).reshape(self.shape, order="F" if self.fortran_order else "C")


@lru_cache(maxsize=8)  # A file that was saved to a row at a time repeats one header.
def _parse_header(major: int, text: bytes) -> _Header:
    parse = np.lib.format.read_array_header_1_0 if major == 1 else np.lib.format.read_array_header_2_0
    return _Header(*parse(io.BytesIO(text)))


def _read_header(name: str, stream: IO[bytes]) -> _Header:
    try:
        major, _ = np.lib.format.read_magic(stream)
        length = stream.read(2 if major == 1 else 4)
        header = _parse_header(major, length + stream.read(min(int.from_bytes(length, "little"), 1 << 16)))
        if min(header.shape, default=0) < 0 or header.dtype.itemsize == 0 or header.dtype.shape:
            raise ValueError(header)
        np.empty([size * (0 in header.shape) for size in header.shape], header.dtype)  # NumPy's own limits on a shape
    except OSError:
        raise
    except Exception as error:  # The header is Python source, so its parser fails in many ways.
        raise ValueError(f"{name}: cut off, or not a .npy file of numbers") from error
    return header


def read_arrays(path: Path) -> list[Any]:
    """Every array that `numpy.save` has written to the file, mapped."""
    arrays: list[Any] = []
    data, rows = np.memmap(path, np.uint8, "r"), 0
    with path.open("rb") as stream:
        while (start := stream.tell()) < len(data):
            if arrays and not _MAGIC.startswith(bytes(data[start : start + len(_MAGIC)])):
                warn(f"{path}: the {len(data) - start:,} bytes after row {rows - 1} are no array")
                break
            header = _read_header(f"{path}, from row {rows} on" if arrays else str(path), stream)
            if header.dtype.hasobject and arrays:
                warn(f"{path}: a pickle follows row {rows - 1}, and nothing after it is read")
                break
            if header.dtype.hasobject:
                raise refuse_pickle(path, f"x = np.load({python_string(str(path))}, allow_pickle=True)")
            arrays.append(header.view(str(path), data[stream.tell() :], rows))
            rows += header.shape[0] if len(header.shape) > 1 else 1
            stream.seek(header.nbytes, io.SEEK_CUR)
    return arrays


def open_npy(path: Path, options: Options) -> VectorFile:
    """One array, or the rows of all that were saved to the open file in turn. Among many, a 1-D array is a row."""
    name = str(path)
    columns.refuse_names(name, options)
    arrays = read_arrays(path)
    if len(arrays) == 1 and not options.is_shard:
        return VectorFile(name, arrays[0])

    parts: list[VectorFile] = []
    d = next((array.shape[1] for array in arrays if array.ndim == 2), arrays[0].size)
    has_matrix = any(array.ndim == 2 for array in arrays)
    for array in arrays:
        if array.shape == (d,) and array.dtype.kind == (parts[0].rows if parts else array).dtype.kind:
            array = array[None]
        if array.ndim < 2 and has_matrix:
            warn(f"{name}: its array of shape {array.shape} holds no vectors, and is left out")
        elif array.ndim in (1, 2) and array.shape[-1] != d:
            raise ValueError(f"{name}: row {sum(map(len, parts))} has {array.shape[-1]} dimensions, not {d}")
        elif array.size:
            parts.append(VectorFile(name, array))
    return VectorFile(name, Stacked(list(map(len, parts)), d, lambda part, rows: parts[part].unchecked(rows)))


def _pieces(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Iterator[bytes]:
    with archive.open(member) as stream:
        yield from iter(partial(stream.read, 1 << 20), b"")


def _stored_bytes(path: Path, member: zipfile.ZipInfo) -> Any:
    """An uncompressed member, where it lies in the archive: after a record of 30 bytes, a name and extra fields."""
    record = np.memmap(path, np.uint8, "r")[member.header_offset :]
    return record[30 + sum(struct.unpack("<HH", bytes(record[26:30]))) :][: member.file_size]


def open_npz(path: Path, options: Options) -> VectorFile:
    """An array of `numpy.savez` is mapped, and one of `numpy.savez_compressed` is unpacked into the spool."""
    try:
        with zipfile.ZipFile(path) as archive:
            return _open_archive(path, archive, options)
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, UnicodeError, struct.error) as error:
        raise ValueError(f"{path}: cut off, damaged, or not a .npz file") from error


def _open_archive(path: Path, archive: zipfile.ZipFile, options: Options) -> VectorFile:
    name, members = str(path), {}
    for member in archive.infolist():
        if member.filename.endswith(".npy"):
            with archive.open(member) as stream:
                members[member.filename.removesuffix(".npy")] = (member, _read_header(name, stream), stream.tell())

    def mapper(key: str) -> Callable[[], Any]:
        member, header, start = members[key]
        if header.dtype.hasobject:
            raise refuse_pickle(path, f"x = np.load({python_string(name)}, allow_pickle=True)[{python_string(key)}]")
        is_stored = member.compress_type == zipfile.ZIP_STORED
        if not is_stored:
            check_declared(name, math.prod(header.shape[:1]), math.prod(header.shape[1:]))
        data = partial(_stored_bytes, path, member) if is_stored else options.spool.keep(_pieces(archive, member))
        return lambda: header.view(name, data()[start:])

    if {"indptr", "indices", "data"} <= members.keys():
        raise ValueError(f"{name}: holds a sparse matrix; save it dense, as scipy.sparse.load_npz(...).toarray()")
    kinds = {key: (header.shape, header.dtype.kind) for key, (_, header, _) in members.items()}
    key = columns.choose_array(name, kinds, options)
    ids = None
    if options.ids is not None:
        ids = as_id_array(name, mapper(list(members)[columns.find(name, list(members), options.ids)])())
    array = mapper(key)
    file = VectorFile(name, array(), ids=ids, column=key)
    if members[key][0].compress_type == zipfile.ZIP_STORED:
        return file
    return VectorFile(name, Spooled(len(file), file.d, array), ids=ids, column=key)
