"""Recall@10 of B codes beside G codes, RaBitQ and OPQ with every list probed. Nothing is timed."""

from __future__ import annotations

import math

from benchmarks.corpus import Corpus
from benchmarks.faiss_indexes import opq, rslm, stock
from benchmarks.libraries import Rabitqlib
from benchmarks.options import Options
from benchmarks.searcher import Call, Searcher, recall_of
from benchmarks.tables import Rows, bits_name, table
from faiss_rslm.evaluation.contenders import BITS, rabitq_factory

SETS = ("glove100", "text384", "text1536", "sift128")
_VECTORS, _LISTS = 50_000, 256


def _size_of(d: int, bits: float) -> int:
    """The bytes of a G code at ``bits`` a dimension."""
    return math.ceil(d * bits / 8) + 4


def _recall(corpus: Corpus, *searchers: Searcher) -> float:
    """The best of ``searchers``."""
    return max(recall_of(one.batch(corpus.all_queries, Call(_LISTS)), corpus.truth) for one in searchers)


def run(name: str, options: Options) -> Rows:
    corpus, rows = options.corpus(name, _VECTORS, _LISTS), table()
    for bits in (0.5, 1, 1.5, 2, 4):
        cells, size = rows[bits_name(bits)], _size_of(corpus.d, bits)
        cells |= {"Bytes": size, "B": _recall(corpus, rslm(corpus, f"Rslm{size}B"))}
        if bits in BITS:
            cells["G"] = _recall(corpus, rslm(corpus, f"Rslm{bits}G"))
    cells = rows[bits_name(1)]
    cells["OPQ"] = _recall(corpus, *opq(corpus, _size_of(corpus.d, 1)))
    cells["Faiss RaBitQfs"] = _recall(corpus, stock(corpus, rabitq_factory(_LISTS, 1)))
    if "rabitqlib" not in options.without:
        cells["rabitqlib"] = _recall(corpus, Rabitqlib(corpus, 1))
    return rows
