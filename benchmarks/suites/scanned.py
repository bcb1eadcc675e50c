"""Vectors scanned at equal recall@10 with the early stop and spilling, and recall under a selector. Nothing is timed."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, cast

import faiss
import numpy as np

from benchmarks import candidates, sweeps
from benchmarks.corpus import Corpus
from benchmarks.faiss_indexes import selector_of
from benchmarks.options import Options
from benchmarks.searcher import Call
from benchmarks.suites.equal_recall import RECALLS
from benchmarks.sweeps import Entrant, Sweep
from benchmarks.tables import Report, Table
from faiss_rslm.evaluation import data

_CODEC, _K_FACTOR = "Rslm4G+4G", 4  # Fine enough for 99%, and untrained.
_SPILLS = {"Early stop": "", "Early stop, 30% spilled": "_spill30", "Early stop, all spilled": "_spill"}
_SELECTED, _SELECTOR_RECALL = 0.01, 95


def _scanned(sweep: Sweep, target: float, corpus: Corpus) -> float | None:
    """Codes scanned a query at a recall, spilled copies included. None if the recall is out of reach."""

    def count(call: Call) -> float:
        stats = cast(Any, faiss.cvar).indexIVF_stats
        stats.reset()
        sweep.entrant.searcher.batch(corpus.queries, call)
        return float(stats.ndis / len(corpus.queries))

    bracket = sweep.bracket(target, corpus.dataset)
    return bracket.interpolate(count(bracket.below), count(bracket.above)) if bracket else None


def _under_selector(sweep: Sweep, corpus: Corpus) -> dict[str, float]:
    """Recall without and with a selector, at the setting that the tuning queries need without one."""
    if not (bracket := sweep.bracket(_SELECTOR_RECALL, corpus.tuning)):
        return {}
    passes = np.random.default_rng(0).random(len(corpus.base)) < _SELECTED
    truth = np.flatnonzero(passes)[data.ground_truth(corpus.base[passes], corpus.queries, corpus.metric, sweeps.K)]
    call = replace(bracket.above, selector=selector_of(passes))
    return {
        "all ids": sweep.entrant.recall(bracket.above, corpus.dataset),
        "selected": sweeps.recall_at_10(sweep.entrant.searcher, replace(corpus.dataset, truth=truth), call),
    }


def _sweeps(corpus: Corpus, options: Options) -> tuple[Sweep, dict[str, Sweep]]:
    """The plain sweep of nprobe, and the sweeps of the margin, which may probe every list."""
    nlist = 4 * corpus.nlist
    entrants: dict[str, Entrant] = {
        name: candidates.entrant(corpus.name, f"IVF{nlist},{_CODEC}{suffix}", options)
        for name, suffix in _SPILLS.items()
    }
    plain = sweeps.over_nprobe(entrants["Early stop"], _K_FACTOR)
    return plain, {name: sweeps.over_margin(entrant, _K_FACTOR, nlist) for name, entrant in entrants.items()}


def run(options: Options) -> Report:
    scanned, selector = Table("Vectors scanned a query"), Table("Recall with 1% of the ids selected")
    for corpus in options.corpora():
        plain, stopping = _sweeps(corpus, options)
        for name, sweep in {"nprobe alone": plain, **stopping}.items():
            scanned[corpus.name, name] = {f"{recall}%": _scanned(sweep, recall, corpus) for recall in RECALLS}
            selector[corpus.name, name] = _under_selector(sweep, corpus)
    return Report([scanned, selector])
