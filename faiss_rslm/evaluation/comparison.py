"""Build a list of indexes on one data set, and measure each over a sweep of nprobe or efSearch."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any

import faiss

import faiss_rslm
from faiss_rslm._arrays import Ids, Vectors
from faiss_rslm._progress import progress_bar
from faiss_rslm.evaluation import contenders, metrics, timing
from faiss_rslm.evaluation.data import TRUE_NEIGHBORS, Dataset

K = 30
_TRAINING_VECTORS_A_LIST = 40
_FEWEST_TRAINING_VECTORS = 10_000


@dataclass(frozen=True)
class Point:
    """One setting of one index. ``nprobe`` is None for an index without lists, and ``ef_search`` for all but graphs."""

    nprobe: int | None
    recalls: dict[str, metrics.Estimate]
    queries_per_second: float
    ef_search: int | None = None

    @property
    def setting(self) -> str:
        return f"nprobe={self.nprobe}" if self.nprobe else f"efSearch={self.ef_search}" if self.ef_search else ""


@dataclass(frozen=True)
class Entry:
    """One index. ``file_bytes`` is what a vector adds to the saved index: its code, id, padding and any graph links."""

    index: str
    code_bytes: int | None
    file_bytes: float
    build_seconds: float
    k_factor: float | None
    points: list[Point] = field(default_factory=list)


@dataclass(frozen=True)
class Comparison:
    """Everything that was measured, and under which conditions. Recall looks for ``neighbors`` in ``k`` results."""

    data: str
    n: int
    d: int
    queries: int
    metric: str
    k: int
    threads: int
    simd_level: str
    faiss_version: str
    results: list[Entry]
    neighbors: int = TRUE_NEIGHBORS

    @property
    def headline(self) -> str:
        """The name of the recall by which indexes are compared."""
        return f"recall@{self.neighbors}@{self.k}"


def _graph_of(index: Any) -> Any:
    return next((layer.hnsw for layer in contenders.layers(index) if isinstance(layer, faiss.IndexHNSW)), None)


def _sweep(index: Any, wanted: Sequence[int] | None, ef_searches: Sequence[int]) -> Sequence[int | None]:
    """The values of nprobe, or of a graph's efSearch."""
    ivf = contenders.ivf_of(index)
    if ivf is None:
        return sorted(set(ef_searches)) if _graph_of(index) else [None]
    return sorted({min(ivf.nlist, p) for p in wanted or [max(1, ivf.nlist // share) for share in (64, 32, 16, 8, 4)]})


def _build(index: Any, factory: str, dataset: Dataset, centroids: Callable[[int], Vectors], k_factor: float) -> Entry:
    nlist = getattr(contenders.ivf_of(index), "nlist", 0)
    sample = contenders.sample(dataset.base, max(_FEWEST_TRAINING_VECTORS, _TRAINING_VECTORS_A_LIST * nlist))
    shared_seconds = 0.0

    def untimed_centroids(count: int) -> Vectors:
        nonlocal shared_seconds
        shared_seconds, points = timing.timed(partial(centroids, count))
        return points

    try:
        train_seconds, _ = timing.timed(partial(contenders.train, index, sample, untimed_centroids))
        empty_size = len(faiss_rslm.serialize_index(index))
        add_seconds, _ = timing.timed(partial(contenders.add, index, dataset.base))
        file_bytes = (len(faiss_rslm.serialize_index(index)) - empty_size) / dataset.n
    except (RuntimeError, ValueError) as error:
        raise ValueError(f"index {factory!r}: {error}") from error
    contenders.set_k_factor(index, k_factor)
    return Entry(
        index=factory,
        code_bytes=contenders.code_bytes(index),
        file_bytes=file_bytes,
        build_seconds=train_seconds - shared_seconds + add_seconds,
        k_factor=k_factor if contenders.is_two_stage(index) else None,
    )


def _searcher(index: Any, breadth: int | None, queries: Vectors, k: int) -> Callable[..., Ids]:
    ivf, graph = contenders.ivf_of(index), _graph_of(index)

    def search(count: int, k: int = k) -> Ids:
        if ivf is not None:
            ivf.nprobe = breadth
        elif graph is not None:
            graph.efSearch = breadth
        ids: Ids = index.search(queries[:count], k)[1]
        return ids

    return search


def empty_indexes(dataset: Dataset, factories: Sequence[str]) -> dict[str, Any]:
    """Raises ``ValueError`` if one of them cannot be built on ``dataset``."""
    indexes = {factory: contenders.create(dataset.d, factory, dataset.metric) for factory in factories}
    for factory, index in indexes.items():
        if (nlist := getattr(contenders.ivf_of(index), "nlist", 0)) > dataset.n:
            raise ValueError(f"index {factory!r}: {nlist} lists need at least as many vectors, found {dataset.n}")
    return indexes


def compare(
    dataset: Dataset,
    factories: Sequence[str],
    *,
    nprobes: Sequence[int] | None = None,
    k_factor: float = 4,
    threads: int = 1,
    k: int | None = None,
    ef_searches: Sequence[int] | None = None,
) -> Comparison:
    """Measure the indexes that ``factories`` describe, with a progress bar if standard error is a terminal.

    Indexes with equally many lists share their centroids, and the time to cluster them is in no build time. Builds
    use all of Faiss's threads, and timed searches use ``threads``. With ``k``, the recall is that of the ``k``
    nearest in ``k`` results; without, there are the paper's four.
    """
    indexes = empty_indexes(dataset, factories)
    ef_searches = ef_searches or [max(k or K, 16) * times for times in (1, 2, 4, 8, 16)]
    sweeps = {factory: _sweep(index, nprobes, ef_searches) for factory, index in indexes.items()}
    centroids = cache(partial(contenders.train_centroids, dataset.base, metric=dataset.metric))
    nq = len(dataset.queries)

    entries = {}
    with progress_bar(len(indexes) + sum(map(len, sweeps.values())), "", "step", True) as progress:
        progress.leave = False
        for factory, index in indexes.items():
            progress.set_description(f"building {factory}")
            entries[factory] = _build(index, factory, dataset, centroids, k_factor)
            progress.update()
        for breadth in sorted({p for sweep in sweeps.values() for p in sweep}, key=lambda p: p or 0):
            progress.set_description("searching")
            searches = {
                f: _searcher(indexes[f], breadth, dataset.queries, k or K) for f in indexes if breadth in sweeps[f]
            }
            rates = timing.rates({f: timing.Job(search, nq) for f, search in searches.items()}, threads=threads)
            for factory, search in searches.items():
                if k is None:
                    recalls = metrics.all_recalls(search(nq, 30), search(nq, 40), dataset)
                else:
                    recalls = metrics.recalls_at(search(nq), dataset)
                nprobe, ef_search = (None, breadth) if _graph_of(indexes[factory]) else (breadth, None)
                entries[factory].points.append(Point(nprobe, recalls, rates[factory], ef_search))
                progress.update()

    return Comparison(
        data=dataset.name,
        n=dataset.n,
        d=dataset.d,
        queries=nq,
        metric="L2" if dataset.metric == faiss.METRIC_L2 else "inner product",
        k=k or K,
        threads=threads,
        simd_level=faiss_rslm.simd_level(),
        faiss_version=faiss.__version__,
        results=list(entries.values()),
        neighbors=k or TRUE_NEIGHBORS,
    )
