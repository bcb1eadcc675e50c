"""The tree quantizer against a flat one with the same centroids, and a build at one and at ten times the vectors."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import faiss
import numpy as np

import faiss_rslm
from benchmarks import builds, sweeps
from benchmarks.corpus import LARGE_SET, Corpus
from benchmarks.faiss_indexes import FaissSearcher, refill
from benchmarks.options import Options
from benchmarks.searcher import SINGLE, Call, search_job
from benchmarks.suites.memory import resident_bytes
from benchmarks.tables import Report, Table
from faiss_rslm.evaluation import timing
from faiss_rslm.evaluation.data import Ids
from faiss_rslm.vector_files import Vectors

_CODEC, _CHOSEN = "Rslm2G", 32
_RECALLS = (90, 95, 99)
_SAMPLE = 30_000  # The flat quantizer is too slow to take all: list sizes come from this many, for both.
TREE, FLAT = "Tree", "Flat"


def _flat_twin(index: Any) -> Any:
    quantizer = faiss.IndexFlat(index.d, index.metric_type)
    quantizer.add(index.quantizer.reconstruct_n())
    return faiss_rslm.IndexIVFRslm(quantizer, index.d, index.nlist, index.codec, index.metric_type)


def _lists_of(index: Any, x: Vectors) -> Ids:
    """The lists that ``add`` would choose. A code begins with its list's number, lowest byte first."""
    width = index.coarse_code_size()
    return np.asarray(index.sa_encode(x)[:, :width] @ 256 ** np.arange(width))


def _scanned(index: Any, corpus: Corpus) -> dict[int, float]:
    """The vectors in a query's lists, once these hold a percentage of its 10 true neighbours."""
    sample, queries, truth = corpus.base[:_SAMPLE], corpus.tuning.queries, corpus.tuning.truth[:, : sweeps.K]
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


def run(options: Options) -> Report:
    tables = []
    for corpus in options.corpora([LARGE_SET]):
        nlist, building = builds.many_lists(corpus), Table(f"{corpus.name}, building")
        x = builds.training_sample(corpus, nlist)
        seconds, index = builds.core_seconds(partial(builds.trained, f"IVF{nlist}_Tree,{_CODEC}", x, corpus.metric))
        building[f"`train` on {len(x):,}", "Seconds"] = seconds
        del x
        for count in (corpus.n // 10, corpus.n):
            before = resident_bytes()
            building[f"`add` of {count:,}", "Seconds"] = builds.core_seconds(partial(index.add, corpus.base[:count]))[0]
            building[f"`add` of {count:,}", "Memory gained, MB"] = (resident_bytes() - before) / 1e6
            index.reset()
        tables += [building, _against_flat(index, corpus, options.rounds)]
    return Report(tables)
