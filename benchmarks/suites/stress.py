"""Search among 50,000 copies of one vector, against SQ8, and how soon a long call stops when it is interrupted."""

from __future__ import annotations

import signal
import threading
import time
from collections.abc import Callable
from typing import Any

import faiss

import faiss_rslm
from benchmarks.faiss_indexes import FaissSearcher
from benchmarks.options import Options
from benchmarks.searcher import MODES, Call, search_job
from benchmarks.synthetic import unit_vectors
from benchmarks.tables import Ratios, Report, Table
from faiss_rslm.evaluation import contenders, timing
from faiss_rslm.vector_files import Vectors

_OURS, _SQ8, _FASTSCAN = "IVF64,Rslm2G", "IVF64,SQ8", "IVF64,PQ64x4fs"
_TIMEOUT, _CTRL_C_AFTER, _TRIES = 0.01, 0.2, 3


def _trained(factory: str, centroids: Vectors, x: Vectors) -> Any:
    index = faiss_rslm.index_factory(x.shape[1], factory)
    contenders.train(index, x[:2048], lambda nlist: centroids[:nlist])
    return index


def _ties(rounds: int) -> tuple[Table, Ratios]:
    x = unit_vectors(100_000, 128)
    centroids = contenders.train_centroids(x[:4096], 64, faiss.METRIC_L2)
    x[1::2] = x[1]
    queries = x[1] + 0.1 * unit_vectors(20, 128, seed=1)
    jobs: dict[tuple[str, str], timing.Job] = {}
    for factory in (_OURS, _SQ8, _FASTSCAN):
        index = _trained(factory, centroids, x)
        index.add(x)
        jobs |= {(factory, mode): search_job(FaissSearcher(index), queries, Call(8, 10), mode) for mode in MODES}
    table, ratios, rates = Table("Ties, queries a second"), Ratios(), timing.rates(jobs, rounds)
    for place, rate in rates.items():
        table[place] = rate
    for mode in MODES:
        ratios.add("Faiss SQ8", mode, rates[_OURS, mode] / rates[_SQ8, mode])
    return table, ratios


def _seconds_until_stopped(call: Callable[[], object]) -> float:
    start = time.perf_counter()
    try:
        call()
    except (RuntimeError, KeyboardInterrupt) as error:
        if isinstance(error, RuntimeError) and "interrupt" not in str(error):
            raise
        return time.perf_counter() - start
    raise RuntimeError(f"an interrupted call ran to its end, in {time.perf_counter() - start:.2f} s")


def _timeout_delay() -> float:
    x = unit_vectors(100_000, 32)
    index = _trained("IVF16,Rslm4G", x, x)
    for _ in range(20):
        index.add(x)
    index.nprobe = index.nlist

    def search() -> None:
        with faiss.TimeoutGuard(_TIMEOUT):
            index.search(x[:500], 10)

    return max(_seconds_until_stopped(search) for _ in range(_TRIES)) - _TIMEOUT


def _ctrl_c_delay() -> float:
    x = unit_vectors(300_000, 128)
    index = _trained("IVF16384,Rslm4G", x, x)

    def add() -> None:
        timer = threading.Timer(_CTRL_C_AFTER, signal.raise_signal, [signal.SIGINT])
        timer.start()
        try:
            index.add(x)
        finally:
            timer.cancel()

    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job starts by ignoring it.
    try:
        return max(_seconds_until_stopped(add) for _ in range(_TRIES)) - _CTRL_C_AFTER
    finally:
        signal.signal(signal.SIGINT, before)


def run(options: Options) -> Report:
    ties, ratios = _ties(options.rounds)
    delays = Table("Interruptions")
    delays["TimeoutGuard around 500 queries over 2 million codes", "Longest delay, s"] = _timeout_delay()
    delays["Ctrl-C in an add of 300,000 vectors to 16,384 lists", "Longest delay, s"] = _ctrl_c_delay()
    return Report([ties, delays], ratios)
