"""Indexes of a given factory string on a corpus. Faiss's are kept on disk; Rslm's are built anew in every run."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import faiss

import faiss_rslm
from benchmarks.cache import cached, cached_index, faiss_key, path_of
from benchmarks.corpus import Corpus
from benchmarks.searcher import Call, Searcher
from faiss_rslm.evaluation import contenders
from faiss_rslm.evaluation.data import Ids
from faiss_rslm.vector_files import Vectors

_EF_CONSTRUCTION = 100
_OPQ_SAMPLE, _OPQ_ITERATIONS = 20_000, 15


class FaissSearcher(Searcher):
    """Any ``faiss.Index``, Rslm's included."""

    def __init__(self, index: Any) -> None:
        self.index = index
        self.code_bytes = contenders.code_bytes(index)
        self._ivf = contenders.ivf_of(index)

    def _prepare(self, call: Call) -> Any:
        """Apply the settings, and return the parameters that a selector needs."""
        params: Any = faiss.SearchParameters()
        if self._ivf is not None:
            params = faiss.SearchParametersIVF()
            self._ivf.nprobe = params.nprobe = call.effort
        elif isinstance(self.index, faiss.IndexHNSW):
            params = faiss.SearchParametersHNSW()
            self.index.hnsw.efSearch = params.efSearch = call.effort
        params.sel = call.selector
        if isinstance(self.index, faiss.IndexRefine):
            self.index.k_factor = call.k_factor
            params = faiss.IndexRefineSearchParameters(k_factor=call.k_factor, base_index_params=params)
        return None if call.selector is None else params

    def batch(self, queries: Vectors, call: Call) -> Ids:
        ids: Ids = self.index.search(queries, call.k, params=self._prepare(call))[1]
        return ids

    def one_by_one(self, queries: Vectors, call: Call) -> None:
        params = self._prepare(call)
        for query in queries[:, None]:
            self.index.search(query, call.k, params=params)


def rslm(corpus: Corpus, codec: str) -> FaissSearcher:
    """An ``IndexIVFRslm`` on the shared centroids. The lists are known, which saves most of the time of ``add``."""
    quantizer = faiss.IndexFlat(corpus.d, corpus.metric)
    quantizer.add(corpus.centroids)
    index: Any = faiss_rslm.IndexIVFRslm(quantizer, corpus.d, corpus.nlist, codec, corpus.metric)
    index.train(corpus.training_sample)
    index.add_core(corpus.n, faiss.swig_ptr(corpus.base), None, faiss.swig_ptr(corpus.lists))
    return FaissSearcher(index)


def flat(corpus: Corpus) -> FaissSearcher:
    index = faiss.IndexFlat(corpus.d, corpus.metric)
    index.add(corpus.base)
    return FaissSearcher(index)


def _kept(corpus: Corpus, key: str, build: Callable[[], Any]) -> FaissSearcher:
    index, seconds = cached_index(corpus.folder, faiss_key(key), build, faiss.write_index, faiss.read_index)
    searcher = FaissSearcher(index)
    searcher.build_seconds = seconds
    searcher.total_bytes = path_of(corpus.folder, faiss_key(key)).stat().st_size / corpus.n
    return searcher


def stock(corpus: Corpus, factory: str) -> FaissSearcher:
    """One of Faiss's own indexes, on the shared centroids."""

    def build() -> Any:
        index = faiss.index_factory(corpus.d, factory, corpus.metric)
        contenders.train(index, corpus.training_sample, lambda nlist: corpus.centroids)
        index.add(corpus.base)
        return index

    return _kept(corpus, factory, build)


def hnsw(corpus: Corpus) -> FaissSearcher:
    """Faiss's graph over the floats, built with a wider search than its default of 40."""

    def build() -> Any:
        index: Any = faiss.IndexHNSWFlat(corpus.d, 32, corpus.metric)
        index.hnsw.efConstruction = _EF_CONSTRUCTION
        index.add(corpus.base)
        return index

    return _kept(corpus, f"HNSW32-{_EF_CONSTRUCTION}", build)


def opq(corpus: Corpus, size: int) -> list[FaissSearcher]:
    """``OPQ,IVF,PQ`` in ``size`` bytes, with lists of its own: under L2, and under inner product if the set has it.

    The sets under inner product are unit vectors, so both metrics have the same neighbours.
    """
    factory = contenders.opq_factory(corpus.d, corpus.nlist, size)

    def rotation() -> Any:
        index: Any = faiss.index_factory(corpus.d, factory)
        matrix = faiss.downcast_VectorTransform(index.chain.at(0))
        contenders.train_opq(matrix, contenders.sample(corpus.base, _OPQ_SAMPLE), _OPQ_ITERATIONS)
        return index

    def build(metric: int) -> Any:
        key = faiss_key(f"{factory}-rotation")
        rotating: Any = cached(corpus.folder, key, rotation, faiss.write_index, faiss.read_index)
        matrix = faiss.downcast_VectorTransform(rotating.chain.at(0))
        ivf = faiss.index_factory(matrix.d_out, factory.partition(",")[2], metric)
        x = matrix.apply(corpus.base)
        contenders.train(ivf, x, partial(contenders.train_centroids, x, metric=metric))
        index: Any = faiss.IndexPreTransform(matrix, ivf)
        index.add(corpus.base)
        return faiss.clone_index(index)  # ``rotating`` owns the matrix.

    metrics = sorted({faiss.METRIC_L2, corpus.metric})
    return [_kept(corpus, f"{factory}-metric{metric}", partial(build, metric)) for metric in metrics]
