"""The peers outside Faiss. Each raises ``ImportError`` if its package is missing."""

from __future__ import annotations

import math
import os
from importlib import import_module
from importlib.metadata import version
from pathlib import Path
from typing import Any

import faiss
import numpy as np

from benchmarks.cache import cached
from benchmarks.corpus import Corpus
from benchmarks.searcher import Call, Searcher
from faiss_rslm.evaluation import contenders
from faiss_rslm.evaluation.data import Ids
from faiss_rslm.vector_files import Vectors

PACKAGES = ("rabitqlib", "scann", "turbovec")


class Rabitqlib(Searcher):
    """RaBitQ-Library's IVF index on the shared centroids, with its default routing and accuracy."""

    def __init__(self, corpus: Corpus, bits: int) -> None:
        index_type = import_module("rabitqlib").IvfIndex

        def build() -> Any:
            metric = "l2" if corpus.metric == faiss.METRIC_L2 else "ip"
            index = index_type(corpus.d, corpus.nlist, nbits=bits, metric=metric, seed=0)
            index.set_centroids(corpus.centroids)
            index.add(corpus.base, cluster_ids=corpus.lists)
            return index

        key = f"rabitqlib-{version('rabitqlib')}-{corpus.nlist}-{bits}"
        self._index = cached(corpus.folder, key, build, index_type.save, index_type.load)

    def batch(self, queries: Vectors, call: Call) -> Ids:
        ids: Ids = self._index.search(queries, call.k, call.nprobe, num_threads=1)[0]
        return ids

    def one_by_one(self, queries: Vectors, call: Call) -> None:
        for query in queries[:, None]:
            self._index.search(query, call.k, call.nprobe, num_threads=1)


def anisotropic_threshold(d: int) -> float:
    """The threshold that weighs parallel error in ``d`` dimensions as ScaNN's advised 0.2 does in 100."""
    weight = 99 * 0.2**2 / (1 - 0.2**2)
    return math.sqrt(weight / (d - 1 + weight))


class Scann(Searcher):
    """ScaNN's tree and 16-entry asymmetric hashing, without float reordering. It trains its own partitions."""

    def __init__(self, corpus: Corpus, bits: int) -> None:
        scann = import_module("scann").scann_ops_pybind
        inner_product = corpus.metric == faiss.METRIC_INNER_PRODUCT

        def build() -> Any:
            threshold = anisotropic_threshold(corpus.d) if inner_product else math.nan
            return (
                scann.builder(corpus.base, 30, "dot_product" if inner_product else "squared_l2")
                .tree(corpus.nlist, corpus.nprobe, training_sample_size=min(corpus.n, 250_000))
                .score_ah(4 // bits, anisotropic_quantization_threshold=threshold)
                .build()
            )

        def save(index: Any, path: str) -> None:
            Path(path).mkdir()
            index.serialize(path, relative_path=True)

        key = f"scann-{version('scann')}-{corpus.nlist}-{bits}"
        self._index = cached(corpus.folder, key, build, save, scann.load_searcher)
        self.code_bytes = math.ceil(corpus.d * bits / 8)

    def batch(self, queries: Vectors, call: Call) -> Ids:
        return np.asarray(self._index.search_batched(queries, call.k, leaves_to_search=call.nprobe)[0], np.int64)

    def one_by_one(self, queries: Vectors, call: Call) -> None:
        for query in queries:
            self._index.search(query, call.k, leaves_to_search=call.nprobe)


class Turbovec(Searcher):
    """turbovec's flat inner-product index, calibrated and prepared as its documentation advises."""

    def __init__(self, x: Vectors, bits: int, folder: Path | None = None) -> None:
        os.environ["RAYON_NUM_THREADS"] = "1"  # Its thread pool reads this once, at first use.
        index_type = import_module("turbovec").TurboQuantIndex

        def build() -> Any:
            index = index_type(dim=x.shape[1], bit_width=bits)
            index.calibrate(contenders.sample(x, 4096))
            index.add(x)
            return index

        key = f"turbovec-{version('turbovec')}-{bits}"
        self._index = cached(folder, key, build, index_type.write, index_type.load) if folder else build()
        self._index.prepare()

    def batch(self, queries: Vectors, call: Call) -> Ids:
        ids: Ids = self._index.search(queries, call.k)[1]
        return ids

    def one_by_one(self, queries: Vectors, call: Call) -> None:
        for query in queries[:, None]:
            self._index.search(query, call.k)
