"""The links of all vectors, as a section: list by list, 4 bytes each."""

from collections.abc import Iterator
from typing import Any

import faiss
import numpy as np

from faiss_rslm.container.fields import Fields
from faiss_rslm.container.lists import list_sizes, runs
from faiss_rslm.container.sections import Data, Section, Sections
from faiss_rslm.container.sources import Bytes

FEATURE = "links"
_MOST = 64


def save_count(index: Any, fields: dict[str, Any]) -> None:
    if index.links:
        fields["uses"].append(FEATURE)
        fields["links"] = index.links


def save_links(index: Any, sections: list[Section]) -> None:
    if not index.links:
        return
    spans = list_sizes(index.invlists) * 4 * index.links

    def pieces() -> Iterator[Bytes]:
        for first, last, length in runs(spans):
            if length:
                piece = np.empty(length, np.uint8)
                index._save_links(first, last - first, faiss.swig_ptr(piece))
                yield piece.data

    sections.append(Data(int(spans.sum()), pieces()))


def load_count(index: Any, fields: Fields) -> None:
    """For an index whose file has no lists."""
    if FEATURE in fields.features():
        index.links = fields.integer("links", 1, _MOST)


def load_links(index: Any, fields: Fields, sections: Sections) -> None:
    """After the lists and the copies."""
    if FEATURE not in fields.features():
        return
    count = fields.integer("links", 1, _MOST)
    spans = list_sizes(index.invlists) * 4 * count
    if sections.mapped:
        index._map_links(count, *sections.place(int(spans.sum()), "links"))
        return
    index._expect_links(count)
    with sections.stream(int(spans.sum()), "links") as source:
        for first, last, length in runs(spans):
            if length:
                piece = np.frombuffer(source.read(length), np.uint8)
                index._load_links(first, last - first, faiss.swig_ptr(piece))
