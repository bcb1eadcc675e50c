"""The paper's test of a codec alone: rank each query's true top 500 by their reconstructions."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import faiss
import numpy as np

import faiss_rslm
from benchmarks.cache import cached_array, faiss_key
from benchmarks.corpus import Corpus
from faiss_rslm.evaluation import contenders, data
from faiss_rslm.evaluation.data import Ids
from faiss_rslm.vector_files import Vectors, normalized

_VECTORS_A_LIST = 100


def _round_trip(factory: str, x: Vectors, training: Vectors) -> Vectors:
    index: Any = faiss.index_factory(x.shape[1], factory)
    index.train(training)
    return np.asarray(index.sa_decode(index.sa_encode(x)))


def _turboquant(x: Vectors) -> Vectors:
    """Faiss's 4-bit TurboQuant expects rotated unit vectors, so keep each norm beside its code and restore it."""
    norms = np.linalg.norm(x, axis=1, keepdims=True)
    unit = normalized(x)
    return np.asarray(norms * normalized(_round_trip("RR,SQtqmse4", unit, unit[:1000])))


FAISS_CODECS: dict[str, Callable[[Vectors], Vectors]] = {
    "SQ8": lambda x: _round_trip("SQ8", x, x),
    "SQ4": lambda x: _round_trip("SQ4", x, x),
    "TurboQuant": _turboquant,
}


class Pool:
    """The vectors that are in some query's true top 500."""

    def __init__(self, corpus: Corpus) -> None:
        self._corpus = corpus
        # In order of id, so that a tie between reconstructions does not favour the true order.
        candidates = np.sort(corpus.dataset.truth, axis=1)
        self._ids, places = np.unique(candidates, return_inverse=True)
        self._places = places.reshape(candidates.shape)
        self._x = corpus.base[self._ids]

    @cached_property
    def _first_stage(self) -> Vectors:
        """Each vector's Euclidean centroid plus a 1-bit PQ code of its residual."""
        corpus = self._corpus
        factory = contenders.pq_factory(corpus.d, corpus.n // _VECTORS_A_LIST, 1, "x4np")

        def build() -> Vectors:
            index: Any = faiss.index_factory(corpus.d, factory, faiss.METRIC_L2)
            contenders.train(index, corpus.base, lambda n: contenders.train_centroids(corpus.base, n, faiss.METRIC_L2))
            return np.asarray(index.sa_decode(index.sa_encode(self._x)))

        return cached_array(corpus.folder, faiss_key(f"pool-{factory}"), build)

    def _ranking(self, reconstructions: Vectors) -> Ids:
        return self._ids[data.rank(reconstructions, self._corpus.queries, self._places, self._corpus.metric)]

    def by_rslm(self, token: str, relative: bool, projected: bool = True) -> Ids:
        """Each query's candidates, nearest first, when coded whole or ``relative`` to the first stage."""
        codec = faiss_rslm.RslmCodec(self._corpus.d, token, projected=projected)
        approx = self._first_stage if relative else None
        return self._ranking(codec.decode(codec.encode(self._x, approx), approx))

    def by_faiss(self, name: str, relative: bool) -> Ids:
        """The same for one of ``FAISS_CODECS``."""

        def build() -> Ids:
            approx = self._first_stage if relative else np.zeros_like(self._x[:1])
            return self._ranking(approx + FAISS_CODECS[name](self._x - approx))

        key = faiss_key(f"ranking-{name}-{'relative' if relative else 'whole'}")
        return cached_array(self._corpus.folder, key, build)
