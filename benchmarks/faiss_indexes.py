"""Rslm's and Faiss's own indexes on a corpus. Faiss's are kept on disk; Rslm's are built anew in every run."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache, partial
from typing import Any, cast

import faiss
import numpy as np
from numpy.typing import NDArray

import faiss_rslm
from benchmarks.cache import cached_faiss_index, faiss_key, path_of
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
        if self._ivf is not None:
            self._ivf.nprobe = call.nprobe
        if hasattr(self._ivf, "probe_margin"):
            self._ivf.probe_margin = call.margin
        if isinstance(self.index, faiss.IndexHNSW):
            self.index.hnsw.efSearch = call.nprobe
        if call.k_factor is not None:
            contenders.set_k_factor(self.index, call.k_factor)
        if call.selector is None:
            return None
        params: Any = faiss.SearchParametersIVF()
        if math.isfinite(call.margin):
            params = faiss_rslm.IVFRslmSearchParameters(probe_margin=call.margin)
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


def refill(index: Any, x: Vectors, count: int) -> None:
    index.reset()
    index.add(x[:count])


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


def _kept(corpus: Corpus, key: str, build: Callable[[], Any]) -> FaissSearcher:
    searcher = FaissSearcher(cached_faiss_index(corpus.folder, key, build))
    searcher.total_bytes = path_of(corpus.folder, faiss_key(key)).stat().st_size / corpus.n
    return searcher


def stock(corpus: Corpus, factory: str) -> FaissSearcher:
    """One of Faiss's own indexes, on the shared centroids."""

    def build() -> Any:
        index = _trained(corpus, factory)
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
        rotating = cached_faiss_index(corpus.folder, f"{factory}-rotation", rotation)
        matrix = faiss.downcast_VectorTransform(rotating.chain.at(0))
        ivf = faiss.index_factory(matrix.d_out, factory.partition(",")[2], metric)
        x = matrix.apply(corpus.base)
        contenders.train(ivf, x, partial(contenders.train_centroids, x, metric=metric))
        index: Any = faiss.IndexPreTransform(matrix, ivf)
        index.add(corpus.base)
        return faiss.clone_index(index)  # ``rotating`` owns the matrix.

    metrics = sorted({faiss.METRIC_L2, corpus.metric})
    return [_kept(corpus, f"{factory}-metric{metric}", partial(build, metric)) for metric in metrics]


def selector_of(passes: NDArray[np.bool_]) -> Any:
    bitmap = np.packbits(passes, bitorder="little")
    return cast(Any, faiss).IDSelectorBitmap(bitmap)  # Faiss's type stubs lack this form, which keeps the array alive.
