"""IVF search against ScaNN, at the same bits and recall."""

from __future__ import annotations

from bisect import bisect_left

from benchmarks import rivals
from benchmarks.corpus import Corpus
from benchmarks.faiss_indexes import rslm
from benchmarks.options import Options
from benchmarks.searcher import Call, Searcher, measure, recall_of
from benchmarks.tables import Ratios, Report, Table, bits_name
from faiss_rslm.evaluation.contenders import BITS

# Recall flattens as nprobe grows. A target on the flat part would make the weaker side probe much for nothing.
_SHARE_OF_WEAKER_RECALL = 0.98


def _cheapest_call(searcher: Searcher, corpus: Corpus, target: float) -> Call:
    calls = [Call(nprobe) for nprobe in range(1, corpus.nprobe + 1)]
    return calls[bisect_left(calls, target, hi=len(calls) - 1, key=lambda call: recall_of(searcher, corpus, call))]


def run(options: Options) -> Report:
    table, ratios = Table("Search"), Ratios()
    skipped: set[str] = set()
    for corpus in options.corpora():
        for bits in BITS:
            if not (peers := rivals.load([rivals.SCANN], corpus, bits, skipped)):
                return Report(skipped=skipped)
            pair = {"Rslm": rslm(corpus, f"Rslm{bits}G"), **peers}
            target = _SHARE_OF_WEAKER_RECALL * min(recall_of(s, corpus, Call(corpus.nprobe)) for s in pair.values())
            entries = {name: (searcher, _cheapest_call(searcher, corpus, target)) for name, searcher in pair.items()}
            results = measure(entries, corpus, options.rounds)

            row = f"{corpus.name}, {bits_name(bits)}"
            table[row, "Target"] = target
            for name, (_, call) in entries.items():
                table[row, f"{name} nprobe"] = call.nprobe
                table[row, name] = results[name]
            ratios.add_modes(rivals.SCANN, row, results["Rslm"], results[rivals.SCANN])
    return Report([table], ratios)
