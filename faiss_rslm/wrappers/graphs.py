"""The links of an `IndexHNSW` without its vectors, in the same bytes under every Faiss release.

Before 1.15, Faiss reads and writes only the subclasses of `IndexHNSW`. The bytes of `IndexHNSWFlat` differ in nothing
but their tag, so there it stands in, at the price of a copy of the links.
"""

import io
from typing import Any

import faiss

from faiss_rslm import _stock

FAISS_SAVES_PLAIN_GRAPHS = not faiss.__version__.startswith("1.14.")
_PLAIN_TAG, _FLAT_TAG = b"IH00", b"IHNf"
_SAVED_FIELDS = ("d", "ntotal", "is_trained", "metric_type", "metric_arg", "hnsw")


def _copied(graph: Any, empty: Any) -> Any:
    for name in _SAVED_FIELDS:
        setattr(empty, name, getattr(graph, name))
    return empty


def write_graph(graph: Any, writer: Any) -> None:
    if FAISS_SAVES_PLAIN_GRAPHS or type(graph) is not faiss.IndexHNSW:
        _stock.write_index(graph, writer, faiss.IO_FLAG_SKIP_STORAGE)
        return
    data = _stock.serialize_index(_copied(graph, _stock.untyped.IndexHNSWFlat()), faiss.IO_FLAG_SKIP_STORAGE)
    writer.write_bytes(_PLAIN_TAG)
    writer.write_bytes(data[len(_FLAT_TAG) :].tobytes())


def read_graph(reader: Any) -> Any:
    if FAISS_SAVES_PLAIN_GRAPHS:
        return _stock.read_index(reader)
    tag = reader.read_bytes(len(_PLAIN_TAG))
    head = io.BytesIO(_FLAT_TAG if tag == _PLAIN_TAG else tag)
    graph: Any = _stock.read_index(_stock.untyped.PyCallbackIOReader(lambda n: head.read(n) or reader.read_bytes(n)))
    # One with vectors of its own is left as it is, for the caller to refuse.
    return _copied(graph, _stock.untyped.IndexHNSW(graph.d)) if tag == _PLAIN_TAG and graph.storage is None else graph
