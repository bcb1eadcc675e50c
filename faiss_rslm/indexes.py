"""The index classes, as Python sees them. Their methods are those of their Faiss base classes.

`faiss_rslm.files` teaches them to be pickled and copied.
"""

import operator
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import faiss
from numpy.typing import ArrayLike

from faiss_rslm import _stock, _warping
from faiss_rslm._calls import CheckedCalls, CheckedIVFCalls
from faiss_rslm._loader import native
from faiss_rslm.tree_quantizer import IndexTree

if TYPE_CHECKING:
    from faiss import IDSelector as _SelectorBase
    from faiss import Index as _FlatBase
    from faiss import IndexIVF as _IVFBase
    from faiss import IVFSearchParameters as _ParametersBase
else:
    _ParametersBase, _SelectorBase = native.IVFRslmSearchParameters, native.IDSelectorCached

    class _FlatBase(CheckedCalls, native.IndexRslm):
        pass

    class _IVFBase(CheckedIVFCalls, native.IndexIVFRslm):
        pass


class _Guarded:
    """What both classes have."""

    _guarded: Any

    @property
    def target_recall(self) -> float:
        """The recall for which each search sets its own effort, or 0 for none. It needs `tune` to have run.

        It governs only while `nprobe`, `probe_margin` and `k_factor` are as `tune` left them.
        """
        return float(f"{self._guarded().target_recall():.7g}")

    @target_recall.setter
    def target_recall(self, recall: float) -> None:
        self._guarded().set_target_recall(float(recall))

    @contextmanager
    def _turn(self) -> Iterator[None]:
        """Meanwhile other threads' changes wait, and their searches go on."""
        guarded = self._guarded()
        guarded.begin_turn()
        try:
            yield
        finally:
            guarded.end_turn()


class IndexIVFRslm(_Guarded, _IVFBase):
    """An inverted-file index of Rslm codes, such as "Rslm2G", or "Rslm1G+2G" for two stages.

    `codec` may end in "_spill" or "_spill30", which sets `spill`, and then in "_links" or "_links8", which sets
    `links`. A B code, such as "Rslm48B", needs `train`.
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

    @property
    def links(self) -> int:
        """How many links, from 0 to 64, each vector keeps to near vectors in other lists. It can be set at any time."""
        return int(native.IndexIVFRslm._links(self))

    @links.setter
    def links(self, count: int) -> None:
        native.IndexIVFRslm._set_links(self, operator.index(count))

    @property
    def by_distance(self) -> bool:
        """Under inner product: whether a vector goes to the nearest centroid, as "_Near" asks. Set it before `train`."""
        return bool(native.IndexIVFRslm._by_distance(self))

    @by_distance.setter
    def by_distance(self, value: bool) -> None:
        if bool(value) != self.by_distance:
            native.IndexIVFRslm._set_assignment(self, bool(value), 0, None, None)

    def train_queries(self, queries: ArrayLike) -> None:
        """Shape the lists and the B codes by a sample of queries. Call it before `train`, under inner product.

        Lists then go `by_distance`. Errors are kept small in the directions in which the queries are long.
        """
        if self.metric_type != faiss.METRIC_INNER_PRODUCT:
            raise RuntimeError("train_queries is for inner product: under L2 it has nothing to shape")
        if self.ntotal:
            raise RuntimeError("train_queries comes before train, and this index holds vectors already")
        _warping.apply(self, _warping.warp_of(queries, self.d))

    def make_direct_map(self, new_maintain_direct_map: bool = True) -> None:
        kinds = _stock.untyped.DirectMap
        self.set_direct_map_type(kinds.Array if new_maintain_direct_map else kinds.NoMap)

    def get_InvertedListScanner(self, store_pairs: bool = False, sel: Any = None, params: Any = None) -> Any:
        """Return a `RslmInvertedListScanner`, which scores row-major codes and may outlive the index."""
        scanner = native.IndexIVFRslm._scanner(self, store_pairs, sel)
        scanner.referenced_objects = [sel]
        return scanner


class IndexRslm(_Guarded, _FlatBase):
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
    """`faiss.SearchParametersIVF` with a `k_factor`, a `probe_margin` and a `target_recall` for one call.

    Their defaults, 0, NaN and NaN, take the index's. A flat index takes these parameters too.
    """

    k_factor: float
    probe_margin: float
    target_recall: float

    def __init__(self, **fields: Any) -> None:
        native.IVFRslmSearchParameters.__init__(self)
        for name, value in fields.items():
            if not hasattr(self, name):
                raise TypeError(f"IVFRslmSearchParameters has no field {name!r}")
            setattr(self, name, value)


class IDSelectorCached(_SelectorBase):
    """Stands for a selector whose answers never change, and that is used again, such as a tenant's.

    Our indexes remember which of their entries it passes, in a bit each. Any other index just asks it.
    """

    def __init__(self, selector: faiss.IDSelector) -> None:
        if not isinstance(selector, faiss.IDSelector):
            raise TypeError(f"IDSelectorCached takes a faiss.IDSelector, not {type(selector).__name__}")
        native.IDSelectorCached.__init__(self, selector)
        self.referenced_objects = [selector]
        _CACHED[int(self.this)] = self  # type: ignore[attr-defined]


_CACHED: weakref.WeakValueDictionary[int, IDSelectorCached] = weakref.WeakValueDictionary()


def as_cached(selector: Any) -> IDSelectorCached | None:
    """The `IDSelectorCached` behind a selector, which the `sel` of search parameters shows only as the base class."""
    return _CACHED.get(int(selector.this))


#: Our index classes, each with the cast that finds one behind a `faiss.Index`.
CASTS: dict[type, Any] = {IndexIVFRslm: native.as_ivf, IndexRslm: native.as_flat, IndexTree: native.as_tree}
OURS = tuple(CASTS)

# From here on, objects that C++ returns are of the classes above.
native._native.IndexIVFRslm_swigregister(IndexIVFRslm)
native._native.IndexRslm_swigregister(IndexRslm)
