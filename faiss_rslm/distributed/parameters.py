"""Turns the settings of a sharded index and the parameters of one call into what can be sent to the workers."""

import math
from typing import Any, NamedTuple

import faiss
import numpy as np
from numpy.typing import NDArray

from faiss_rslm.indexes import IVFRslmSearchParameters, as_cached

_IDS_AT_ONCE = 1 << 20


class Settings(NamedTuple):
    nprobe: int
    probe_margin: float
    k_factor: float

    def rounded(self) -> "Settings":
        """As an index holds them."""
        return Settings(int(self.nprobe), float(np.float32(self.probe_margin)), float(np.float32(self.k_factor)))


def resolved(own: Settings, recall: float, tuned: Settings | None, params: Any) -> dict[str, Any]:
    """The fields of `IVFRslmSearchParameters` that leave a shard nothing to decide, by cpp/search/target.h's rules."""
    if params is not None and not isinstance(params, faiss.SearchParametersIVF):
        if type(params) is not faiss.SearchParameters:
            raise TypeError(
                "params must be SearchParameters, SearchParametersIVF or IVFRslmSearchParameters,"
                f" not {type(params).__name__}"
            )
        params = None
    if params is not None and params.quantizer_params is not None:
        raise ValueError("quantizer_params cannot be sent to the workers")
    call = params if isinstance(params, IVFRslmSearchParameters) else IVFRslmSearchParameters()
    own, asked = own.rounded(), call.target_recall
    for value in (recall, 0 if math.isnan(asked) else asked):
        if not 0 <= value <= 1:
            raise ValueError(f"target_recall is a share from 0 to 1, as in 0.95; not {value}")
        if value and tuned is None:
            raise ValueError("target_recall needs a calibration, and the index that was built had none")
    if tuned and asked > 0:
        own = tuned
    wanted = asked if not math.isnan(asked) else recall if own == tuned else 0
    settings = Settings(
        params.nprobe if params is not None and not (wanted and params.nprobe == 1) else own.nprobe,
        own.probe_margin if math.isnan(call.probe_margin) else call.probe_margin,
        call.k_factor or own.k_factor,
    )
    budget = {name: getattr(params, name) for name in ("max_codes", "ensure_topk_full") if params is not None}
    return {**settings._asdict(), **budget, "target_recall": float(wanted) if settings == tuned else 0.0}


def passing_bits(selector: faiss.IDSelector, count: int) -> NDArray[np.uint8]:
    """The selector's answers for the ids below `count`, as `faiss.IDSelectorBitmap` takes them.

    No selector can be pickled, so it is asked here. An `IDSelectorCached` keeps the answers.
    """
    cached = as_cached(selector)
    kept = {} if cached is None else vars(cached).setdefault("_passing_bits", {})
    if count not in kept:
        firsts = range(0, count, _IDS_AT_ONCE)
        kept[count] = np.concatenate([_bits(selector, first, min(_IDS_AT_ONCE, count - first)) for first in firsts])
    return np.asarray(kept[count])


def _bits(selector: faiss.IDSelector, first: int, count: int) -> NDArray[np.uint8]:
    """A range search over points that all lie at its query is Faiss's own loop over a selector."""
    points, passes = np.zeros((count, 1), np.float32), np.zeros(count, bool)
    index = faiss.IndexIDMap(faiss.IndexFlatL2(1))
    index.add_with_ids(points, first + np.arange(count))
    passes[index.range_search(points[:1], 1, params=IVFRslmSearchParameters(sel=selector))[2] - first] = True
    return np.packbits(passes, bitorder="little")
