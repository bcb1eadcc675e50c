"""Recall@10 of B codes beside G codes, RaBitQ and OPQ with every list probed, and their memory. Nothing is timed."""

from __future__ import annotations

import math
import sys
from collections.abc import Sequence
from functools import partial
from statistics import fmean

from benchmarks import rivals
from benchmarks.corpus import Corpus, load
from benchmarks.faiss_indexes import empty_rslm, filled, opq
from benchmarks.isolation import in_new_process
from benchmarks.options import Options
from benchmarks.searcher import Call
from benchmarks.suites import memory
from benchmarks.sweeps import Entrant, K, peer
from benchmarks.tables import Report, Table, bits_name
from faiss_rslm.evaluation.contenders import BITS

VECTORS, LISTS = 50_000, 256
_RABITQS = {"Faiss RaBitQfs": "faiss-cpu", "rabitqlib": "rabitqlib"}  # With their packages.
_MEASURED_IN_MEMORY = ("glove100", "sift128")  # The shortest codes, and one set for each metric.


def size_of(d: int, bits: float) -> int:
    """The bytes of a G code at ``bits`` a dimension."""
    return math.ceil(d * bits / 8) + 4


def _recall(entrants: Sequence[Entrant], corpus: Corpus) -> float:
    """The best recall of ``entrants``, over all 1,000 queries."""
    return max(fmean(e.recall(Call(LISTS, K), half) for half in (corpus.dataset, corpus.tuning)) for e in entrants)


def _ours(corpus: Corpus, codec: str) -> float:
    return _recall([Entrant(codec, filled(empty_rslm(corpus, codec), corpus), [LISTS])], corpus)


def _peers_at_one_bit(corpus: Corpus, skipped: set[str]) -> dict[str, float]:
    indexes = opq(corpus, size_of(corpus.d, 1))
    families = {"OPQ": [peer(corpus, "faiss-cpu", f"OPQ {s.index.metric_type}", s, [LISTS]) for s in indexes]}
    for name, searcher in rivals.load(_RABITQS, corpus, 1, skipped).items():
        families[name] = [peer(corpus, _RABITQS[name], name, searcher, [LISTS])]
    return {name: _recall(entrants, corpus) for name, entrants in families.items()}


def _memory(names: Sequence[str]) -> Table:
    table = Table("Bytes a vector")
    for name in names if sys.platform == "linux" else ():
        codec = f"Rslm{size_of(load(name).d, 1.5)}B"
        usage = in_new_process(partial(memory.add_once, name, codec))
        table[f"{name}, {codec}", "Code"] = usage.code_size
        table[f"{name}, {codec}", "Resident"] = usage.resident / usage.vectors
    return table


def prepare(options: Options) -> None:
    for whole in options.corpora():
        _peers_at_one_bit(load(whole.name, LISTS, VECTORS), set())


def run(options: Options) -> Report:
    table = Table("Recall")
    skipped: set[str] = set()
    for whole in options.corpora():
        corpus = load(whole.name, LISTS, VECTORS)
        for bits in (0.5, 1, 1.5, 2, 4):
            row, size = f"{corpus.name}, {bits_name(bits)}", size_of(corpus.d, bits)
            table[row, "Bytes"] = size
            table[row, "B"] = _ours(corpus, f"Rslm{size}B")
            if bits in BITS:
                table[row, "G"] = _ours(corpus, f"Rslm{bits}G")
        for name, recall in _peers_at_one_bit(corpus, skipped).items():
            table[f"{corpus.name}, {bits_name(1)}", name] = recall
    return Report([table, _memory(options.sets or _MEASURED_IN_MEMORY)], skipped=skipped)
