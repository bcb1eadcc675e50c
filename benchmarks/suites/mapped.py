"""The row-major scanner on a mapped file, against IVF with SQ4."""

from __future__ import annotations

import tempfile
from pathlib import Path

import faiss

import faiss_rslm
from benchmarks.faiss_indexes import FaissSearcher, rslm, stock
from benchmarks.options import Options
from benchmarks.searcher import Call, measure
from benchmarks.tables import Ratios, Report, Table

_MAPPED, _SQ4 = "Rslm4G, mapped", "Faiss SQ4, in memory"


def run(options: Options) -> Report:
    table, ratios = Table("Search"), Ratios()
    for corpus in options.corpora():
        with tempfile.TemporaryDirectory() as scratch:
            path = str(Path(scratch) / "mapped.index")
            faiss_rslm.write_index(rslm(corpus, "Rslm4G").index, path)
            searchers = {
                _MAPPED: FaissSearcher(faiss_rslm.read_index(path, faiss.IO_FLAG_MMAP)),
                "Rslm4G, in memory": rslm(corpus, "Rslm4G"),
                _SQ4: stock(corpus, f"IVF{corpus.nlist},SQ4"),
            }
            results = measure({name: (s, Call(corpus.nprobe)) for name, s in searchers.items()}, corpus, options.rounds)
        for name, result in results.items():
            table[name, corpus.name] = result
        ratios.add_modes(_SQ4, corpus.name, results[_MAPPED], results[_SQ4])
    return Report([table], ratios)
