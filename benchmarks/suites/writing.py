"""Searching beside a thread that adds vectors, and beside another that searches."""

from __future__ import annotations

import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import cycle
from typing import Any

import faiss
import numpy as np

import faiss_rslm
from benchmarks import chosen
from benchmarks.options import Options
from benchmarks.searcher import BATCH, SINGLE
from benchmarks.tables import Rows, table
from faiss_rslm.evaluation import contenders, timing
from faiss_rslm.vector_files import Vectors

SETS = ("sift128", "prose256")
LATENCY, WRITER, THREADS = "99th percentile, microseconds", "vectors added a second", "two searching threads over one"
ALONE, TOGETHER = "alone", "together"
_K = 10
_ROWS_A_BATCH, _BATCHES = 10_000, 2
_IDLE_PASSES = 4


def _latencies(index: Any, queries: Vectors, is_over: Callable[[int], bool]) -> list[float]:
    """The seconds of each query, round after round, until ``is_over`` of their number."""
    seconds: list[float] = []
    for query in cycle(queries[:, None]):
        start = time.perf_counter()
        index.search(query, _K)
        seconds.append(time.perf_counter() - start)
        if is_over(len(seconds)):
            break
    return seconds


def _add(index: Any, x: Vectors) -> float:
    """Return the vectors added a second."""
    start = time.perf_counter()
    for first in range(0, len(x), _ROWS_A_BATCH):
        index.add(x[first : first + _ROWS_A_BATCH])
    return len(x) / (time.perf_counter() - start)


def _turn(built: Any, queries: Vectors, x: Vectors, pool: ThreadPoolExecutor) -> dict[str, tuple[list[float], float]]:
    """Latencies and the writer's speed, each alone and then together. Both writers start from a copy of ``built``."""
    index = faiss_rslm.clone_index(built)
    index.search(queries, _K)
    idle = _latencies(index, queries, lambda count: count >= _IDLE_PASSES * len(queries))
    alone = pool.submit(_add, index, x).result()
    index = faiss_rslm.clone_index(built)
    index.search(queries, _K)
    writer = pool.submit(_add, index, x)
    busy = _latencies(index, queries, lambda count: writer.done())
    return {ALONE: (idle, alone), TOGETHER: (busy, writer.result())}


def _scaling(index: Any, queries: Vectors, pool: ThreadPoolExecutor, rounds: int) -> dict[str, float]:
    """Each thread has queries of its own, so that neither warms the cache for the other."""

    def search(mode: str, part: Vectors) -> None:
        for call in [part] if mode == BATCH else part[:, None]:
            index.search(call, _K)

    def job(mode: str, threads: int) -> timing.Job:
        parts = np.array_split(queries, threads)
        return timing.Job(lambda count: list(pool.map(partial(search, mode), parts)), len(queries), np.inf)

    rates = timing.rates({(mode, n): job(mode, n) for mode in (SINGLE, BATCH) for n in (1, 2)}, rounds)
    return {mode: rates[mode, 2] / rates[mode, 1] for mode in (SINGLE, BATCH)}


def run(name: str, options: Options) -> Rows:
    corpus, rows = options.corpus(name), table()
    index = chosen.fitted(corpus, sample=corpus.sample).index
    x = contenders.sample(corpus.base, _BATCHES * _ROWS_A_BATCH)
    # OpenMP's number of threads is a setting of each thread that calls it.
    with timing.faiss_threads(1), ThreadPoolExecutor(2, initializer=faiss.omp_set_num_threads, initargs=(1,)) as pool:
        turns = [_turn(index, corpus.all_queries, x, pool) for _ in range(options.rounds)]
        for case in (ALONE, TOGETHER):
            latencies, speeds = zip(*(turn[case] for turn in turns), strict=True)
            rows[LATENCY][case] = 1e6 * float(np.percentile(np.concatenate(latencies), 99))
            rows[WRITER][case] = float(np.median(speeds))
        rows[THREADS] = _scaling(index, corpus.all_queries, pool, options.rounds)
    return rows
