"""Searches a graph for vectors that are nodes of it, as if they were not.

A node links to its own neighbours, so a query that reaches itself is handed its answer.
"""

from __future__ import annotations

import warnings
from typing import Any

import faiss
import numpy as np

from faiss_rslm._arrays import Ids, Vectors

_NODES_FOR_EACH_HIDDEN = 200


def _view(vector: Any) -> Any:
    return faiss.rev_swig_ptr(vector.data(), vector.size())


def can_hide(graph: Any, nodes: Ids) -> Any:
    """Which of `nodes` are in the lowest level alone. A search may have to start from any other."""
    if not getattr(graph.neighbors, "is_owned", True):
        warnings.warn("a mapped graph finds its own vectors too easily: give queries to tune it by", stacklevel=2)
        return np.zeros(len(nodes), bool)
    return _view(graph.levels)[nodes] == 1


def search_hiding(index: Any, graph: Any, queries: Vectors, nodes: Ids, k: int) -> Ids:
    """Cut the links that lead out of each query's node while it is searched for, a few nodes at a time."""
    links, starts = _view(graph.neighbors), _view(graph.offsets)[nodes].astype(np.int64)
    step, found = max(1, index.ntotal // _NODES_FOR_EACH_HIDDEN), []
    for first in range(0, len(nodes), step):
        places = starts[first : first + step]
        kept = links[places]
        try:
            links[places] = -1  # which ends a node's list
            found.append(index.search(queries[first : first + step], k)[1])
        finally:
            links[places] = kept
    return np.concatenate(found)
