"""Speed of the local, Lite and 3-bit codecs beside their G twins."""

from __future__ import annotations

from benchmarks.faiss_indexes import rslm
from benchmarks.options import Options
from benchmarks.searcher import Call, measure
from benchmarks.tables import Ratios, Report, Table

_TWINS = {
    "Rslm1": "Rslm1G",
    "Rslm2": "Rslm2G",
    "Rslm3": "Rslm3G",
    "Rslm4": "Rslm4G",
    "Rslm4Lite": "Rslm4G",
    "Rslm4LiteG": "Rslm4G",
    "Rslm3G": "Rslm4G",
}


def run(options: Options) -> Report:
    table, ratios = Table("Search"), Ratios()
    codecs = sorted({*_TWINS, *_TWINS.values()})
    for corpus in options.corpora():
        results = measure({c: (rslm(corpus, c), Call(corpus.nprobe)) for c in codecs}, corpus, options.rounds)
        for codec, result in results.items():
            table[codec, corpus.name] = result
        for codec, twin in _TWINS.items():
            ratios.add_modes(f"{codec} over {twin}", corpus.name, results[codec], results[twin])
    return Report([table], ratios)
