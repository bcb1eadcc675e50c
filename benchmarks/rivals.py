"""The IVF peers by name, at a given number of bits a dimension."""

from __future__ import annotations

from collections.abc import Callable, Iterable

from benchmarks.corpus import Corpus
from benchmarks.faiss_indexes import stock
from benchmarks.libraries import Rabitqlib, Scann
from benchmarks.searcher import Searcher
from faiss_rslm.evaluation.contenders import pq_factory, rabitq_factory

PQ_FSR = "Faiss PQ fsr"
SCANN = "ScaNN"

RIVALS: dict[str, Callable[[Corpus, int], Searcher | None]] = {
    PQ_FSR: lambda corpus, bits: stock(corpus, pq_factory(corpus.d, corpus.nlist, bits, "x4fsr")),
    "Faiss PQ fs": lambda corpus, bits: stock(corpus, pq_factory(corpus.d, corpus.nlist, bits, "x4fs")),
    "Faiss SQ4fs": lambda corpus, bits: stock(corpus, f"IVF{corpus.nlist},SQ4fs") if bits == 4 else None,
    "Faiss RaBitQfs": lambda corpus, bits: stock(corpus, rabitq_factory(corpus.nlist, bits)),
    "Faiss EDEN": lambda corpus, bits: stock(corpus, f"RR,IVF{corpus.nlist},EDEN{bits}"),
    "rabitqlib": Rabitqlib,
    SCANN: Scann,
}


def load(names: Iterable[str], corpus: Corpus, bits: int, skipped: set[str]) -> dict[str, Searcher]:
    """Those of ``names`` that exist at ``bits``. One whose package is missing is added to ``skipped``."""
    found = {}
    for name in names:
        try:
            if (searcher := RIVALS[name](corpus, bits)) is not None:
                found[name] = searcher
        except ImportError:
            skipped.add(name)
    return found
