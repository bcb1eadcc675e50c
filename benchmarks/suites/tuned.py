"""What ``auto_index`` reaches on queries that it has not seen, and its speed over the best index picked by hand."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

import faiss_rslm
from benchmarks import candidates, sweeps
from benchmarks.cache import cached
from benchmarks.corpus import SETS, Corpus
from benchmarks.faiss_indexes import FaissSearcher
from benchmarks.options import Options
from benchmarks.searcher import MODES, Call, search_job
from benchmarks.suites.equal_recall import RECALLS
from benchmarks.sweeps import K, Target
from benchmarks.tables import Ratios, Report, Table
from faiss_rslm.evaluation import timing

_CHOSEN, _BY_HAND = "auto_index", "by hand"
_TARGETS = [Target(recall, recall) for recall in RECALLS]


def _chosen(corpus: Corpus, recall: float, options: Options) -> Any:
    """In the memory that the indexes picked by hand may have, and tuned on rows of the set."""

    def build() -> Any:
        limit = 2 * corpus.d
        return faiss_rslm.auto_index(corpus.base, recall=recall / 100, metric=corpus.metric, max_bytes=limit)

    if not options.keep:
        return build()
    return cached(corpus.folder / "rslm", f"auto{recall}", build, faiss_rslm.write_index, faiss_rslm.read_index)


def _by_hand(corpus: Corpus, options: Options) -> sweeps.Families:
    return {_BY_HAND: [candidates.entrant(corpus.name, one, options) for one in candidates.EQUAL_RECALL[corpus.name]]}


def _describe(searcher: FaissSearcher, call: Call, corpus: Corpus) -> dict[str, object]:
    index, parts = searcher.index, (corpus.dataset, corpus.tuning)
    recalls = [sweeps.recall_at_10(searcher, part, call) for part in parts]
    tree = "_Tree" * isinstance(faiss_rslm.downcast_index(index.quantizer), faiss_rslm.IndexTree)
    return {
        "recall": float(np.average(recalls, weights=[len(part.queries) for part in parts])),
        "index": f"IVF{index.nlist}{tree},{index.codec}" + f"_spill{100 * index.spill:.0f}" * bool(index.spill),
        "bytes": candidates.total_bytes(index),
    }


def prepare(options: Options) -> None:
    for corpus in options.corpora(tuple(SETS)):
        for target in _TARGETS:
            _chosen(corpus, target.timed, options)
        sweeps.prepare(_by_hand(corpus, options), _TARGETS, corpus)


def run(options: Options) -> Report:
    table, ratios = Table("auto_index at a target of recall@10"), Ratios()
    for corpus in options.corpora(tuple(SETS)):
        readings = sweeps.race(_by_hand(corpus, options), _TARGETS, corpus, rounds=1)
        for target in _TARGETS:
            row, index = f"{corpus.name}, {target.timed}%", _chosen(corpus, target.timed, options)
            searcher, call = FaissSearcher(index), Call(index.nprobe, K, index.k_factor, margin=index.probe_margin)
            described = _describe(searcher, call, corpus)
            for mode in MODES:
                if reading := readings.get((_BY_HAND, target, mode)):
                    pair = {_CHOSEN: (searcher, call), _BY_HAND: (reading.entrant.searcher, reading.call)}
                    jobs = {
                        name: replace(search_job(one, corpus.queries, setting, mode), longest_turn=math.inf)
                        for name, (one, setting) in pair.items()
                    }
                    rates = timing.rates(jobs, options.rounds)
                    table[row, f"{_BY_HAND}, {mode}"] = replace(reading, rate=rates[_BY_HAND]).cell()
                    described[mode] = rates[_CHOSEN]
                    ratios.add(mode, row, rates[_CHOSEN] / rates[_BY_HAND])
            table[row, _CHOSEN] = described
    return Report([table], ratios)
