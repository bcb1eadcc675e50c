"""Two-stage Rslm against PQ FastScan with Refine(SQ8)."""

from __future__ import annotations

from benchmarks.faiss_indexes import default_k_factor, rslm, stock
from benchmarks.options import Options
from benchmarks.searcher import Call, measure
from benchmarks.tables import CELLS, Ratios, Table, paragraphs
from faiss_rslm.evaluation.contenders import pq_factory

_OURS, _THEIRS = "Rslm1G+2G", "PQ{d/4}x4fsr,Refine(SQ8)"


def run(options: Options) -> dict[str, str]:
    table, ratios = Table(), Ratios(f"{_OURS}'s speed over")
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
        table["k_factor on all sides", corpus.name] = f"{k_factor:g}"
        ours, theirs = results[_OURS], results[_THEIRS]
        assert ours.code_bytes and theirs.code_bytes
        table[f"{_OURS}'s share of the bytes", corpus.name] = f"{ours.code_bytes / theirs.code_bytes:.0%}"
        table[f"{_OURS}'s speed ratio", corpus.name] = ours.speed_over(theirs)
        ratios.add_modes(_THEIRS, corpus.name, ours, theirs)
    return {"two_stage": paragraphs(ratios, CELLS, table)}
