"""k=1, 100 and 1000, and id selectors, against PQ FastScan."""

from __future__ import annotations

from typing import Any

import numpy as np

from benchmarks import rivals
from benchmarks.faiss_indexes import rslm, selector_of
from benchmarks.options import Options
from benchmarks.searcher import Call, measure
from benchmarks.tables import Ratios, Report, Table, bits_name
from faiss_rslm.evaluation.contenders import BITS


def _selector(n: int, share: float) -> Any:
    return selector_of(np.random.default_rng(0).random(n) < share)


def run(options: Options) -> Report:
    table, ratios = Table("Rslm's speed over Faiss PQ fsr"), Ratios()
    for corpus in options.corpora():
        calls = {f"k={k}": Call(corpus.nprobe, k) for k in (1, 100, 1000)}
        calls |= {f"{s:.0%} selected": Call(corpus.nprobe, selector=_selector(corpus.n, s)) for s in (0.01, 0.5)}
        for bits in BITS:
            pair = {"ours": rslm(corpus, f"Rslm{bits}G"), **rivals.load([rivals.PQ_FSR], corpus, bits, set())}
            entries = {(name, side): (s, call) for name, call in calls.items() for side, s in pair.items()}
            results = measure(entries, corpus, options.rounds, with_recall=False)
            row = f"{corpus.name}, {bits_name(bits)}"
            for name in calls:
                ours, theirs = results[name, "ours"], results[name, rivals.PQ_FSR]
                table[row, name] = ours.speed_over(theirs)
                ratios.add_modes(name, row, ours, theirs)
    return Report([table], ratios)
