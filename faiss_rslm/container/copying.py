"""Hands the sections of one index straight to the builder of another, with no file between them."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import faiss

from faiss_rslm.container.sections import Data, FaissPart, Section
from faiss_rslm.container.sources import Source, from_pieces


class Copier:
    """The `Sections` of a live index."""

    complete = True
    mapped = False

    def __init__(self, sections: Sequence[Section]) -> None:
        self._sections = deque(sections)

    @contextmanager
    def stream(self, length: int, name: str) -> Iterator[Source]:
        section = self._sections.popleft()
        assert isinstance(section, Data) and section.length == length
        source = from_pieces(section.pieces)
        source.origin = section.origin
        yield source

    def place(self, length: int, name: str) -> tuple[int, int]:
        raise RuntimeError(f"the {name} of a copy lie in no file")

    def faiss_part(self, load: Callable[[Any], Any], name: str) -> Any:
        # A clone keeps what Faiss's files do not, such as how to train an OPQ matrix; but not all types have one.
        section = self._sections.popleft()
        assert isinstance(section, FaissPart)
        if section.clone:
            with suppress(RuntimeError):
                return section.clone()
        writer, reader = faiss.VectorIOWriter(), faiss.VectorIOReader()
        section.save(writer)
        reader.data.swap(writer.data)
        return load(reader)
