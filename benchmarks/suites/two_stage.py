"""Two-stage Rslm against PQ FastScan with Refine(SQ8)."""

from __future__ import annotations

from benchmarks.faiss_indexes import default_k_factor, rslm, stock
from benchmarks.options import Options
from benchmarks.searcher import Call, measure
from benchmarks.tables import Ratios, Report, Table
from faiss_rslm.evaluation.contenders import pq_factory

_OURS, _THEIRS = "Rslm1G+2G", "PQ{d/4}x4fsr,Refine(SQ8)"


def run(options: Options) -> Report:
    table, ratios = Table("Search"), Ratios()
    for corpus in options.corpora():
        searchers = {
            _OURS: rslm(corpus, _OURS),
            "Rslm1G+4G": rslm(corpus, "Rslm1G+4G"),
            _THEIRS: stock(corpus, f"{pq_factory(corpus.d, corpus.nlist, 1)},Refine(SQ8)"),
        }
        k_factor = default_k_factor(corpus.d, _OURS)
        call = Call(corpus.nprobe, k_factor=k_factor)
        results = measure({name: (s, call) for name, s in searchers.items()}, corpus, options.rounds)
        for name, result in results.items():
            table[name, corpus.name] = result
        table["k_factor on all sides", corpus.name] = k_factor
        ratios.add_modes(_THEIRS, corpus.name, results[_OURS], results[_THEIRS])
    return Report([table], ratios)
