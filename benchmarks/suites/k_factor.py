"""Recall and speed of two-stage indexes over a sweep of k_factor."""

from __future__ import annotations

from benchmarks.faiss_indexes import default_k_factor, rslm
from benchmarks.options import Options
from benchmarks.searcher import BATCH, Call, measure
from benchmarks.tables import Table, paragraphs

_FACTORS = (1, 2, 3, 4, 6, 8, 16, 32)


def run(options: Options) -> dict[str, str]:
    tables = {codec: Table(f"{codec}, k_factor") for codec in ("Rslm1G+2G", "Rslm1G+4G")}
    default = default_k_factor()
    for corpus in options.corpora():
        for codec, table in tables.items():
            searcher = rslm(corpus, codec)
            entries = {f: (searcher, Call(corpus.nprobe, k_factor=f)) for f in sorted({*_FACTORS, default})}
            for factor, result in measure(entries, corpus, options.rounds, modes=(BATCH,)).items():
                row = f"{factor:g} (default)" if factor == default else f"{factor:g}"
                table[row, corpus.name] = f"{result.recall:.1f}%, {result.rates[BATCH] / 1000:.1f}"
    return {"k_factor": paragraphs("Cells: recall@20@30, thousands of queries a second in a batch.", *tables.values())}
