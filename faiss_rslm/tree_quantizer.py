"""The two-level coarse quantizer, as Python sees it."""

import operator
from typing import TYPE_CHECKING

import faiss

from faiss_rslm._calls import CheckedCalls
from faiss_rslm._loader import native

if TYPE_CHECKING:
    from faiss import Index as _Base
else:

    class _Base(CheckedCalls, native.IndexTree):
        pass


class IndexTree(_Base):
    """Centroids under parents: the quantizer of "IVF65536_Tree,Rslm2G". A search scans the nearest parents' children.

    An `IndexIVFRslm` trains it level by level. It takes centroids by `add` too, and then groups all of them anew.
    """

    def __init__(self, d: int, metric: int = faiss.METRIC_L2) -> None:
        native.IndexTree.__init__(self, operator.index(d), metric)

    @property
    def breadth(self) -> float:
        """Multiplies the centroids that are scanned, by `add` and `search` of the IVF index too. 1 at first."""
        return float(native.IndexTree._breadth(self))

    @breadth.setter
    def breadth(self, value: float) -> None:
        native.IndexTree._set_breadth(self, float(value))

    @property
    def nparents(self) -> int:
        return int(native.IndexTree._parent_count(self))


native._native.IndexTree_swigregister(IndexTree)
