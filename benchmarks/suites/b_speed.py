"""B codes against Rslm2G: single queries at its recall@10, add, and train."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import faiss

from benchmarks import candidates, sweeps
from benchmarks.corpus import Corpus
from benchmarks.faiss_indexes import empty_rslm, refill
from benchmarks.options import Options
from benchmarks.searcher import SINGLE, Call
from benchmarks.suites.b_codes import size_of
from benchmarks.tables import Ratios, Report, Table
from faiss_rslm.evaluation import timing

_G = "Rslm2G"
_ADDED = 8192


def _contest(corpus: Corpus, options: Options) -> tuple[sweeps.Families, sweeps.Target]:
    """Both sides, on the same lists and without an early stop, and the G code's recall at the usual nprobe."""

    def entrant(codec: str) -> sweeps.Entrant:
        return candidates.entrant(corpus.name, f"IVF{corpus.nlist},{codec}", options, early_stop=False)

    usual, call = replace(entrant(_G), nprobes=[corpus.nprobe]), Call(corpus.nprobe, sweeps.K)
    target = sweeps.Target(usual.recall(call, corpus.tuning), usual.recall(call, corpus.dataset))
    return {_G: [usual], "B": [entrant(codec) for codec in candidates.AGAINST_RSLM2G[corpus.name]]}, target


def prepare(options: Options) -> None:
    for corpus in options.corpora():
        families, target = _contest(corpus, options)
        sweeps.prepare(families, [target], corpus)


def run(options: Options) -> Report:
    search, building, ratios = Table("Search, one by one"), Table("Building, at the same bytes"), Ratios()
    for corpus in options.corpora():
        families, target = _contest(corpus, options)
        readings = sweeps.race(families, [target], corpus, options.rounds, modes=[SINGLE])
        rates = {"B": 0.0}  # A recall that is out of reach is a lost cell.
        for (family, _, _), reading in readings.items():
            search[corpus.name, family], rates[family] = reading.cell(), reading.rate
        ratios.add("Search", corpus.name, rates["B"] / rates[_G])

        indexes = {_G: empty_rslm(corpus, _G)}  # This also loads the centroids, which are no part of the time.
        seconds, indexes["B"] = timing.timed(partial(empty_rslm, corpus, f"Rslm{size_of(corpus.d, 2)}B"))
        jobs = {name: timing.Job(partial(refill, index, corpus.base), _ADDED, 0.4) for name, index in indexes.items()}
        rates = timing.rates(jobs, max(1, options.rounds // 3))
        building[corpus.name, "Train, s"] = seconds
        building[corpus.name, "Add, vectors a second"] = rates
        ratios.add("Add", corpus.name, rates["B"] / rates[_G])
    return Report([search, building], ratios, note=f"Training has {faiss.omp_get_max_threads()} threads.")
