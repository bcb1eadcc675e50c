"""Two-dimensional arrays that are not in memory: each gives the rows that it is asked for, as float32."""

from __future__ import annotations

import tempfile
import weakref
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from faiss_rslm._arrays import Ids, Vectors


def as_float32(values: Any) -> Vectors:
    """A value beyond float32 becomes infinite, and is reported with the NaNs."""
    with np.errstate(over="ignore", invalid="ignore"):
        return np.asarray(values, dtype=np.float32)


def as_key(numbers: Ids) -> slice | Ids:
    """Distinct, ascending row numbers, as a slice if they have no gap: HDF5 reads that far faster."""
    first, last = int(numbers[0]), int(numbers[-1])
    return slice(first, last + 1) if last - first + 1 == len(numbers) else numbers


class Rows:
    """Indexed by a slice, or by distinct row numbers in ascending order."""

    dtype = np.dtype(np.float32)

    def __init__(self, n: int, d: int) -> None:
        self.shape = (int(n), int(d))

    def __getitem__(self, key: slice | Ids) -> Vectors:
        return self.take(np.arange(*key.indices(self.shape[0])) if isinstance(key, slice) else key)

    def take(self, numbers: Ids) -> Vectors:
        raise NotImplementedError

    def place(self, row: int) -> str | None:
        """The file and row that a message should name, where they are not the source's own."""
        return None


class Stacked(Rows):
    """Parts of the given `sizes`, one below another. `read(part, numbers)` gives rows of one of them."""

    def __init__(self, sizes: Sequence[int], d: int, read: Callable[[int, Ids], Any]) -> None:
        self._starts, self._read = np.cumsum([0, *sizes]), read
        super().__init__(self._starts[-1], d)

    def locate(self, row: int) -> tuple[int, int]:
        """The part that holds `row`, and the row's number in it."""
        part = int(np.searchsorted(self._starts, row, side="right")) - 1
        return part, int(row - self._starts[part])

    def take(self, numbers: Ids) -> Vectors:
        x = np.empty((len(numbers), self.shape[1]), np.float32)
        bounds = np.searchsorted(numbers, self._starts)
        for part in np.flatnonzero(np.diff(bounds)).tolist():
            wanted = slice(bounds[part], bounds[part + 1])
            x[wanted] = as_float32(self._read(part, numbers[wanted] - self._starts[part]))
        return x


class Streamed(Stacked):
    """Parts that can only be read from their start: `batches(part)` yields the rows of one.

    A read goes on from where the last one ended if it can, so a pass in order decodes each row once.
    """

    def __init__(self, sizes: Sequence[int], d: int, batches: Callable[[int], Iterator[Vectors]]) -> None:
        super().__init__(sizes, d, _Cursor(batches, d).read)


class _Cursor:
    def __init__(self, batches: Callable[[int], Iterator[Vectors]], d: int) -> None:
        self._batches, self._d = batches, d
        self._at: tuple[int, int, Vectors, Iterator[Vectors]] | None = None

    def read(self, part: int, numbers: Ids) -> Vectors:
        at, self._at = self._at, None  # After an error, the next read starts afresh.
        if at is None or at[0] != part or at[1] > numbers[0]:
            at = (part, 0, np.empty((0, self._d), np.float32), self._batches(part))
        _, first, batch, rest = at
        x = np.empty((len(numbers), self._d), np.float32)
        while True:
            begin, end = np.searchsorted(numbers, [first, first + len(batch)])
            x[begin:end] = batch[numbers[begin:end] - first]
            if end == len(numbers):
                self._at = (part, first, batch, rest)
                return x
            first, following = first + len(batch), next(rest, None)
            if following is None:
                raise OSError("fewer rows than the header says")
            batch = following


class Spool:
    """A nameless temporary file for what is slow to decode, so that only the first pass over it pays for that."""

    def __init__(self) -> None:
        self._file: Any = None

    def keep(self, pieces: Iterable[Any]) -> Callable[[], NDArray[np.uint8]]:
        """Store the bytes of `pieces`, and return a function that maps them."""
        if self._file is None:
            self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115 - closed with this object
            weakref.finalize(self, self._file.close)
        start = self._file.seek(0, 2)
        for piece in pieces:
            left = memoryview(piece).cast("B")
            try:
                while left:
                    left = left[self._file.write(left) :]
            except OSError as error:
                hint = f"in {tempfile.gettempdir()}, where the decoded vectors go; set TMPDIR to another folder"
                raise OSError(error.errno, f"{error.strerror} {hint}") from None
        size = self._file.tell() - start
        return lambda: np.memmap(self._file, np.uint8, "r", start, size) if size else np.empty(0, np.uint8)


class Spooled(Rows):
    """Rows in a `Spool`. They are mapped only while they are read, as each mapping takes a file descriptor."""

    def __init__(self, n: int, d: int, array: Callable[[], Any]) -> None:
        super().__init__(n, d)
        self._array = array

    def take(self, numbers: Ids) -> Vectors:
        return as_float32(self._array()[numbers])
