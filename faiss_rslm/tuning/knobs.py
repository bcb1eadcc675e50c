"""The search options of an index, wherever its wrappers keep them, and the work that a search does under them."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import faiss

from faiss_rslm._arrays import Ids, Vectors
from faiss_rslm._stock import untyped
from faiss_rslm.indexes import IndexIVFRslm, IndexRslm
from faiss_rslm.tree_quantizer import IndexTree
from faiss_rslm.tuning import graphs
from faiss_rslm.tuning.cost import Shape, search_cost, stage_bytes
from faiss_rslm.wrappers import children, downcast_index

_WIDEST_GRAPH_SEARCH = 1 << 13
_CODES_A_GRAPH_STEP = 200  # A step fetches some twenty codes at random, each at the cost of ten in a scan.


class Setting(NamedTuple):
    """`breadth` is `nprobe`, or a graph's `efSearch`. An index ignores what it does not have."""

    breadth: int = 1
    k_factor: float = 1
    margin: float = math.inf


def search_path(index: Any) -> Iterator[Any]:
    """`index` and the indexes to which it passes a query, down to those that scan."""
    yield (index := downcast_index(index))
    if isinstance(index, faiss.IndexIVFIndependentQuantizer):
        yield from search_path(index.index_ivf)
    elif not isinstance(index, (faiss.IndexIVF, faiss.IndexHNSW)):
        for child in children(index)[: 1 if isinstance(index, faiss.IndexRefine) else None]:
            yield from search_path(child)


def _stage_bytes(index: Any) -> list[int]:
    """The bytes of the code that is scanned, and of any that rescores."""
    if isinstance(index, faiss.IndexHNSW):
        return _stage_bytes(downcast_index(index.storage))
    if isinstance(index, (IndexIVFRslm, IndexRslm)) and "+" in index.codec:
        first = stage_bytes(index.d, index.codec.partition("+")[0].removeprefix("Rslm"))
        return [first, int(index.code_size) - first]
    return [int(getattr(index, "code_size", 4 * index.d))]


def shape_of(index: Any) -> Shape:
    path = list(search_path(index))
    core, lists = path[-1], [layer for layer in path if isinstance(layer, faiss.IndexIVF)]
    first, *second = _stage_bytes(core)
    second += [sum(_stage_bytes(downcast_index(it.refine_index))) for it in path if isinstance(it, faiss.IndexRefine)]
    nlist = max((layer.nlist for layer in lists), default=0)
    has_tree = any(isinstance(downcast_index(layer.quantizer), IndexTree) for layer in lists)
    lone, by_distance = "+R" in getattr(core, "codec", ""), getattr(core, "by_distance", False)
    return Shape(core.ntotal, core.d, nlist, has_tree, first, sum(second), 0, lone, by_distance)


class Knobs:
    def __init__(self, index: Any) -> None:
        self._index, path = index, list(search_path(index))
        self._lists = [layer for layer in path if isinstance(layer, faiss.IndexIVF)]
        self._graphs = [layer.hnsw for layer in path if isinstance(layer, faiss.IndexHNSW)]
        self._stoppers = [layer for layer in self._lists if hasattr(layer, "probe_margin")]
        refiners = [layer for layer in path if isinstance(layer, faiss.IndexRefine)]
        self._rescorers = refiners + [layer for layer in path if "+" in getattr(layer, "codec", "")]
        self._fields = [
            *((layer, "nprobe") for layer in self._lists),
            *((graph, "efSearch") for graph in self._graphs),
            *((layer, "k_factor") for layer in self._rescorers),
            *((layer, "probe_margin") for layer in self._stoppers),
        ]
        self._before = [getattr(owner, name) for owner, name in self._fields]

        self._shape = shape_of(index)
        nlist = self._shape.nlist
        self.widest = max(nlist, min(_WIDEST_GRAPH_SEARCH, index.ntotal) if self._graphs else 1)
        self.rescores, self.stops_early = bool(self._rescorers), bool(self._stoppers)

    def values(self, setting: Setting) -> dict[str, Any]:
        """Those parts of `setting` that the index has, under the names of its attributes."""
        names = {"nprobe": 0, "efSearch": 0, "k_factor": 1, "probe_margin": 2}
        return {name: setting[names[name]] for _, name in self._fields}

    def set(self, setting: Setting) -> None:
        values = self.values(setting)
        for owner, name in self._fields:
            setattr(owner, name, values[name])

    def restore(self) -> None:
        for (owner, name), value in zip(self._fields, self._before, strict=True):
            setattr(owner, name, value)

    def can_hide(self, rows: Ids) -> Any:
        """Which of these rows `search` can keep from leading straight to their neighbours; None if none would."""
        mask = graphs.can_hide(self._graphs[0], rows) if len(self._graphs) == 1 else None
        return mask if mask is not None and mask.any() else None

    def search(self, queries: Vectors, k: int, setting: Setting, hidden: Ids | None = None) -> tuple[Ids, float]:
        """The ids found, and the cost of a query. `hidden` has the row that each query is."""
        self.set(setting)
        counts = untyped.cvar.indexIVF_stats
        lists, scanned = counts.nlist, counts.ndis
        if hidden is None:
            found = self._index.search(queries, k)[1]
        else:
            found = graphs.search_hiding(self._index, self._graphs[0], queries, hidden, k)
        lists, scanned = (counts.nlist - lists) / len(queries), (counts.ndis - scanned) / len(queries)
        if self._graphs:
            scanned = _CODES_A_GRAPH_STEP * setting.breadth
        elif scanned <= 0:  # Not every index counts.
            lists, scanned = setting.breadth, self._index.ntotal * setting.breadth / self.widest
        return found, search_cost(self._shape, lists, scanned, min(k * setting.k_factor, scanned), setting.breadth)


def normalizes(index: Any) -> bool:
    """Whether the first thing that `index` does to a vector is to scale it to unit length."""
    for layer in search_path(index):
        if isinstance(layer, faiss.IndexPreTransform) and layer.chain.size():
            return getattr(faiss.downcast_VectorTransform(layer.chain.at(0)), "norm", None) == 2
        if isinstance(layer, faiss.IndexRefine):  # whose scores are the final ones
            return normalizes(layer.refine_index)
    return False
