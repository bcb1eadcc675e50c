"""Saving, loading and cloning 65,536 lists at d=32, against SQ8."""

from __future__ import annotations

import math
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import faiss
import numpy as np

import faiss_rslm
from benchmarks.options import Options
from benchmarks.synthetic import unit_vectors
from benchmarks.tables import Report, Table
from faiss_rslm.evaluation import contenders, timing

_D, _NLIST, _N = 32, 65536, 1_000_000
_OURS, _THEIRS = "Rslm4G", "SQ8"


def _filled(codec: str) -> Any:
    """Vectors go to lists at random, as it matters only how many each has."""
    x, lists = unit_vectors(_N, _D), np.random.default_rng(0).integers(_NLIST, size=_N)
    index = faiss_rslm.index_factory(_D, f"IVF{_NLIST},{codec}")
    contenders.train(index, x[:256], lambda nlist: x[:nlist])
    index.add_core(_N, faiss.swig_ptr(x), None, faiss.swig_ptr(lists))
    return index


def _once(call: Callable[..., object], *arguments: object) -> timing.Job:
    return timing.Job(lambda _: call(*arguments), 1, math.inf)


def run(options: Options) -> Report:
    table, jobs = Table("Milliseconds"), {}
    with tempfile.TemporaryDirectory() as folder:
        for codec in (_OURS, _THEIRS):
            index, path = _filled(codec), Path(folder, codec)
            jobs["`write_index`", codec] = _once(partial(faiss_rslm.write_index, index), path)
            jobs["`read_index`", codec] = _once(faiss_rslm.read_index, path)
            jobs["`clone_index`", codec] = _once(faiss_rslm.clone_index, index)
        rates = timing.rates(jobs, max(1, options.rounds // 3))
    for (call, codec), rate in rates.items():
        table[call, f"`{codec}`"] = round(1e3 / rate)
    for call in list(table.rows):
        table[call, "Times as long"] = round(rates[call, _THEIRS] / rates[call, _OURS], 1)
    return Report([table])
