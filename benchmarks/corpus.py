"""A real set with what every index on it shares: ground truth, centroids and each vector's list."""

from __future__ import annotations

import zlib
from functools import cache, cached_property

import faiss

from benchmarks import sources
from benchmarks.cache import cached_array
from faiss_rslm.evaluation import contenders, data
from faiss_rslm.evaluation.data import Dataset, Ids
from faiss_rslm.vector_files import Vectors

QUERIES = 500
TRUTH_DEPTH = 500
_VECTORS_A_LIST = 64
_FEWEST_CLUSTERED = 65_536

# Name: (metric, lists)
SETS = {
    "glove100": (faiss.METRIC_INNER_PRODUCT, 1024),
    "text384": (faiss.METRIC_INNER_PRODUCT, 256),
    "text1536": (faiss.METRIC_INNER_PRODUCT, 256),
    "sift128": (faiss.METRIC_L2, 1024),
    "token256": (faiss.METRIC_INNER_PRODUCT, 256),
}
MAIN_SETS = ("glove100", "text384", "text1536", "sift128")
# Only the suites about many lists take this set, as it is ten times the size of any other.
LARGE_SET = "dense128"
_ALL_SETS = {**SETS, LARGE_SET: (faiss.METRIC_L2, 65536)}


class Corpus:
    """The first ``limit`` vectors of a set, in ``nlist`` lists. By default all of them, in the set's usual lists."""

    def __init__(self, name: str, limit: int | None = None, nlist: int | None = None) -> None:
        base, queries = sources.load(name)
        self.name = name
        self.base = base[:limit]
        self.queries, self._tuning_queries = queries[:QUERIES], queries[QUERIES:]
        self.n, self.d = self.base.shape
        self.metric, usual_nlist = _ALL_SETS[name]
        self.nlist = nlist or usual_nlist
        self.nprobe = self.nlist // 16
        # The checksum keeps a set that was made anew from meeting the old one's results.
        self.folder = sources.FOLDER / "cache" / f"{name}-{self.n}-{zlib.crc32(self.queries.tobytes()):08x}"

    def _with_truth(self, queries: Vectors, key: str, depth: int) -> Dataset:
        truth = cached_array(
            self.folder, f"{key}{depth}", lambda: data.ground_truth(self.base, queries, self.metric, depth)
        )
        return Dataset(self.name, self.base, queries, self.metric, truth)

    @cached_property
    def dataset(self) -> Dataset:
        """The queries that are timed, with their ground truth."""
        return self._with_truth(self.queries, "truth", TRUTH_DEPTH)

    @cached_property
    def tuning(self) -> Dataset:
        """The other queries, on which settings are chosen."""
        return self._with_truth(self._tuning_queries, "tuning-truth", data.TRUE_NEIGHBORS)

    @cached_property
    def centroids(self) -> Vectors:
        count = max(_VECTORS_A_LIST * self.nlist, _FEWEST_CLUSTERED)
        return cached_array(
            self.folder,
            f"centroids{self.nlist}",
            lambda: contenders.train_centroids(contenders.sample(self.base, count), self.nlist, self.metric),
        )

    @cached_property
    def lists(self) -> Ids:
        """The nearest centroid of each base vector."""
        return cached_array(
            self.folder,
            f"lists{self.nlist}",
            lambda: faiss.knn(self.base, self.centroids, 1, metric=self.metric)[1].ravel(),
        )

    @cached_property
    def training_sample(self) -> Vectors:
        return contenders.sample(self.base, _VECTORS_A_LIST * self.nlist)


_load = cache(Corpus)


def load(name: str, nlist: int | None = None, limit: int | None = None) -> Corpus:
    """A corpus that is made once a run."""
    return _load(name, limit, nlist or _ALL_SETS[name][1])
