"""What ``auto_index`` reaches on queries that it has not seen, and its speed over the best index picked by hand."""

from __future__ import annotations

import math
import time
from dataclasses import replace
from functools import partial

import faiss_rslm
from benchmarks import candidates, sweeps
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


def _chosen(corpus: Corpus, recall: float) -> tuple[FaissSearcher, Call, dict[str, object]]:
    """In the memory that the indexes picked by hand may have, and tuned on rows of the set."""
    build = partial(faiss_rslm.auto_index, recall=recall / 100, metric=corpus.metric, max_bytes=2 * corpus.d)
    start = time.process_time()
    index = build(corpus.base, progress=False)
    seconds = time.process_time() - start
    searcher, call = FaissSearcher(index), Call(index.nprobe, K, index.k_factor, margin=index.probe_margin)
    held_out = [
        (sweeps.recall_at_10(searcher, part, call), len(part.queries)) for part in (corpus.dataset, corpus.tuning)
    ]
    return (
        searcher,
        call,
        {
            "recall": sum(share * count for share, count in held_out) / sum(count for _, count in held_out),
            "index": f"IVF{index.nlist},{index.codec}" + f"_spill{100 * index.spill:.0f}" * bool(index.spill),
            "bytes": candidates.total_bytes(index),
            "processor seconds to build": seconds,
        },
    )


def run(options: Options) -> Report:
    table, ratios = Table("auto_index at a target of recall@10"), Ratios()
    for corpus in options.corpora(tuple(SETS)):
        entrants = [candidates.entrant(corpus.name, string, options) for string in candidates.EQUAL_RECALL[corpus.name]]
        readings = sweeps.race({_BY_HAND: entrants}, _TARGETS, corpus, rounds=1)
        for target in _TARGETS:
            row = f"{corpus.name}, {target.timed}%"
            searcher, call, table[row, _CHOSEN] = _chosen(corpus, target.timed)
            for mode in MODES:
                if reading := readings.get((_BY_HAND, target, mode)):
                    pair = {_CHOSEN: (searcher, call), _BY_HAND: (reading.entrant.searcher, reading.call)}
                    jobs = {
                        name: replace(search_job(one, corpus.queries, setting, mode), longest_turn=math.inf)
                        for name, (one, setting) in pair.items()
                    }
                    rates = timing.rates(jobs, options.rounds)
                    table[row, f"{_BY_HAND}, {mode}"] = replace(reading, rate=rates[_BY_HAND]).cell()
                    ratios.add(mode, row, rates[_CHOSEN] / rates[_BY_HAND])
    return Report([table], ratios)
