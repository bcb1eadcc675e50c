"""Single queries at equal recall@10 on the large set, and whole builds, against Faiss and ScaNN."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import faiss
import numpy as np

import faiss_rslm
from benchmarks import builds, candidates, sweeps
from benchmarks.cache import cached_array, cached_faiss_index, faiss_key, path_of
from benchmarks.corpus import LARGE_SET, Corpus
from benchmarks.faiss_indexes import FaissSearcher
from benchmarks.libraries import ScannReordering
from benchmarks.options import Options
from benchmarks.searcher import SINGLE, Call
from benchmarks.sweeps import Entrant, Target, peer, steps
from benchmarks.tables import Ratios, Report, Table
from faiss_rslm.evaluation import contenders
from faiss_rslm.vector_files import Vectors

_OURS = "Rslm"
_TARGETS = [Target(recall, recall) for recall in (90, 95)]
_OUR_STRINGS = ("IVF8192_Tree,Rslm28B+132B",)
_FAISS_LISTS, _SCANN_LEAVES = (16384, 65536), (4096, 16384)
_LEAST_GRAPH_BREADTH = 32
_PQ_SAMPLE = 65_536

Built = Iterator[tuple[Entrant, float]]  # with the core-seconds of its build


class _OverGraph(FaissSearcher):
    """An IVF index whose HNSW quantizer searches more widely than for ``nprobe`` alone, which would miss lists."""

    def _prepare(self, call: Call) -> Any:
        graph: Any = faiss.downcast_index(self._ivf.quantizer)
        graph.hnsw.efSearch = max(_LEAST_GRAPH_BREADTH, 3 * call.nprobe // 2)
        return super()._prepare(call)


def _build(corpus: Corpus, factory: str) -> Any:
    nlist = faiss_rslm.index_factory(corpus.d, factory).nlist
    index = builds.trained(factory, builds.training_sample(corpus, nlist), corpus.metric)
    index.add(corpus.base)
    return index


def _centroids(corpus: Corpus, nlist: int) -> Vectors:
    """From our plain k-means, whose objective is that of Faiss's. That of Faiss would take over an hour."""

    def train() -> Vectors:
        index = builds.trained(f"IVF{nlist},Rslm1G", builds.training_sample(corpus, nlist), corpus.metric)
        return np.asarray(index.quantizer.reconstruct_n())

    return cached_array(corpus.folder, f"centroids{nlist}", train)


def _build_on(corpus: Corpus, factory: str, centroids: Vectors) -> Any:
    index: Any = faiss.index_factory(corpus.d, factory, corpus.metric)
    faiss.downcast_index(contenders.ivf_of(index).quantizer).hnsw.efSearch = _LEAST_GRAPH_BREADTH
    contenders.train(index, corpus.base[:_PQ_SAMPLE], lambda nlist: centroids)
    index.add(corpus.base)
    return index


def _first_seconds(corpus: Corpus, key: str, make: Callable[[], object]) -> float:
    """The time that ``make`` took when it first ran, and put its index in the cache."""
    return float(cached_array(corpus.folder, f"seconds-{key}", lambda: np.array(builds.core_seconds(make)[0])))


def _rslm(corpus: Corpus) -> Built:
    for factory in _OUR_STRINGS:
        seconds, index = builds.core_seconds(partial(_build, corpus, factory))
        searcher = FaissSearcher(index)
        searcher.total_bytes = candidates.total_bytes(index)
        if searcher.total_bytes <= 2 * corpus.d:
            nprobes = steps(1, index.nlist // 16)
            yield Entrant(factory, searcher, nprobes, (1.5, 2, 3, 4, 6, 10), stops_early=True), seconds


def _faiss(corpus: Corpus) -> Built:
    for nlist in _FAISS_LISTS:
        factory = f"IVF{nlist}_HNSW32,PQ{corpus.d // 2}x4fs,RFlat"
        build = partial(_build_on, corpus, factory, _centroids(corpus, nlist))
        make = partial(cached_faiss_index, corpus.folder, factory, build)
        seconds, searcher = _first_seconds(corpus, faiss_key(factory), make), _OverGraph(make())
        searcher.total_bytes = path_of(corpus.folder, faiss_key(factory)).stat().st_size / corpus.n
        yield peer(corpus, "faiss-cpu", factory, searcher, steps(1, nlist // 16), 4, 8, 16, 48), seconds


def _scann(corpus: Corpus) -> Built:
    for leaves in _SCANN_LEAVES:
        make = partial(ScannReordering, corpus, leaves)
        seconds = _first_seconds(corpus, f"scann-{leaves}", make)
        yield peer(corpus, "scann", f"{leaves} leaves", make(), steps(1, leaves // 16), 3, 8, 20, 40), seconds


_FAMILIES: dict[str, Callable[[Corpus], Built]] = {_OURS: _rslm, "Faiss": _faiss, "ScaNN": _scann}


def run(options: Options) -> Report:
    table, ratios, skipped = Table(SINGLE), Ratios(), set()
    for corpus in options.corpora([LARGE_SET]):
        apart = copy.copy(corpus)  # so that no build is found in the cache of another suite, and timed as a load
        apart.folder = corpus.folder / "large"
        families = {}
        for family, build in _FAMILIES.items():
            try:
                families[family] = dict(build(apart))
            except ImportError:
                skipped.add(family)
        entrants = {family: list(built) for family, built in families.items()}
        readings = sweeps.race(entrants, _TARGETS, corpus, options.rounds, [SINGLE])
        for (family, target, _), reading in readings.items():
            row, seconds = f"{corpus.name}, {target.timed}%", families[family][reading.entrant]
            table[row, family] = reading.cell() | {"build, core-seconds": seconds}
            if family != _OURS:
                ours = readings.get((_OURS, target, SINGLE))
                ratios.add(family, row, ours.rate / reading.rate if ours else 0.0)
                ratios.add(f"{family}, build", row, seconds / families[_OURS][ours.entrant] if ours else 0.0)
    return Report([table], ratios, skipped)
