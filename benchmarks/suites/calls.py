"""k=1, 100 and 1000, and id selectors, against PQ FastScan."""

from __future__ import annotations

from typing import Any, cast

import faiss
import numpy as np

from benchmarks import rivals
from benchmarks.faiss_indexes import rslm
from benchmarks.options import Options
from benchmarks.searcher import Call, measure
from benchmarks.tables import Ratios, Table, bits_name, paragraphs
from faiss_rslm.evaluation.contenders import BITS


def _selector(n: int, share: float) -> Any:
    bitmap = np.packbits(np.random.default_rng(0).random(n) < share, bitorder="little")
    return cast(Any, faiss).IDSelectorBitmap(bitmap)  # Faiss's type stubs lack this form, which keeps the array alive.


def run(options: Options) -> dict[str, str]:
    table, ratios = Table(), Ratios("Rslm's speed over Faiss PQ fsr")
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
    return {"calls": paragraphs(ratios, "Cells: Rslm's speed over Faiss PQ fsr, batch / one by one.", table)}
