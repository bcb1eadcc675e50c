"""Time and memory of `add` through a tree of 1,024 lists, at one and at ten times the vectors (Linux)."""

from __future__ import annotations

import sys
from functools import partial

from benchmarks import builds
from benchmarks.options import Options
from benchmarks.suites.memory import resident_bytes
from benchmarks.tables import Report, Table

_NLIST = 1024


def run(options: Options) -> Report:
    if sys.platform != "linux":
        return Report(note="Skipped, because it needs Linux.")
    table = Table(f"`add` to `IVF{_NLIST}_Tree,Rslm2G`")
    for corpus in options.corpora(["sift128"]):
        index = builds.trained(f"IVF{_NLIST}_Tree,Rslm2G", builds.training_sample(corpus, _NLIST), corpus.metric)
        for count in (corpus.n // 10, corpus.n):
            row, before = f"{count:,} of {corpus.name}", resident_bytes()
            table[row, "Seconds"] = builds.core_seconds(partial(index.add, corpus.base[:count]))[0]
            table[row, "Memory gained, MB"] = (resident_bytes() - before) / 1e6
            index.reset()
    return Report([table])
