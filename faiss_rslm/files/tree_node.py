"""How `IndexTree` is saved and rebuilt."""

from typing import Any

import faiss
import numpy as np

from faiss_rslm import _metrics
from faiss_rslm.container.fields import Fields
from faiss_rslm.container.sections import Section, Sections, array_section, read_array
from faiss_rslm.tree_quantizer import IndexTree

_METRIC_NAMES = {number: name for name, number in _metrics.SUPPORTED.items()}


def save(index: Any, sections: list[Section]) -> dict[str, Any]:
    ntotal, nparents, d = index.ntotal, index.nparents, index.d
    index._check_unchanged()
    if ntotal:
        arrays = np.empty((ntotal, d), "<f4"), np.empty((nparents, d), "<f4"), np.empty(ntotal, "<i8")
        index._get_tree(*map(faiss.swig_ptr, arrays))
        sections += map(array_section, arrays)
    metric = _METRIC_NAMES[index.metric_type]
    return {"d": d, "metric": metric, "ntotal": ntotal, "nparents": nparents, "breadth": index.breadth}


def load(fields: Fields, sections: Sections) -> Any:
    index: Any = IndexTree(fields.integer("d", 1, 65536), fields.choice("metric", _metrics.SUPPORTED))
    index.breadth = fields.real("breadth")
    ntotal = fields.integer("ntotal", 0, 2**31 - 1)
    nparents = fields.integer("nparents", min(1, ntotal), ntotal)
    if ntotal:
        centroids = read_array(sections, "<f4", ntotal * index.d, "tree's centroids")
        parents = read_array(sections, "<f4", nparents * index.d, "tree's parents")
        parent_of = read_array(sections, "<i8", ntotal, "parent of each centroid")
        index._set_tree(ntotal, faiss.swig_ptr(centroids), nparents, *map(faiss.swig_ptr, (parents, parent_of)))
    return index
