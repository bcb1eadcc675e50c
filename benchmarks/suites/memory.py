"""Resident memory, scratch space and add time, at one and at ten times the vectors (Linux)."""

from __future__ import annotations

import ctypes
import re
import sys
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.corpus import load
from benchmarks.faiss_indexes import empty_rslm
from benchmarks.isolation import in_new_process
from benchmarks.options import Options
from benchmarks.tables import Report, Table
from faiss_rslm.evaluation import timing

_CODECS = ("Rslm1G", "Rslm2G", "Rslm3G", "Rslm4G", "Rslm4LiteG", "Rslm1G+2G")
_SCALED_CODEC, _SCALE = "Rslm2G", 10


@dataclass(frozen=True)
class Usage:
    vectors: int
    code_size: int
    resident: int
    scratch: int
    seconds: float


def _status(field: str) -> int:
    (kibibytes,) = re.findall(rf"^{field}:\s+(\d+) kB", Path("/proc/self/status").read_text(), re.MULTILINE)
    return 1024 * int(kibibytes)


def resident_bytes() -> int:
    """Resident bytes, once the allocator has given back what is free."""
    ctypes.CDLL(None).malloc_trim(0)
    return _status("VmRSS")


def add_once(name: str, codec: str, copies: int = 1) -> Usage:
    """What one ``add`` of a set takes. Call it in a new process."""
    corpus = load(name)
    x = np.tile(corpus.base, (copies, 1))
    # Fault in the code, thread stacks and BLAS buffers first: they do not grow with the index.
    empty_rslm(corpus, codec).add(x[:20_000])
    index = empty_rslm(corpus, codec)
    before = resident_bytes()
    Path("/proc/self/clear_refs").write_text("5")  # Restarts this process's record of its peak, VmHWM.
    seconds, _ = timing.timed(partial(index.add, x))
    peak, after = _status("VmHWM"), resident_bytes()
    return Usage(len(x), int(index.code_size), after - before, max(0, peak - after), seconds)


def run(options: Options) -> Report:
    if sys.platform != "linux":
        return Report(note="Skipped, because it needs Linux.")
    table = Table("One call of add")
    for name in options.sets or ["glove100"]:
        for codec, copies in [*((codec, 1) for codec in _CODECS), (_SCALED_CODEC, _SCALE)]:
            usage = in_new_process(partial(add_once, name, codec, copies))
            row = f"{name}, {codec}, {usage.vectors:,} vectors"
            table[row, "Code bytes"] = usage.code_size
            table[row, "Resident bytes a vector"] = usage.resident / usage.vectors
            table[row, "Peak scratch, MiB"] = usage.scratch / 2**20
            table[row, "Add, s"] = usage.seconds
    return Report([table])
