"""The stretches of bytes that an index is saved as, and what a reader of them offers."""

from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from faiss_rslm import _stock
from faiss_rslm.container.sources import PIECE, Bytes, Source

Write = Callable[[Bytes], Any]


@dataclass
class Data:
    """Bytes in a layout of ours. The pieces can be gone through once, and each is valid until the next."""

    length: int
    pieces: Iterable[Bytes]
    origin: Any = None  #: what the bytes are made from, if a copy can take that as it is

    def emit(self, write: Write) -> None:
        for piece in self.pieces:
            write(piece)


@dataclass
class FaissPart:
    """An object in Faiss's own format: `save` writes it to an IOWriter, and `clone` copies it."""

    save: Callable[[Any], None]
    clone: Callable[[], Any] | None = None

    @property
    def length(self) -> int:
        lengths: list[int] = []
        self.emit(lambda piece: lengths.append(len(piece)))
        return sum(lengths)

    def emit(self, write: Write) -> None:
        self.save(_stock.untyped.PyCallbackIOWriter(write, PIECE))


Section = Data | FaissPart


def as_bytes(array: NDArray[Any]) -> memoryview:
    return array.reshape(-1).view(np.uint8).data


def array_section(array: NDArray[Any]) -> Data:
    data = as_bytes(array)
    return Data(len(data), (data[at : at + PIECE] for at in range(0, len(data), PIECE)))


class Sections(Protocol):
    """Hands out sections in order. Each call names the length that the header implies, and fails on another."""

    #: Whether the bytes are known to be there, so that memory may be set aside before they are read.
    complete: bool
    #: Whether codes are to be left in the file.
    mapped: bool

    def stream(self, length: int, name: str) -> AbstractContextManager[Source]:
        """The next section, to be read to its end. Damage is reported on the way out."""

    def place(self, length: int, name: str) -> tuple[int, int]:
        """Pass over the next section, and return its file's descriptor and its offset there."""

    def faiss_part(self, load: Callable[[Any], Any], name: str) -> Any:
        """What `load` makes of an IOReader over the next section."""


def read_array(sections: Sections, dtype: str, count: int, name: str) -> NDArray[Any]:
    length = count * np.dtype(dtype).itemsize
    with sections.stream(length, name) as source:
        data = source.read(length)
    return np.frombuffer(data, dtype)
