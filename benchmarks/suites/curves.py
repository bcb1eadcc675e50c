"""Recall against speed over a sweep of nprobe, as plots."""

from __future__ import annotations

from benchmarks import rivals
from benchmarks.faiss_indexes import rslm
from benchmarks.options import Options
from benchmarks.searcher import BATCH, Call, measure
from benchmarks.tables import Report, Table, bits_name

_SHARES = (128, 64, 32, 16, 8)  # nprobe is the number of lists over each of these.
_DRAWN = [name for name in rivals.RIVALS if "EDEN" not in name]  # It has no FastScan, and would stretch the axis.


def run(options: Options) -> Report:
    tables = {bits: Table(bits_name(bits)) for bits in (2, 4)}
    skipped: set[str] = set()
    for corpus in options.corpora():
        for bits, table in tables.items():
            searchers = {f"Rslm{bits}G": rslm(corpus, f"Rslm{bits}G"), **rivals.load(_DRAWN, corpus, bits, skipped)}
            entries = {(name, p): (s, Call(corpus.nlist // p)) for p in _SHARES for name, s in searchers.items()}
            # These are the most jobs of any suite, and a curve averages out noise that a single cell would not.
            results = measure(entries, corpus, max(1, options.rounds // 2), modes=(BATCH,))
            for (name, share), result in results.items():
                table[f"{corpus.name}, {name}", f"1/{share}"] = {"recall": result.recall, **result.rates}
    return Report(list(tables.values()), skipped=skipped, note="Columns are the share of the lists probed.")
