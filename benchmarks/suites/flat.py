"""Flat Rslm indexes against turbovec."""

from __future__ import annotations

import faiss

from benchmarks.faiss_indexes import flat_rslm
from benchmarks.libraries import Turbovec
from benchmarks.options import Options
from benchmarks.searcher import Call, Searcher, measure
from benchmarks.tables import Ratios, Report, Table, bits_name


def run(options: Options) -> Report:
    table, ratios = Table("Search"), Ratios()
    skipped = set()
    for corpus in options.corpora(("token256", "text1536")):
        for bits in (2, 4):
            ours, theirs = f"Rslm{bits}", f"turbovec, {bits_name(bits)}"
            searchers: dict[str, Searcher] = {ours: flat_rslm(corpus.base, ours, corpus.metric)}
            if corpus.metric == faiss.METRIC_INNER_PRODUCT and corpus.d % 8 == 0:  # All that turbovec takes.
                try:
                    searchers[theirs] = Turbovec(corpus.base, bits, corpus.folder)
                except ImportError:
                    skipped.add("turbovec")
            results = measure({name: (s, Call()) for name, s in searchers.items()}, corpus, options.rounds)
            for name, result in results.items():
                table[name, corpus.name] = result
            if theirs in results:
                ratios.add_modes("turbovec", f"{corpus.name}, {bits_name(bits)}", results[ours], results[theirs])
    return Report([table], ratios, skipped)
