"""How each of Faiss's wrappers is walked, built, saved and guarded. A new wrapper is a new row."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import faiss

from faiss_rslm import _stock
from faiss_rslm.wrappers import saving
from faiss_rslm.wrappers.owning import refined, wrap
from faiss_rslm.wrappers.saving import Format

#: Where a word stands in a factory string, before or after the description of the index that it wraps.
Place = Literal["first", "last", "either end"]


@dataclass(frozen=True)
class Wrapper:
    """One class, and those of its subclasses that have no row.

    Attributes:
        parts: The attributes that hold indexes, by their names in a file's header, in the order of their sections.
            None for a class that holds any number, which `count` and `at` give.
        format: How it is saved. Without one, it cannot be while it has Rslm inside.
        word: What calls for it in a factory string. Graphs, transforms and IVF have a grammar of their own.
        build: Makes one of `kind` that owns the parts that it is given.
        filled_last: A part that gets a batch after another has taken it, so that the batch must be checked first.
    """

    kind: type
    parts: dict[str, str] | None
    format: Format | None = None
    word: str | None = None
    place: Place | None = None
    build: Callable[..., Any] = wrap
    filled_last: str | None = None

    def around(self, *parts: Any) -> Any:
        return self.build(self.kind, *parts)

    def held(self, index: Any) -> list[Any]:
        if self.parts is None:
            return [index.at(i) for i in range(index.count())]
        return [part for name in self.parts.values() if (part := getattr(index, name)) is not None]


_ONE, _STORAGE = {"index": "index"}, {"storage": "storage"}
_REFINED = {"base": "base_index", "refiner": "refine_index"}

WRAPPERS = (
    Wrapper(faiss.IndexIDMap2, _ONE, saving.ID_MAP, "IDMap2", "either end"),
    Wrapper(faiss.IndexIDMap, _ONE, saving.ID_MAP, "IDMap", "either end"),
    Wrapper(faiss.IndexRefine, _REFINED, saving.REFINE, "Refine", "last", refined, "refine_index"),
    Wrapper(faiss.IndexRefineFlat, _REFINED, saving.REFINE, "RFlat", "last", refined, "refine_index"),
    Wrapper(faiss.IndexRefinePanorama, _REFINED, saving.REFINE, "RefinePanorama", "last", refined, "refine_index"),
    Wrapper(faiss.IndexRowwiseMinMax, _ONE, saving.PLAIN, "MinMax", "first"),
    Wrapper(faiss.IndexRowwiseMinMaxFP16, _ONE, saving.PLAIN, "MinMaxFP16", "first"),
    Wrapper(faiss.IndexRowwiseMinMaxBase, _ONE),
    Wrapper(faiss.IndexPreTransform, _ONE, saving.TRANSFORMS),
    Wrapper(faiss.IndexHNSW, _STORAGE, saving.GRAPH),
    Wrapper(faiss.IndexIVFIndependentQuantizer, {"quantizer": "quantizer", "index": "index_ivf"}, saving.INDEPENDENT),
    Wrapper(faiss.IndexIVF, {"quantizer": "quantizer"}),
    Wrapper(faiss.IndexNSG, _STORAGE),
    Wrapper(faiss.IndexNNDescent, _STORAGE),
    Wrapper(_stock.untyped.ThreadedIndexBase, None),
)

_BY_KIND = {row.kind: row for row in WRAPPERS}


def wrapper_of(index: Any) -> Wrapper | None:
    """The row of a downcast index's class, or of its nearest base class that has one."""
    return next((_BY_KIND[kind] for kind in type(index).__mro__ if kind in _BY_KIND), None)


def words(place: Place) -> dict[str, Wrapper]:
    """The wrappers that a factory string can call for at `place`, by their words."""
    return {row.word: row for row in WRAPPERS if row.word and row.place == place}
