"""Recall of flat and two-stage indexes that search everything, on the first 100,000 vectors."""

from __future__ import annotations

from benchmarks.corpus import Corpus, load
from benchmarks.faiss_indexes import flat_rslm, rslm
from benchmarks.options import Options
from benchmarks.searcher import Call, Searcher
from benchmarks.tables import Report, Table
from faiss_rslm.evaluation import metrics

_VECTORS, _LISTS = 100_000, 256


def _recall(searcher: Searcher, corpus: Corpus) -> metrics.Estimate:
    found = searcher.batch(corpus.queries, Call(_LISTS))
    return metrics.estimate(metrics.recall(found, corpus.dataset.truth, 30))


def run(options: Options) -> Report:
    tables = []
    for name in options.sets or ["glove100"]:
        corpus = load(name, _LISTS, _VECTORS)
        table = Table(f"{name}, recall@20@30")
        for bits in (1, 2, 3, 4):
            column = f"b={bits}"
            table["Flat Rslm{b}", column] = _recall(flat_rslm(corpus.base, f"Rslm{bits}", corpus.metric), corpus)
            table[f"IVF{_LISTS},Rslm1G+{{b}}G", column] = _recall(rslm(corpus, f"Rslm1G+{bits}G"), corpus)
        tables.append(table)
    return Report(tables)
