"""Recall of every codec in an IVF index, with both G encoders."""

from __future__ import annotations

from benchmarks.faiss_indexes import empty_stock, filled, rslm
from benchmarks.options import Options
from benchmarks.searcher import Call, Measurement, recall_of
from benchmarks.tables import Report, Table

_LOCAL_CODECS = ("Rslm1", "Rslm2", "Rslm3", "Rslm4", "Rslm4Lite")


def run(options: Options) -> Report:
    table = Table("Recall")
    for corpus in options.corpora():
        searchers = {"Flat lists (the ceiling)": filled(empty_stock(corpus, f"IVF{corpus.nlist},Flat"), corpus)}
        for codec in _LOCAL_CODECS:
            searchers[codec] = rslm(corpus, codec)
            searchers[f"{codec}G, the paper's encoder"] = rslm(corpus, f"{codec}G", projected=False)
            searchers[f"{codec}G"] = rslm(corpus, f"{codec}G")
        for name, searcher in searchers.items():
            table[name, corpus.name] = Measurement(
                recall_of(searcher, corpus, Call(corpus.nprobe)), searcher.code_bytes, {}
            )
    return Report([table])
