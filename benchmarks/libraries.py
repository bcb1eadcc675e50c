"""The peers outside Faiss. Each raises ``ImportError`` if its package is missing."""

from __future__ import annotations

import math
import os
from collections.abc import Callable
from importlib import import_module
from importlib.metadata import version
from pathlib import Path
from typing import Any

import faiss
import numpy as np

from benchmarks.cache import cached, path_of
from benchmarks.corpus import Corpus
from benchmarks.searcher import Call, Searcher
from faiss_rslm.evaluation import contenders
from faiss_rslm.evaluation.data import Ids
from faiss_rslm.vector_files import Vectors

PACKAGES = ("rabitqlib", "scann", "turbovec")
_SCANN_SAMPLE = 250_000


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


class _ScannSearcher(Searcher):
    """A ScaNN index, made by ``configure`` from ScaNN's builder. It trains its own lists."""

    def __init__(self, corpus: Corpus, key: str, configure: Callable[[Any, float], Any]) -> None:
        scann = import_module("scann").scann_ops_pybind
        inner_product = corpus.metric == faiss.METRIC_INNER_PRODUCT

        def build() -> Any:
            builder = scann.builder(corpus.base, 30, "dot_product" if inner_product else "squared_l2")
            builder.set_n_training_threads(faiss.omp_get_max_threads())
            return configure(builder, anisotropic_threshold(corpus.d) if inner_product else math.nan).build()

        def save(index: Any, path: str) -> None:
            Path(path).mkdir()
            index.serialize(path, relative_path=True)

        self._index = cached(corpus.folder, f"scann-{version('scann')}-{key}", build, save, scann.load_searcher)

    @staticmethod
    def _arguments(call: Call) -> tuple[int, int, int]:
        return call.k, round(call.k * call.k_factor) if call.k_factor else -1, call.nprobe

    def batch(self, queries: Vectors, call: Call) -> Ids:
        return np.asarray(self._index.search_batched(queries, *self._arguments(call))[0], np.int64)

    def one_by_one(self, queries: Vectors, call: Call) -> None:
        k, reordered, nprobe = self._arguments(call)
        for query in queries:
            self._index.search(query, k, reordered, nprobe)


class Scann(_ScannSearcher):
    """ScaNN's tree and 16-entry asymmetric hashing, without float reordering."""

    def __init__(self, corpus: Corpus, bits: int) -> None:
        def configure(builder: Any, threshold: float) -> Any:
            builder = builder.tree(corpus.nlist, corpus.nprobe, training_sample_size=min(corpus.n, _SCANN_SAMPLE))
            return builder.score_ah(4 // bits, anisotropic_quantization_threshold=threshold)

        super().__init__(corpus, f"{corpus.nlist}-{bits}", configure)
        self.code_bytes = math.ceil(corpus.d * bits / 8)


class ScannReordering(_ScannSearcher):
    """ScaNN at 2 bits a dimension with float reordering, and with SOAR under inner product, which SOAR requires."""

    def __init__(self, corpus: Corpus, leaves: int) -> None:
        spills = corpus.metric == faiss.METRIC_INNER_PRODUCT
        soar = {"spherical": True, "soar_lambda": 1.5, "overretrieve_factor": 1.5} if spills else {}

        def configure(builder: Any, threshold: float) -> Any:
            sample = min(corpus.n, _SCANN_SAMPLE)
            builder = builder.tree(leaves, leaves // 16, training_sample_size=sample, quantize_centroids=True, **soar)
            return builder.score_ah(2, anisotropic_quantization_threshold=threshold).reorder(100)

        super().__init__(corpus, f"{leaves}-reordering", configure)
        # Its files hold the codes unpacked, so count them: the floats, and a code and an id in each list.
        self.total_bytes = 4 * corpus.d + (1 + spills) * (math.ceil(corpus.d / 4) + 4)


class SymphonyQG(Searcher):
    """RaBitQ-Library's graph, with its defaults. L2 serves all sets, as those under inner product are unit vectors."""

    def __init__(self, corpus: Corpus) -> None:
        index_type = import_module("rabitqlib").SymqgIndex

        def build() -> Any:
            index = index_type(corpus.d, max_degree=32, ef_construction=200, metric="l2", seed=0)
            index.add(corpus.base)
            return index

        key = f"rabitqlib-{version('rabitqlib')}-symphonyqg"
        self._index = cached(corpus.folder, key, build, index_type.save, index_type.load)
        self.total_bytes = path_of(corpus.folder, key).stat().st_size / corpus.n

    def batch(self, queries: Vectors, call: Call) -> Ids:
        ids: Ids = self._index.search(queries, call.k, call.nprobe)[0]
        return ids

    def one_by_one(self, queries: Vectors, call: Call) -> None:
        k, breadth = call.k, call.nprobe
        for query in queries[:, None]:
            self._index.search(query, k, breadth)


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
