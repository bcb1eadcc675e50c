"""The tree quantizer against a flat one with the same centroids."""

from __future__ import annotations

import sys
from dataclasses import replace
from functools import partial
from typing import Any

import faiss
import numpy as np

import faiss_rslm
from benchmarks import builds, sweeps
from benchmarks.cache import cached, cached_array
from benchmarks.corpus import LARGE_SET, Corpus
from benchmarks.faiss_indexes import FaissSearcher, refill
from benchmarks.options import Options
from benchmarks.searcher import SINGLE, Call, search_job
from benchmarks.tables import Report, Table
from faiss_rslm.evaluation import data, timing
from faiss_rslm.evaluation.data import Ids
from faiss_rslm.vector_files import Vectors

_CODEC, _CHOSEN = "Rslm2G", 32
_RECALLS = (90, 95, 99)
_POINTS_A_LIST, _QUERIES = 8, 200
_SAMPLE = 20_000  # The flat quantizer is too slow to take all: list sizes come from this many, for both.
TREE, FLAT = "Tree", "Flat"


def _flat_twin(index: Any) -> Any:
    quantizer = faiss.IndexFlat(index.d, index.metric_type)
    quantizer.add(index.quantizer.reconstruct_n())
    return faiss_rslm.IndexIVFRslm(quantizer, index.d, index.nlist, index.codec, index.metric_type)


def _lists_of(index: Any, x: Vectors) -> Ids:
    """The lists that ``add`` would choose. A code begins with its list's number, lowest byte first."""
    width = index.coarse_code_size()
    return np.asarray(index.sa_encode(x)[:, :width] @ 256 ** np.arange(width))


def _truth(corpus: Corpus, queries: Vectors) -> Ids:
    """For so few queries Faiss would not use BLAS, and read the whole set once for each."""
    options: Any = faiss.cvar
    usual, options.distance_compute_blas_threshold = options.distance_compute_blas_threshold, 1
    try:
        return data.ground_truth(corpus.base, queries, corpus.metric, sweeps.K)
    finally:
        options.distance_compute_blas_threshold = usual


def _scanned(index: Any, corpus: Corpus) -> dict[int, float]:
    """The vectors in a query's lists, once these hold a percentage of its 10 true neighbours."""
    sample, queries = corpus.base[:_SAMPLE], corpus.queries[:_QUERIES]
    truth = cached_array(corpus.folder, f"truth{sweeps.K}-of-{_QUERIES}", partial(_truth, corpus, queries))
    sizes = np.bincount(_lists_of(index, sample), minlength=index.nlist) * corpus.n / len(sample)
    homes = _lists_of(index, corpus.base[truth.ravel()]).reshape(truth.shape)
    is_flat = isinstance(faiss.downcast_index(index.quantizer), faiss.IndexFlat)
    ranked = index.quantizer.assign(queries, min(index.nlist, 4096)) if is_flat else None
    recalls, counts = [0.0], [0.0]
    for nprobe in sweeps.steps(1, min(index.nlist, 4096))[::2]:
        probed = index.quantizer.assign(queries, nprobe) if ranked is None else ranked[:, :nprobe]
        recalls.append(100 * (homes[:, :, None] == probed[:, None]).any(axis=2).mean())
        counts.append(sizes[probed].sum(axis=1).mean())
        if recalls[-1] >= _RECALLS[-1]:
            break
    return {recall: float(np.interp(recall, recalls, counts)) for recall in _RECALLS if recall <= recalls[-1]}


def _against_flat(index: Any, corpus: Corpus, rounds: int) -> Table:
    table, indexes = Table(f"{corpus.name}, {index.nlist:,} lists"), {TREE: index, FLAT: _flat_twin(index)}
    choosing = {
        name: replace(search_job(FaissSearcher(each), corpus.queries, Call(_CHOSEN, 1), SINGLE), longest_turn=0.2)
        for name, each in indexes.items()
    }
    for name, rate in timing.rates(choosing, rounds).items():  # while there is nothing to scan
        table[f"Choosing {_CHOSEN} lists, microseconds", name] = 1e6 / rate
    adding = {name: timing.Job(partial(refill, each, corpus.base), corpus.n, 1) for name, each in indexes.items()}
    for name, rate in timing.rates(adding, max(1, rounds // 3)).items():
        table["`add`, microseconds a vector", name] = 1e6 / rate
    for name, each in indexes.items():
        each.reset()
        for recall, count in _scanned(each, corpus).items():
            table[f"Vectors scanned for {recall}%", name] = count
    for cells in table.rows.values():
        if len(cells) == len(indexes):
            cells["Flat over tree"] = round(cells[FLAT] / cells[TREE], 2)
    return table


def _trained(corpus: Corpus, options: Options) -> Any:
    nlist = builds.many_lists(corpus)
    factory = f"IVF{nlist}_Tree,{_CODEC}"

    def train() -> Any:
        index = faiss_rslm.index_factory(corpus.d, factory, corpus.metric)
        index.cp.min_points_per_centroid = _POINTS_A_LIST
        seconds, _ = builds.core_seconds(partial(index.train, corpus.base[-_POINTS_A_LIST * nlist :]))
        print(f"trained {factory} in {seconds:.1f} s", file=sys.stderr)
        return index

    if not options.keep:
        return train()
    return cached(corpus.folder / "rslm", f"{factory}-empty", train, faiss_rslm.write_index, faiss_rslm.read_index)


def prepare(options: Options) -> None:
    for corpus in options.corpora([LARGE_SET]):
        _trained(corpus, options)


def run(options: Options) -> Report:
    return Report(
        [_against_flat(_trained(each, options), each, options.rounds) for each in options.corpora([LARGE_SET])]
    )
