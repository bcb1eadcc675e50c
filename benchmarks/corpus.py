"""A real set with what every index on it shares: ground truth, centroids and each vector's list."""

from __future__ import annotations

import zlib
from functools import cached_property

import faiss
import numpy as np
from numpy.typing import NDArray

from benchmarks import sources
from benchmarks.cache import cached_array
from faiss_rslm.evaluation import contenders, data
from faiss_rslm.evaluation.data import Dataset, Ids
from faiss_rslm.vector_files import Vectors

QUERIES = 500
TOPICS = 20
_TRUTH_DEPTH = 1000
_VECTORS_A_LIST = 64
_FEWEST_CLUSTERED = 65_536
_SAME_VECTORS = {"ask384": "text384"}


def _checksum(x: Vectors) -> str:
    return f"{zlib.crc32(x[:QUERIES].tobytes()):08x}"


class Corpus:
    """The first ``limit`` vectors of a set, by default all, in ``nlist`` lists.

    ``queries`` are those that are timed: the first of ``all_queries``. Where queries are unlike the vectors,
    ``sample`` has others of their kind, from which an index may learn.
    """

    def __init__(self, name: str, limit: int | None = None, nlist: int | None = None) -> None:
        self.name = name
        self.base, self.all_queries, self.sample = sources.load(name, limit)
        self.queries = self.all_queries[:QUERIES]
        self.n, self.d = self.base.shape
        self.metric = faiss.METRIC_L2 if name in sources.UNDER_L2 else faiss.METRIC_INNER_PRODUCT
        self.nlist = nlist or contenders.default_nlist(self.n)
        # The checksums keep a set that was made anew from meeting the old one's results.
        self.folder = sources.FOLDER / "cache" / f"{_SAME_VECTORS.get(name, name)}-{self.n}-{_checksum(self.base)}"
        self.queries_key = _checksum(self.queries)

    @property
    def ranks_as_l2(self) -> bool:
        """Whether L2 gives the same neighbours as the set's metric, as it does for vectors of one length."""
        return self.name not in sources.UNEVEN

    @cached_property
    def truth(self) -> Ids:
        """The nearest vectors to each of ``all_queries``, nearest first."""
        return cached_array(
            self.folder,
            f"truth-{self.queries_key}",
            lambda: data.ground_truth(self.base, self.all_queries, self.metric, _TRUTH_DEPTH),
        )

    @property
    def dataset(self) -> Dataset:
        """The queries that are timed, with their true top 500."""
        return Dataset(self.name, self.base, self.queries, self.metric, self.truth[:QUERIES, :500])

    def truth_among(self, passes: NDArray[np.bool_], k: int) -> Ids:
        """The ``k`` nearest to each of ``all_queries``, or all if they are fewer, of the vectors that pass."""
        ids = np.flatnonzero(passes)
        return cached_array(
            self.folder,
            f"truth-{self.queries_key}-{zlib.crc32(ids.tobytes()):08x}-{k}",
            lambda: ids[data.ground_truth(self.base[ids], self.all_queries, self.metric, min(k, len(ids)))],
        )

    def _centroids(self, count: int) -> Vectors:
        rows = max(_VECTORS_A_LIST * count, _FEWEST_CLUSTERED)
        return cached_array(
            self.folder,
            f"centroids{count}",
            lambda: contenders.train_centroids(contenders.sample(self.base, rows), count, self.metric),
        )

    def _clusters(self, count: int) -> Ids:
        return cached_array(
            self.folder,
            f"lists{count}",
            lambda: faiss.knn(self.base, self._centroids(count), 1, metric=self.metric)[1].ravel(),
        )

    @cached_property
    def centroids(self) -> Vectors:
        return self._centroids(self.nlist)

    @cached_property
    def lists(self) -> Ids:
        """The nearest centroid of each base vector."""
        return self._clusters(self.nlist)

    @cached_property
    def topics(self) -> Ids:
        """The same among a few centroids, whose clusters stand for subjects."""
        return self._clusters(TOPICS)

    @cached_property
    def training_sample(self) -> Vectors:
        return contenders.sample(self.base, _VECTORS_A_LIST * self.nlist)
