"""Read vectors from .npy, .fvecs, .bvecs, .fbin and ann-benchmarks .hdf5 files, without loading them whole."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

Vectors = NDArray[np.float32]

CHUNK_BYTES = 32 << 20

_HDF5_METRICS = {"euclidean": "l2", "l2": "l2", "angular": "cosine", "cosine": "cosine", "dot": "ip", "ip": "ip"}


def normalized(x: Vectors) -> Vectors:
    """Return the rows of ``x`` at unit length. Zero rows stay zero."""
    norms = np.sqrt(np.einsum("ij,ij->i", x, x, dtype=np.float64))
    return np.divide(x, np.where(norms > 0, norms, 1)[:, None], out=np.empty_like(x), casting="same_kind")


@dataclass(frozen=True, eq=False)
class VectorFile:
    """An open file of ``len(file)`` vectors of ``file.d`` dimensions.

    Rows are read on demand, and come back as C-ordered float32 arrays that the caller owns. Reading a row that is
    damaged or not finite raises ``ValueError``.

    Attributes:
        name: What error messages call the file.
        rows: The values as stored: a memory map or an HDF5 data set.
        metric: ``"l2"``, ``"ip"`` or ``"cosine"`` if the file names one. Under ``"cosine"`` rows are read at unit
            length, ready for an inner-product index.
        queries: The file's own queries, if it has any.
        neighbors: The file's own ground truth for ``queries``, nearest first.
        row_lengths: The dimension that each row declares, in formats that repeat it.
    """

    name: str
    rows: Any
    metric: str | None = None
    queries: VectorFile | None = None
    neighbors: Any = None
    row_lengths: Any = None

    def __post_init__(self) -> None:
        shape, dtype = self.rows.shape, self.rows.dtype
        if dtype.kind not in "fiub":
            raise ValueError(f"{self.name}: expected real numbers, found values of type {dtype}")
        if shape is None or len(shape) != 2:
            raise ValueError(f"{self.name}: expected a 2-D array with one vector a row, found shape {shape}")
        if 0 in shape:
            raise ValueError(f"{self.name}: holds no vectors (shape {shape})")

    def __len__(self) -> int:
        return int(self.rows.shape[0])

    @property
    def d(self) -> int:
        """The number of dimensions."""
        return int(self.rows.shape[1])

    def read(self, start: int = 0, stop: int | None = None) -> Vectors:
        """Return rows ``start`` to ``stop``, with the bounds of a slice; by default, all of them."""
        wanted = range(len(self))[start:stop]
        x = np.empty((len(wanted), self.d), np.float32)
        for done in range(0, len(wanted), self._chunk_rows):
            part = wanted[done : done + self._chunk_rows]
            x[done : done + len(part)] = self._load(slice(part.start, part.stop), part)
        return x

    def chunks(self, rows: int | None = None) -> Iterator[Vectors]:
        """Yield the whole file in order, ``rows`` at a time; by default, about ``CHUNK_BYTES`` at a time."""
        step = self._chunk_rows if rows is None else rows
        if step < 1:
            raise ValueError(f"a chunk must have at least one row, not {step}")
        for start in range(0, len(self), step):
            yield self.read(start, start + step)

    def sample(self, count: int, seed: int = 0) -> Vectors:
        """Return ``count`` distinct rows drawn at random, in file order; all rows if the file has no more."""
        if count >= len(self):
            return self.read()
        ids = np.sort(np.random.default_rng(seed).choice(len(self), count, replace=False))
        x = np.empty((count, self.d), np.float32)
        for done in range(0, count, self._chunk_rows):
            part = ids[done : done + self._chunk_rows]
            x[done : done + len(part)] = self._load(part, part)
        return x

    @property
    def _chunk_rows(self) -> int:
        return max(1, CHUNK_BYTES // (4 * self.d))

    def _load(self, key: slice | NDArray[np.int64], row_numbers: range | NDArray[np.int64]) -> Vectors:
        if self.row_lengths is not None and (wrong := self.row_lengths[key] != self.d).any():
            row = row_numbers[int(wrong.argmax())]
            raise ValueError(f"{self.name}: row {row} declares {self.row_lengths[row]} dimensions, not {self.d}")
        try:
            with np.errstate(over="ignore"):  # A float64 beyond float32 becomes infinite, and is reported below.
                x = np.asarray(self.rows[key], dtype=np.float32)
        except OSError as error:
            raise ValueError(f"{self.name}: damaged at or after row {row_numbers[0]}") from error
        if not (finite := np.isfinite(x).all(axis=1)).all():
            row = row_numbers[int(finite.argmin())]
            raise ValueError(f"{self.name}: row {row} holds NaN, infinity or a value too large for float32")
        return normalized(x) if self.metric == "cosine" else x


def _open_npy(path: Path) -> VectorFile:
    try:
        rows = np.lib.format.open_memmap(path, mode="r")
    except OSError:
        raise
    except Exception as error:  # The header is Python source, so its parser fails in many ways.
        raise ValueError(f"{path}: cut off, or not a .npy file of numbers") from error
    return VectorFile(str(path), rows)


def _open_vecs(path: Path, dtype: str) -> VectorFile:
    """Each row is an int32 dimension followed by that many values."""
    size = path.stat().st_size
    d = int(np.fromfile(path, "<i4", count=1)[0]) if size >= 4 else 0
    row_bytes = 4 + d * np.dtype(dtype).itemsize
    if d < 1 or size % row_bytes:
        raise ValueError(f"{path}: cut off, or not a {path.suffix} file: {size} bytes are no whole rows of d={d}")
    raw = np.memmap(path, np.uint8, mode="r", shape=(size // row_bytes, row_bytes))
    return VectorFile(str(path), raw[:, 4:].view(dtype), row_lengths=raw[:, :4].view("<i4")[:, 0])


def _open_bin(path: Path, dtype: str) -> VectorFile:
    """Two uint32, the row count and the dimension, followed by all values."""
    size = path.stat().st_size
    n, d = np.fromfile(path, "<u4", count=2).tolist() if size >= 8 else (0, 0)
    if size != 8 + n * d * np.dtype(dtype).itemsize:
        raise ValueError(f"{path}: cut off, or not a {path.suffix} file: {size} bytes, but its header says {n} x {d}")
    return VectorFile(str(path), np.memmap(path, dtype, mode="r", offset=8, shape=(n, d)))


def _open_hdf5(path: Path) -> VectorFile:
    """The ann-benchmarks layout: data sets ``train``, ``test`` and ``neighbors``, and a ``distance`` attribute."""
    import h5py  # Slow to import, and only this format needs it.

    try:
        file = h5py.File(path, "r")
        train, test, neighbors = (
            file[key] if isinstance(file.get(key), h5py.Dataset) else None for key in ("train", "test", "neighbors")
        )
        distance = file.attrs.get("distance")
    except (OSError, KeyError, RuntimeError) as error:
        raise ValueError(f"{path}: cut off, or not an HDF5 file") from error
    if train is None:
        raise ValueError(f"{path}: no 'train' data set; expected the ann-benchmarks layout")

    metric = None
    if distance is not None:
        distance = distance.decode(errors="replace") if isinstance(distance, bytes) else str(distance)
        metric = _HDF5_METRICS.get(distance.lower())
        if metric is None:
            raise ValueError(f"{path}: distance {distance!r} is not one of {', '.join(_HDF5_METRICS)}")

    base = VectorFile(str(path), train, metric)
    if test is None:
        return base
    queries = VectorFile(f"{path} (test)", test, metric)
    if queries.d != base.d:
        raise ValueError(f"{path}: 'test' has {queries.d} dimensions, but 'train' has {base.d}")
    if neighbors is None:
        return replace(base, queries=queries)
    if neighbors.ndim != 2 or len(neighbors) != len(queries) or neighbors.dtype.kind not in "iu":
        raise ValueError(f"{path}: 'neighbors' must hold one row of integer ids for each row of 'test'")
    return replace(base, queries=queries, neighbors=neighbors)


_OPENERS: dict[str, Callable[[Path], VectorFile]] = {
    ".npy": _open_npy,
    ".fvecs": partial(_open_vecs, dtype="<f4"),
    ".bvecs": partial(_open_vecs, dtype="u1"),
    ".fbin": partial(_open_bin, dtype="<f4"),
    ".u8bin": partial(_open_bin, dtype="u1"),
    ".i8bin": partial(_open_bin, dtype="i1"),
    ".hdf5": _open_hdf5,
    ".h5": _open_hdf5,
}

SUFFIXES = tuple(_OPENERS)


def open_vectors(path: str | os.PathLike[str]) -> VectorFile:
    """Open a vector file by its suffix, reading only its header.

    Raises:
        ValueError: The file is missing, unreadable, empty, cut off, or not a 2-D array of numbers.
    """
    path = Path(path)
    try:
        size = path.stat().st_size
        if not path.is_file():
            raise ValueError(f"{path}: not a file")
        if path.suffix.lower() not in _OPENERS:
            raise ValueError(f"{path}: unknown format; the name must end in one of {', '.join(SUFFIXES)}")
        if size == 0:
            raise ValueError(f"{path}: the file is empty")
        return _OPENERS[path.suffix.lower()](path)
    except OSError as error:
        raise ValueError(f"{path}: {error.strerror or 'cannot be read'}") from error
