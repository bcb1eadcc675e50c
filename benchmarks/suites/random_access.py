"""Microbenchmark: scoring codes at random places in a pool far larger than the cache."""

from __future__ import annotations

import mmap
from itertools import cycle

import faiss
import numpy as np
from numpy.typing import NDArray

import faiss_rslm
from benchmarks.options import Options
from benchmarks.synthetic import unit_vectors
from benchmarks.tables import Report, Table
from faiss_rslm.evaluation import timing

_D = 256
# Column: (bytes, whether on huge pages). Large NumPy arrays get huge pages on Linux; Faiss's own codes do not.
_POOLS = {"512 KiB pool": (512 << 10, False), "512 MiB pool": (512 << 20, False)}
if hasattr(mmap, "MADV_HUGEPAGE"):
    _POOLS["512 MiB pool, huge pages"] = (512 << 20, True)
_CANDIDATES, _QUERIES = 10_000, 10
# Enough different queries and candidate lists that a code has left the cache before its turn comes again.
_DISTINCT_QUERIES = 400


def _pool(codes: NDArray[np.uint8], size: int, huge_pages: bool = False) -> NDArray[np.uint8]:
    """About ``size`` bytes of repeats of ``codes``, starting on a page."""
    rows, width = size // codes.shape[1], codes.shape[1]
    memory = mmap.mmap(-1, rows * width, flags=mmap.MAP_PRIVATE)
    if huge_pages:
        memory.madvise(mmap.MADV_HUGEPAGE)
    pool = np.frombuffer(memory, np.uint8).reshape(rows, width)
    for first in range(0, rows, len(codes)):
        pool[first : first + len(codes)] = codes[: rows - first]
    return pool


def _rslm_job(token: str, size: int, huge_pages: bool) -> timing.Job:
    codec = faiss_rslm.RslmCodec(_D, token)
    pool = _pool(codec.encode(unit_vectors(4096, _D)), size, huge_pages)
    candidates = np.random.default_rng(0).integers(len(pool), size=(_DISTINCT_QUERIES, _CANDIDATES))
    turns = cycle(zip(unit_vectors(_DISTINCT_QUERIES, _D, seed=1), candidates, strict=True))

    def score(count: int) -> None:
        for _ in range(count):
            query, ids = next(turns)
            codec.inner_products(query, pool, ids)

    return timing.Job(score, _QUERIES)


def _faiss_jobs(factory: str, size: int) -> tuple[timing.Job, timing.Job]:
    """Faiss scores chosen rows only inside ``IndexRefine``. The second job times the drawing of ids alone."""
    x = unit_vectors(4096, _D)
    store = faiss.index_factory(_D, factory, faiss.METRIC_INNER_PRODUCT)
    store.train(x)
    store.add_sa_codes(_pool(store.sa_encode(x), size))
    drawing = faiss.IndexRandom(_D, store.ntotal, 0, faiss.METRIC_INNER_PRODUCT)
    refine = faiss.IndexRefine(drawing, store)
    refine.k_factor = drawn = 50  # Short lists, in which IndexRandom finds repeats cheaply.
    batches = cycle(
        unit_vectors(_DISTINCT_QUERIES * _CANDIDATES // drawn, _D, seed=1).reshape(_DISTINCT_QUERIES, -1, _D)
    )
    return (
        timing.Job(lambda count: [refine.search(next(batches), 1) for _ in range(count)], _QUERIES),
        timing.Job(lambda count: [drawing.search(next(batches), drawn) for _ in range(count)], _QUERIES),
    )


def run(options: Options) -> Report:
    table = Table("Millions of codes a second")
    for column, (size, huge_pages) in _POOLS.items():
        jobs = {
            token: _rslm_job(token, size, huge_pages) for token in ("Rslm1", "Rslm2", "Rslm3", "Rslm4", "Rslm4Lite")
        }
        rows = list(jobs)
        for factory in () if huge_pages else ("SQ4", "SQ8"):
            rows.append(f"Faiss {factory}")
            jobs[rows[-1]], jobs[f"{rows[-1]} ids"] = _faiss_jobs(factory, size)
        seconds = {name: 1 / rate for name, rate in timing.rates(jobs, options.rounds).items()}
        for row in rows:
            table[row, column] = _CANDIDATES / (seconds[row] - seconds.get(f"{row} ids", 0)) / 1e6
    return Report([table])
