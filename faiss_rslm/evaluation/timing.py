"""Time several jobs in turns, so that a busy moment on the machine slows them all alike."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TypeVar

import faiss

Key = TypeVar("Key", bound=Hashable)
Result = TypeVar("Result")

SHORTEST_TURN = 0.02
FEWEST_ITEMS = 32


@dataclass(frozen=True)
class Job:
    """``run(n)`` processes the first ``n`` of ``items`` queries or vectors.

    A job that would outlast ``longest_turn`` seconds is given fewer items, but at least ``FEWEST_ITEMS``.
    """

    run: Callable[[int], object]
    items: int
    longest_turn: float = 0.1


@contextmanager
def faiss_threads(count: int) -> Iterator[None]:
    """Run the block with ``count`` OpenMP threads in Faiss, and so in Rslm."""
    before = faiss.omp_get_max_threads()
    faiss.omp_set_num_threads(count)
    try:
        yield
    finally:
        faiss.omp_set_num_threads(before)


def timed(call: Callable[[], Result]) -> tuple[float, Result]:
    """Call once, and return the seconds that it took with its result."""
    start = time.perf_counter()
    result = call()
    return time.perf_counter() - start, result


def _seconds(job: Job, items: int, repeats: int = 1) -> float:
    start = time.perf_counter()
    for _ in range(repeats):
        job.run(items)
    return max(time.perf_counter() - start, 1e-9)


def _plan(job: Job) -> tuple[int, int]:
    """Warm the job up, and return how many items a call and how many calls make one turn."""
    items = job.items if job.longest_turn == math.inf else min(job.items, FEWEST_ITEMS)
    seconds = _seconds(job, items)
    # A small cold call understates the rate, so grow in steps until the next one would gain little.
    while items < job.items and 1.5 * seconds < job.longest_turn:
        items = min(job.items, int(items * job.longest_turn / seconds))
        seconds = _seconds(job, items)
    return items, math.ceil(SHORTEST_TURN / seconds)


def rates(jobs: Mapping[Key, Job], rounds: int = 3, threads: int = 1) -> dict[Key, float]:
    """Return each job's items a second: its best turn, out of ``rounds`` in which every job has one."""
    with faiss_threads(threads):
        plans = {key: _plan(job) for key, job in jobs.items()}
        best = dict.fromkeys(jobs, 0.0)
        for _ in range(rounds):
            for key, (items, repeats) in plans.items():
                best[key] = max(best[key], items * repeats / _seconds(jobs[key], items, repeats))
    return best
