"""What every reader is given, and what it returns."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from faiss_rslm._arrays import Ids, Vectors
from faiss_rslm._escaping import printable
from faiss_rslm.readers.rows import Rows, Spool, as_float32, as_key

CHUNK_BYTES = 32 << 20

NOT_FINITE = "NaN, infinity or a value too large for float32"
SKIP_HINT = "--skip-bad-rows leaves such rows out"


class NoVectors(ValueError):
    """A sound file of no rows, which is no fault in one shard of many."""


@dataclass(frozen=True)
class Options:
    """What the user asked for, as in `open_vectors`. `ids` is always a column here."""

    column: str | None = None
    ids: str | None = None
    skip_bad_rows: bool = False
    is_shard: bool = False
    spool: Spool = field(default_factory=Spool)


def warn(message: str) -> None:
    warnings.warn(printable(message), stacklevel=2)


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
        rows: The values as stored: a memory map, an HDF5 data set, or the like.
        metric: ``"l2"``, ``"ip"`` or ``"cosine"`` if the file names one. Under ``"cosine"`` rows are read at unit
            length, ready for an inner-product index.
        queries: The file's own queries, if it has any.
        neighbors: The file's own ground truth for ``queries``, nearest first.
        row_lengths: The dimension that each row declares, in formats that repeat it.
        ids: An integer for each row, unless the ids are the row numbers.
        paths: The files that were opened.
        skipped: How many bad rows were left out.
        centroids: Those of the IVF index that the vectors come from.
        lossy: The class of the index that the vectors come from, if it only holds approximations of them.
        transforms: Those of that index which cannot be undone, such as PCA. The rows have been through them.
        index: That index.
        column: The array or the columns that the vectors come from, in a format that has several.
        learn: A sample of queries to tune by, if the file has one apart from ``queries``.
    """

    name: str
    rows: Any
    metric: str | None = None
    queries: VectorFile | None = None
    neighbors: Any = None
    row_lengths: Any = None
    ids: Ids | None = None
    paths: tuple[Path, ...] = ()
    skipped: int = 0
    centroids: Vectors | None = None
    lossy: str | None = None
    transforms: tuple[Any, ...] = ()
    index: Any = None
    column: str | None = None
    learn: VectorFile | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "name", printable(self.name))
        shape, dtype = self.rows.shape, self.rows.dtype
        if dtype.kind not in "fiub":
            raise ValueError(f"{self.name}: expected real numbers, found values of type {dtype}")
        if shape is None or len(shape) != 2:
            raise ValueError(f"{self.name}: expected a 2-D array with one vector a row, found shape {shape}")
        if 0 in shape:
            raise (ValueError if shape[0] else NoVectors)(f"{self.name}: holds no vectors (shape {shape})")
        if self.ids is not None and len(self.ids) != shape[0]:
            raise ValueError(f"{self.name}: has {shape[0]:,} vectors, but there are {len(self.ids):,} ids")

    def __len__(self) -> int:
        return int(self.rows.shape[0])

    @property
    def d(self) -> int:
        """The number of dimensions."""
        return int(self.rows.shape[1])

    def read(self, start: int = 0, stop: int | None = None) -> Vectors:
        """Return rows ``start`` to ``stop``, with the bounds of a slice; by default, all of them."""
        return self.take(np.arange(*slice(start, stop).indices(len(self))))

    def chunks(self, rows: int | None = None) -> Iterator[Vectors]:
        """Yield the whole file in order, ``rows`` at a time; by default, about ``CHUNK_BYTES`` at a time."""
        step = self.chunk_rows if rows is None else rows
        if step < 1:
            raise ValueError(f"a chunk must have at least one row, not {step}")
        for start in range(0, len(self), step):
            yield self.read(start, start + step)

    def sample(self, count: int, seed: int = 0) -> Vectors:
        """Return ``count`` distinct rows drawn at random, in file order; all rows if the file has no more."""
        if count >= len(self):
            return self.read()
        return self.take(np.sort(np.random.default_rng(seed).choice(len(self), count, replace=False)))

    def take(self, numbers: Ids) -> Vectors:
        """Return the rows with these numbers, which are distinct and ascending."""
        x = np.empty((len(numbers), self.d), np.float32)
        for done in range(0, len(numbers), self.chunk_rows):
            part = numbers[done : done + self.chunk_rows]
            rows = self.unchecked(part)
            if not (finite := np.isfinite(rows).all(axis=1)).all():
                hint = f"; {SKIP_HINT}" if self.paths else ""
                raise ValueError(f"{self.place(part[finite.argmin()])} holds {NOT_FINITE}{hint}")
            x[done : done + len(part)] = normalized(rows) if self.metric == "cosine" else rows
        return x

    def ids_of(self, numbers: Ids) -> Ids:
        """The ids of the rows with these numbers."""
        return numbers if self.ids is None else np.asarray(self.ids[numbers])

    def check_queries(self, queries: VectorFile) -> None:
        """Raise ``ValueError`` unless ``queries`` are of the dimension that ``as_rows`` takes."""
        if queries.d != (d := self.transforms[0].d_in if self.transforms else self.d):
            raise ValueError(f"{queries.name}: has {queries.d} dimensions, but {self.name} has {d}")

    def as_rows(self, queries: Vectors) -> Vectors:
        """``queries``, transformed and scaled as the rows are."""
        for transform in self.transforms:
            queries = transform.apply(queries)
        return normalized(queries) if self.metric == "cosine" else queries

    @property
    def chunk_rows(self) -> int:
        """The rows in ``CHUNK_BYTES``."""
        return max(1, CHUNK_BYTES // (4 * self.d))

    def place(self, row: int) -> str:
        """The file and the row in it, for a message."""
        return (isinstance(self.rows, Rows) and self.rows.place(row)) or f"{self.name}: row {row}"

    def unchecked(self, numbers: Ids) -> Vectors:
        """As ``take``, but neither scaled nor sure to be finite, and perhaps a view of the file."""
        key = as_key(numbers)
        if self.row_lengths is not None and (wrong := self.row_lengths[key] != self.d).any():
            row = numbers[wrong.argmax()]
            raise ValueError(f"{self.place(row)} declares {self.row_lengths[row]} dimensions, not {self.d}")
        try:
            return as_float32(self.rows[key])
        except OSError as error:
            raise ValueError(f"{self.name}: damaged at or after row {numbers[0]}") from error


class _Kept(Rows):
    """The rows of `file` without those in `gaps`."""

    def __init__(self, file: VectorFile, gaps: Ids) -> None:
        super().__init__(len(file) - len(gaps), file.d)
        self._file, self._kept_before = file, gaps - np.arange(len(gaps))

    def originals(self, numbers: Any) -> Any:
        return numbers + np.searchsorted(self._kept_before, numbers, side="right")

    def take(self, numbers: Ids) -> Vectors:
        return self._file.unchecked(self.originals(numbers))

    def place(self, row: int) -> str:
        return self._file.place(self.originals(row))


def without_bad_rows(file: VectorFile) -> VectorFile:
    """Leave out the rows that are not finite, at the cost of a pass. The others keep their ids."""
    found = []
    for start in range(0, len(file), file.chunk_rows):
        numbers = np.arange(start, min(start + file.chunk_rows, len(file)))
        found.append(numbers[~np.isfinite(file.unchecked(numbers)).all(axis=1)])
    gaps = np.concatenate(found)
    if len(gaps) == 0:
        return file
    if len(gaps) == len(file):
        raise ValueError(f"{file.name}: every row holds {NOT_FINITE}")
    rows = _Kept(file, gaps)
    ids = file.ids_of(rows.originals(np.arange(rows.shape[0])))
    return replace(file, rows=rows, ids=ids, skipped=len(gaps), row_lengths=None, neighbors=None)
