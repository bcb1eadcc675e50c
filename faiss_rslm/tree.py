"""Looks inside Faiss's wrappers."""

from typing import Any

import faiss

from faiss_rslm import _stock
from faiss_rslm._loader import native
from faiss_rslm.indexes import IndexIVFRslm, IndexRslm

# The fields by which each family of indexes holds others.
_FIELDS: dict[type, tuple[str, ...]] = {
    faiss.IndexIDMap: ("index",),
    faiss.IndexPreTransform: ("index",),
    faiss.IndexRowwiseMinMaxBase: ("index",),
    faiss.IndexRefine: ("base_index", "refine_index"),
    faiss.IndexIVF: ("quantizer",),
    faiss.IndexIVFIndependentQuantizer: ("quantizer", "index_ivf"),
    faiss.IndexHNSW: ("storage",),
    faiss.IndexNSG: ("storage",),
    faiss.IndexNNDescent: ("storage",),
}


def downcast_index(index: faiss.Index) -> Any:
    """Return a view of `index` as its real class, which may be `IndexIVFRslm` or `IndexRslm`."""
    if isinstance(index, (IndexIVFRslm, IndexRslm)):
        return index
    view: Any = _stock.downcast_index(index)
    if view is None:
        return None
    view = native.as_ivf(view) or native.as_flat(view) or view
    view.referenced_objects = [index]  # which may be the owner, and have no other name
    return view


def children(index: Any) -> list[Any]:
    """The indexes that a downcast index holds, downcast in turn."""
    if isinstance(index, _stock.untyped.ThreadedIndexBase):
        held = [index.at(i) for i in range(index.count())]
    else:
        held = [getattr(index, name) for kind, names in _FIELDS.items() if isinstance(index, kind) for name in names]
    return [downcast_index(child) for child in held if child is not None]


def holds_rslm(index: Any) -> bool:
    """Whether `index` is an Rslm index, or has one at any depth."""
    if not isinstance(index, faiss.Index):
        return False
    view = downcast_index(index)
    return isinstance(view, (IndexIVFRslm, IndexRslm)) or any(map(holds_rslm, children(view)))
