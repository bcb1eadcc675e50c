"""Recall and speed of two-stage indexes over a sweep of k_factor."""

from __future__ import annotations

from benchmarks.faiss_indexes import default_k_factor, rslm
from benchmarks.options import Options
from benchmarks.searcher import BATCH, Call, measure
from benchmarks.tables import Report, Table

_FACTORS = (1, 2, 4, 8, 16, 32, 64, 128)


def run(options: Options) -> Report:
    tables = {codec: Table(f"{codec}, k_factor") for codec in ("Rslm1G+2G", "Rslm1G+4G")}
    for corpus in options.corpora():
        for codec, table in tables.items():
            searcher, default = rslm(corpus, codec), default_k_factor(corpus.d, codec)
            entries = {f: (searcher, Call(corpus.nprobe, k_factor=f)) for f in sorted({*_FACTORS, default})}
            results = measure(entries, corpus, options.rounds, modes=(BATCH,))
            cells = {f: {"recall": result.recall, **result.rates} for f, result in results.items()}
            for factor in _FACTORS:
                table[f"{factor:g}", corpus.name] = cells[factor]
            table["default", corpus.name] = {"k_factor": default, **cells[default]}
    return Report(list(tables.values()))
