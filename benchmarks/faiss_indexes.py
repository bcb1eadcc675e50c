"""Rslm's and Faiss's own indexes on a corpus. Faiss's are kept on disk; Rslm's are built anew in every run."""

from __future__ import annotations

from functools import cache
from typing import Any

import faiss

import faiss_rslm
from benchmarks.cache import cached_faiss_index
from benchmarks.corpus import Corpus
from benchmarks.searcher import Call, Searcher
from faiss_rslm.evaluation import contenders
from faiss_rslm.evaluation.data import Ids
from faiss_rslm.vector_files import Vectors


class FaissSearcher(Searcher):
    """Any ``faiss.Index``, Rslm's included."""

    def __init__(self, index: Any) -> None:
        self.index = index
        self.code_bytes = contenders.code_bytes(index)
        self._ivf = contenders.ivf_of(index)

    def _prepare(self, call: Call) -> Any:
        if self._ivf is not None:
            self._ivf.nprobe = call.nprobe
        if call.k_factor is not None:
            contenders.set_k_factor(self.index, call.k_factor)
        if call.selector is None:
            return None
        params = faiss.SearchParametersIVF()
        params.nprobe, params.sel = call.nprobe, call.selector
        return params

    def batch(self, queries: Vectors, call: Call) -> Ids:
        ids: Ids = self.index.search(queries, call.k, params=self._prepare(call))[1]
        return ids

    def one_by_one(self, queries: Vectors, call: Call) -> None:
        params = self._prepare(call)
        for query in queries[:, None]:
            self.index.search(query, call.k, params=params)


def empty_rslm(corpus: Corpus, codec: str, projected: bool = True) -> Any:
    """A trained ``IndexIVFRslm`` on the shared centroids, without vectors."""
    quantizer = faiss.IndexFlat(corpus.d, corpus.metric)
    quantizer.add(corpus.centroids)
    index = faiss_rslm.IndexIVFRslm(quantizer, corpus.d, corpus.nlist, codec, corpus.metric)
    index.projected = projected
    index.train(corpus.training_sample)
    return index


def filled(ivf: Any, corpus: Corpus) -> FaissSearcher:
    """Add the corpus to an empty IVF index. The lists are known, which saves most of the time of ``add``."""
    ivf.add_core(corpus.n, faiss.swig_ptr(corpus.base), None, faiss.swig_ptr(corpus.lists))
    return FaissSearcher(ivf)


@cache
def rslm(corpus: Corpus, codec: str, projected: bool = True) -> FaissSearcher:
    return filled(empty_rslm(corpus, codec, projected), corpus)


def flat_rslm(x: Vectors, codec: str, metric: int) -> FaissSearcher:
    index = faiss_rslm.IndexRslm(x.shape[1], codec, metric)
    index.add(x)
    return FaissSearcher(index)


def default_k_factor(d: int, codec: str) -> float:
    return faiss_rslm.IndexRslm(d, codec).k_factor


def _trained(corpus: Corpus, factory: str) -> Any:
    index = faiss.index_factory(corpus.d, factory, corpus.metric)
    contenders.train(index, corpus.training_sample, lambda nlist: corpus.centroids)
    return index


def empty_stock(corpus: Corpus, factory: str) -> Any:
    """One of Faiss's own indexes, trained and without vectors."""
    return cached_faiss_index(corpus.folder, f"{factory}-empty", lambda: _trained(corpus, factory))


def stock(corpus: Corpus, factory: str) -> FaissSearcher:
    """One of Faiss's own indexes, on the shared centroids."""

    def build() -> Any:
        index = _trained(corpus, factory)
        index.add(corpus.base)
        return index

    return FaissSearcher(cached_faiss_index(corpus.folder, factory, build))
