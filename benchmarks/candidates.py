"""Rslm's indexes that compete at equal recall, and the memory that is counted against them."""

from __future__ import annotations

import math
from typing import Any

import faiss

import faiss_rslm
from benchmarks import corpus, sweeps
from benchmarks.cache import cached, path_of
from benchmarks.faiss_indexes import FaissSearcher, filled
from benchmarks.options import Options
from faiss_rslm.evaluation import contenders

# The suite takes the fastest of a set's strings for each cell. None may take over 2d bytes a vector.
EQUAL_RECALL = {
    "glove100": ("IVF1024,Rslm28B+104B_spill", "IVF2048,Rslm28B+104B_spill"),
    "sift128": ("IVF1024,Rslm24B+132B_spill30", "IVF1024,Rslm28B+132B"),
    "text384": ("IVF512,Rslm36B+388B_spill", "IVF512,Rslm44B+388B_spill"),
    "text1536": ("IVF256,Rslm36B+1540B_spill", "IVF256,Rslm52B+1540B_spill", "IVF256,Rslm44B+1540B"),
    "token256": ("IVF128,Rslm2G+260B_spill", "IVF256,Rslm52B+260B_spill", "IVF512,Rslm2G+260B_spill"),
}

# The same for the codecs that meet Rslm2G's recall, on its lists.
AGAINST_RSLM2G = {
    "glove100": ("Rslm36B",),
    "sift128": ("Rslm36B", "Rslm44B"),
    "text384": ("Rslm76B", "Rslm84B", "Rslm100B"),
    "text1536": ("Rslm124B", "Rslm164B"),
    "token256": ("Rslm52B", "Rslm68B"),
}

_K_FACTORS = (1.5, 2, 3, 4, 6, 10)
_BLOCK = 32  # A list's first stage is stored in blocks of this many codes.
_ID_BYTES = 4
_PENALTY_BYTES = 4  # Under L2 only. With a B code, a second stage has one too.
_LINK_BYTES = 8  # From a spilled copy to the vector's own code.


def total_bytes(index: Any) -> float:
    """Memory a vector of an ``IndexIVFRslm``: codes, ids, penalties, padding, spilled copies, centroids and axes."""
    stages = index.codec.split("+")
    first = faiss_rslm.RslmCodec(index.d, stages[0]).code_size
    penalty, trained = _PENALTY_BYTES * (index.metric_type == faiss.METRIC_L2), "B" in index.codec
    second = index.code_size - first + penalty * (trained and len(stages) == 2)
    slots = sum(_BLOCK * math.ceil(index.get_list_size(number) / _BLOCK) for number in range(index.nlist))
    total: float = slots * (first + penalty + _ID_BYTES + second)
    if index.spill:
        total += (index.spill * index.ntotal + index.nlist * _BLOCK / 2) * (first + penalty + _LINK_BYTES)
    total += (17.5 if trained else 13.5) * index.nlist * index.d  # The centroids in all their forms, at most.
    total += 2 * len(index._training())
    return float(total / index.ntotal)


def build(name: str, factory: str) -> Any:
    """The IVF index of a factory string on a whole set, with the shared centroids if its quantizer is flat."""
    data = corpus.load(name)
    index = contenders.create(data.d, factory, data.metric)
    data = corpus.load(name, index.nlist)
    contenders.train(index, data.training_sample, lambda nlist: data.centroids)
    if isinstance(faiss.downcast_index(index.quantizer), faiss.IndexFlat):
        return filled(index, data).index
    index.add(data.base)
    return index


def entrant(name: str, factory: str, options: Options, early_stop: bool = True) -> sweeps.Entrant:
    """``build``'s index, ready to be swept. It and its recalls come from the cache only if ``options`` keep them."""
    folder, memo = corpus.load(name).folder / "rslm", None
    if options.keep:
        index = cached(folder, factory, lambda: build(name, factory), faiss_rslm.write_index, faiss_rslm.read_index)
        memo = path_of(folder, f"{factory}.json")
    else:
        index = build(name, factory)
    searcher = FaissSearcher(index)
    searcher.total_bytes = total_bytes(index)
    k_factors = _K_FACTORS if contenders.is_two_stage(index) else (None,)
    stops_early = early_stop
    return sweeps.Entrant(factory, searcher, sweeps.steps(1, index.nlist // 2), k_factors, stops_early, memo)
