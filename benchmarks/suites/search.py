"""IVF search against every peer, at the same bits and nprobe."""

from __future__ import annotations

from collections.abc import Iterable

from benchmarks import rivals
from benchmarks.faiss_indexes import rslm
from benchmarks.options import Options
from benchmarks.searcher import Call, measure
from benchmarks.tables import Ratios, Report, Table, bits_name
from faiss_rslm.evaluation.contenders import BITS


def against(names: Iterable[str], options: Options) -> Report:
    """The speed ratios and the measurements of the G codecs beside the named rivals."""
    tables = {bits: Table(bits_name(bits)) for bits in BITS}
    ratios = Ratios()
    skipped: set[str] = set()
    for corpus in options.corpora():
        for bits, table in tables.items():
            ours = f"Rslm{bits}G"
            peers = rivals.load(names, corpus, bits, skipped)
            searchers = {ours: rslm(corpus, ours), **peers}
            results = measure({name: (s, Call(corpus.nprobe)) for name, s in searchers.items()}, corpus, options.rounds)
            for name, result in results.items():
                table[name, corpus.name] = result
            for name in peers:
                ratios.add_modes(name, f"{corpus.name}, {bits_name(bits)}", results[ours], results[name])
    return Report(list(tables.values()), ratios, skipped)


def run(options: Options) -> Report:
    return against(rivals.RIVALS, options)
