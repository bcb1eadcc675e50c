"""Where the bytes of a file come from. No source reads ahead, so other data may follow an index."""

import os
from collections.abc import Callable, Iterable, Iterator

from faiss_rslm.container.errors import FormatError

PIECE = 1 << 20

Bytes = bytes | bytearray | memoryview


class Source:
    """Bytes in order, from a function that returns at most as many as it is asked for, and none at the end."""

    #: How many bytes there are in all, if that is known. Such a source can also be read from any `position`.
    size: int | None = None
    #: A file that can be mapped, and where in it `position` 0 lies.
    descriptor: int | None = None
    start = 0
    #: The live object that the bytes would be made from, for a copy that can do without them.
    origin: object = None

    def __init__(self, fetch: Callable[[int], Bytes]) -> None:
        self._fetch = fetch
        self.position = 0

    def read_some(self, count: int) -> bytes:
        """Return `count` bytes, or fewer at the end. Memory is taken as they arrive, not on the word of `count`."""
        pieces = []
        while count > 0 and len(piece := self._fetch(min(count, PIECE))):
            pieces.append(piece)
            self.position += len(piece)
            count -= len(piece)
        return b"".join(pieces)

    def read(self, count: int) -> bytes:
        data = self.read_some(count)
        if len(data) < count:
            raise FormatError(f"the file is cut off after {self.position} bytes")
        return data


def from_file(descriptor: int, start: int = 0) -> Source:
    source: Source = _Seekable(lambda at, count: os.pread(descriptor, count, start + at))
    source.size, source.descriptor, source.start = os.fstat(descriptor).st_size - start, descriptor, start
    return source


def from_memory(data: memoryview) -> Source:
    source = _Seekable(lambda at, count: data[at : at + count])
    source.size = len(data)
    return source


def from_pieces(pieces: Iterable[Bytes]) -> Source:
    return Source(_Pieces(iter(pieces)))


def resumed(head: bytes, fetch: Callable[[int], Bytes]) -> Source:
    """A stream whose first bytes, `head`, have been taken from it already."""
    taken = _Pieces(iter([head]))
    return Source(lambda count: taken(count) or fetch(count))


class _Seekable(Source):
    def __init__(self, fetch_at: Callable[[int, int], Bytes]) -> None:
        self._fetch_at = fetch_at
        self.position = 0

    def _fetch(self, count: int) -> Bytes:  # type: ignore[override]
        return self._fetch_at(self.position, count)


class _Pieces:
    def __init__(self, pieces: Iterator[Bytes]) -> None:
        self._pieces = pieces
        self._rest = memoryview(b"")

    def __call__(self, count: int) -> bytes:
        while not self._rest:
            if (piece := next(self._pieces, None)) is None:
                return b""
            self._rest = memoryview(piece)
        head, self._rest = self._rest[:count], self._rest[count:]
        return bytes(head)  # a copy, as the piece may be valid only until the next is asked for
