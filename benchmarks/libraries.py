"""The peers outside Faiss. Each raises ``ImportError`` if its package is missing."""

from __future__ import annotations

import math
from importlib import import_module
from importlib.metadata import version
from pathlib import Path
from typing import Any

import faiss
import numpy as np

from benchmarks.cache import cached, cached_index, path_of
from benchmarks.corpus import Corpus
from benchmarks.searcher import SINGLE, Call, Searcher
from faiss_rslm.evaluation import timing
from faiss_rslm.evaluation.data import Ids
from faiss_rslm.vector_files import Vectors

PACKAGES = ("rabitqlib", "scann", "pyglass-portable", "lorann")
_SCANN_SAMPLE = 250_000
_GLASS_TRIAL_BREADTH = 32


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
        ids: Ids = self._index.search(queries, call.k, call.effort, num_threads=1)[0]
        return ids

    def one_by_one(self, queries: Vectors, call: Call) -> None:
        for query in queries[:, None]:
            self._index.search(query, call.k, call.effort, num_threads=1)


def anisotropic_threshold(d: int) -> float:
    """The threshold that weighs parallel error in ``d`` dimensions as ScaNN's advised 0.2 does in 100."""
    weight = 99 * 0.2**2 / (1 - 0.2**2)
    return math.sqrt(weight / (d - 1 + weight))


class Scann(Searcher):
    """ScaNN at 2 bits a dimension with float reordering, and with SOAR under inner product, which SOAR requires."""

    def __init__(self, corpus: Corpus, leaves: int) -> None:
        scann = import_module("scann").scann_ops_pybind
        spills = corpus.metric == faiss.METRIC_INNER_PRODUCT

        def build() -> Any:
            builder = scann.builder(corpus.base, 30, "dot_product" if spills else "squared_l2")
            builder.set_n_training_threads(faiss.omp_get_max_threads())
            soar = {"spherical": True, "soar_lambda": 1.5, "overretrieve_factor": 1.5} if spills else {}
            sample = min(corpus.n, _SCANN_SAMPLE)
            builder = builder.tree(leaves, leaves // 16, training_sample_size=sample, quantize_centroids=True, **soar)
            # The threshold is an inner product, so it must grow with the vectors.
            length = float(np.median(np.linalg.norm(corpus.base[:sample], axis=1)))
            threshold = length * anisotropic_threshold(corpus.d) if spills else math.nan
            return builder.score_ah(2, anisotropic_quantization_threshold=threshold).reorder(100).build()

        def save(index: Any, path: str) -> None:
            Path(path).mkdir()
            index.serialize(path, relative_path=True)

        key = f"scann-{version('scann')}-{leaves}"
        self._index, self.build_seconds = cached_index(corpus.folder, key, build, save, scann.load_searcher)
        # Its files hold the codes unpacked, so count them: the floats, and a code and an id in each list.
        self.total_bytes = 4 * corpus.d + (1 + spills) * (math.ceil(corpus.d / 4) + 4)

    @staticmethod
    def _arguments(call: Call) -> tuple[int, int, int]:
        return call.k, round(call.k * (call.k_factor or 1)), call.effort

    def batch(self, queries: Vectors, call: Call) -> Ids:
        return np.asarray(self._index.search_batched(queries, *self._arguments(call))[0], np.int64)

    def one_by_one(self, queries: Vectors, call: Call) -> None:
        k, reordered, leaves = self._arguments(call)
        for query in queries:
            self._index.search(query, k, reordered, leaves)


class SymphonyQG(Searcher):
    """RaBitQ-Library's graph, with its defaults."""

    def __init__(self, corpus: Corpus) -> None:
        index_type = import_module("rabitqlib").SymqgIndex

        def build() -> Any:
            metric = "l2" if corpus.ranks_as_l2 else "ip"
            index = index_type(corpus.d, max_degree=32, ef_construction=200, metric=metric, seed=0)
            index.add(corpus.base)
            return index

        key = f"rabitqlib-{version('rabitqlib')}-symphonyqg"
        self._index, self.build_seconds = cached_index(corpus.folder, key, build, index_type.save, index_type.load)
        self.total_bytes = path_of(corpus.folder, key).stat().st_size / corpus.n

    def batch(self, queries: Vectors, call: Call) -> Ids:
        ids: Ids = self._index.search(queries, call.k, call.effort)[0]
        return ids

    def one_by_one(self, queries: Vectors, call: Call) -> None:
        k, breadth = call.k, call.effort
        for query in queries[:, None]:
            self._index.search(query, k, breadth)


class Glass(Searcher):
    """Glass's HNSW, walked by uniform scalar codes of ``bits`` a dimension and refined by half floats."""

    def __init__(self, corpus: Corpus, bits: int) -> None:
        glass, metric = import_module("glass"), "L2" if corpus.ranks_as_l2 else "IP"

        def build() -> Any:
            glass.set_num_threads(faiss.omp_get_max_threads())
            return glass.Index("HNSW", metric, "FP32", R=48, L=200).build(corpus.base)

        key = f"glass-{version('pyglass-portable')}"
        graph, self.build_seconds = cached_index(corpus.folder, key, build, glass.Graph.save, glass.Graph)
        self._index = glass.Searcher(graph, corpus.base, metric, f"SQ{bits}U", "FP16")
        self._is_optimized = False
        self.total_bytes = path_of(corpus.folder, key).stat().st_size / corpus.n + corpus.d * (2 + bits / 8)

    def _prepare(self, call: Call) -> int:
        """Return the results to ask for. Glass refines few more than those, so short codes gain from asking for more."""
        count = round(call.k * (call.k_factor or 1))
        self._index.set_ef(max(call.effort, count))
        return count

    def batch(self, queries: Vectors, call: Call) -> Ids:
        return np.asarray(self._index.batch_search(queries, self._prepare(call), 1)[0][:, : call.k], np.int64)

    def one_by_one(self, queries: Vectors, call: Call) -> None:
        count = self._prepare(call)
        for query in queries:
            self._index.search(query, count)

    def job(self, queries: Vectors, call: Call, mode: str = SINGLE, longest_turn: float = math.inf) -> timing.Job:
        if not self._is_optimized:  # Glass times some ways of prefetching, and keeps the best. That takes seconds.
            self._index.set_ef(_GLASS_TRIAL_BREADTH)
            self._index.optimize(1)
            self._is_optimized = True
        return super().job(queries, call, mode, longest_turn)


class Lorann(Searcher):
    """LoRANN with the sizes that its documentation advises. Its models learn from the set's sample of queries."""

    def __init__(self, corpus: Corpus, clusters: int) -> None:
        index_type = import_module("lorann").LorannIndex

        def build() -> Any:
            index = index_type(corpus.base, clusters, global_dim=128 if corpus.d >= 200 else None)
            index.build(n_threads=faiss.omp_get_max_threads(), training_queries=corpus.sample)
            return index

        key = f"lorann-{version('lorann')}-{clusters}-{corpus.queries_key}"
        self._index, self.build_seconds = cached_index(corpus.folder, key, build, index_type.save, index_type.load)
        self.total_bytes = path_of(corpus.folder, key).stat().st_size / corpus.n

    def batch(self, queries: Vectors, call: Call) -> Ids:
        reranked = round(call.k * (call.k_factor or 1))
        return np.asarray(self._index.search(queries, call.k, call.effort, reranked, n_threads=1), np.int64)

    def one_by_one(self, queries: Vectors, call: Call) -> None:
        k, clusters, reranked = call.k, call.effort, round(call.k * (call.k_factor or 1))
        for query in queries:
            self._index.search(query, k, clusters, reranked)
