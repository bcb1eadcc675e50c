"""Batch search and add on two threads against one."""

from __future__ import annotations

import math
from functools import partial

from benchmarks import rivals
from benchmarks.faiss_indexes import empty_rslm, refill, rslm
from benchmarks.options import Options
from benchmarks.searcher import BATCH, Call, search_job
from benchmarks.tables import Ratios, Report, Table
from faiss_rslm.evaluation import timing
from faiss_rslm.evaluation.contenders import BITS

_ADDED = 16_384


def _on_threads(job: timing.Job, threads: int) -> timing.Job:
    def run_job(count: int) -> None:
        with timing.faiss_threads(threads):
            job.run(count)

    return timing.Job(run_job, job.items, longest_turn=math.inf)


def run(options: Options) -> Report:
    table, ratios = Table("Queries or vectors a second"), Ratios()
    for corpus in options.corpora():
        for bits in BITS:
            codec, call = f"Rslm{bits}G", Call(corpus.nprobe)
            peer = rivals.load([rivals.PQ_FSR], corpus, bits, set())[rivals.PQ_FSR]
            tasks = {
                "Batch search": search_job(rslm(corpus, codec), corpus.queries, call, BATCH),
                "Add": timing.Job(partial(refill, empty_rslm(corpus, codec), corpus.base), _ADDED),
                f"{rivals.PQ_FSR}, batch search": search_job(peer, corpus.queries, call, BATCH),
            }
            jobs = {(task, threads): _on_threads(job, threads) for task, job in tasks.items() for threads in (1, 2)}
            rates = timing.rates(jobs, options.rounds)
            row = f"{corpus.name}, {codec}"
            for task in tasks:
                one, two = rates[task, 1], rates[task, 2]
                table[row, task] = {"one thread": one, "two threads": two}
                ratios.add(task, row, two / one)
    return Report([table], ratios)
