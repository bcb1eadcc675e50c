"""The index classes, as Python sees them. Their methods are those of their Faiss base classes.

`faiss_rslm.files` teaches them to be pickled and copied.
"""

import operator
from typing import TYPE_CHECKING, Any

import faiss

from faiss_rslm._calls import CheckedCalls, CheckedIVFCalls
from faiss_rslm._loader import native
from faiss_rslm.tree_quantizer import IndexTree

if TYPE_CHECKING:
    from faiss import Index as _FlatBase
    from faiss import IndexIVF as _IVFBase
    from faiss import IVFSearchParameters as _ParametersBase
else:
    _ParametersBase = native.IVFRslmSearchParameters

    class _FlatBase(CheckedCalls, native.IndexRslm):
        pass

    class _IVFBase(CheckedIVFCalls, native.IndexIVFRslm):
        pass


class IndexIVFRslm(_IVFBase):
    """An inverted-file index of Rslm codes, such as "Rslm2G", or "Rslm1G+2G" for two stages.

    `codec` may end in "_spill" or "_spill30", which sets `spill`. A B code, such as "Rslm48B", needs `train`.
    For the paper's codecs only the centroids are trained. With a quantizer that already holds `nlist` centroids,
    `add` then works at once; `train` leaves them alone, and learns just the scale of each, which raises recall under
    inner product.

    Attributes:
        k_factor: A second stage rescores the best `k * k_factor` vectors of the first.
        projected: Whether G codes are made by projection on the centroid (the default), or by the paper's rule.
        probe_margin: A query stops before `nprobe` lists once the next list's centroid is this far behind. Larger
            probes more; the default, infinity, probes all `nprobe`.
    """

    k_factor: float
    projected: bool
    probe_margin: float

    def __init__(self, quantizer: faiss.Index, d: int, nlist: int, codec: str, metric: int = faiss.METRIC_L2) -> None:
        native.IndexIVFRslm.__init__(self, quantizer, operator.index(d), operator.index(nlist), codec, metric)
        self.referenced_objects = [quantizer]

    @property
    def codec(self) -> str:
        return str(native.IndexIVFRslm._token(self))

    @property
    def spill(self) -> float:
        """The share of the vectors, from 0 to 1, that can also be found through a second list.

        It can be set at any time. An empty index needs `train` afterwards, unless the share is 0 or 1.
        """
        return float(f"{native.IndexIVFRslm._spill(self):.7g}")

    @spill.setter
    def spill(self, share: float) -> None:
        native.IndexIVFRslm._set_spill(self, float(share))

    def get_InvertedListScanner(self, store_pairs: bool = False, sel: Any = None, params: Any = None) -> Any:
        """Return a `RslmInvertedListScanner`, which scores row-major codes and may outlive the index."""
        scanner = native.IndexIVFRslm._scanner(self, store_pairs, sel)
        scanner.referenced_objects = [sel]
        return scanner


class IndexRslm(_FlatBase):
    """A flat index of whole vectors as Rslm codes. Only a B code needs training.

    Attributes:
        k_factor: A second stage rescores the best `k * k_factor` vectors of the first.
        projected: As in `IndexIVFRslm`. Only a second stage has anything to project on.
    """

    k_factor: float
    projected: bool

    def __init__(self, d: int, codec: str, metric: int = faiss.METRIC_L2) -> None:
        native.IndexRslm.__init__(self, operator.index(d), codec, metric)

    @property
    def codec(self) -> str:
        return str(native.IndexRslm._token(self))

    @property
    def code_size(self) -> int:
        return int(self.sa_code_size())

    @property
    def row_major(self) -> bool:
        """Whether codes lie one after another, which suits a graph or a refiner, or in blocks, which suit `search`."""
        return bool(native.IndexRslm._is_row_major(self))

    @row_major.setter
    def row_major(self, value: bool) -> None:
        native.IndexRslm._set_row_major(self, bool(value))


RslmInvertedListScanner = native.RslmInvertedListScanner


class IVFRslmSearchParameters(_ParametersBase):
    """`faiss.SearchParametersIVF` with a `k_factor` and a `probe_margin` for one call.

    Their defaults, 0 and NaN, take the index's.
    """

    k_factor: float
    probe_margin: float

    def __init__(self, **fields: Any) -> None:
        native.IVFRslmSearchParameters.__init__(self)
        for name, value in fields.items():
            if not hasattr(self, name):
                raise TypeError(f"IVFRslmSearchParameters has no field {name!r}")
            setattr(self, name, value)


#: Our index classes, each with the cast that finds one behind a `faiss.Index`.
CASTS: dict[type, Any] = {IndexIVFRslm: native.as_ivf, IndexRslm: native.as_flat, IndexTree: native.as_tree}
OURS = tuple(CASTS)

# From here on, objects that C++ returns are of the classes above.
native._native.IndexIVFRslm_swigregister(IndexIVFRslm)
native._native.IndexRslm_swigregister(IndexRslm)
