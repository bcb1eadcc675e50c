"""The recall that an index built for 95% keeps at other k and under filters, and what a filter costs."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import chain, product
from typing import Any

import numpy as np
from numpy.typing import NDArray

import faiss_rslm
from benchmarks import chosen, peers, sweeps
from benchmarks.chosen import OURS, RECALL, Chosen
from benchmarks.corpus import TOPICS, Corpus
from benchmarks.options import Options
from benchmarks.searcher import Call, recall_of, selector_of
from benchmarks.sweeps import Families, Task
from benchmarks.tables import Rows, table
from faiss_rslm.evaluation import timing

SETS = ("glove100", "sift128", "text384", "prose256", "ask384")
RECALLS, SHORT, CACHED, RACE = "recall", "queries with too few results", "IDSelectorCached", "against Faiss, "
_K = 10
_PERCENTS = (50, 10, 1, 0.1, 0.01)
_RACED_SET, _FAISS = "text384", ("Flat", "HNSW", "FastScan")
_TIMED_QUERIES = 200


def _filters(corpus: Corpus) -> Iterator[tuple[str, NDArray[np.bool_]]]:
    ranks = np.random.default_rng(0).permutation(corpus.n)
    for percent in _PERCENTS:
        yield f"{percent}% pass", ranks < max(1, round(corpus.n * percent / 100))
    by_size = np.argsort(np.bincount(corpus.topics, minlength=TOPICS), kind="stable")
    yield "A small topic", corpus.topics == by_size[TOPICS // 4]
    yield "A large topic", corpus.topics == by_size[-1]


def _tasks(corpus: Corpus) -> dict[str, Task]:
    """A task's ``truth`` is of all the queries, of which only its own are timed."""
    queries = corpus.queries[:_TIMED_QUERIES]
    return {
        label: Task(f"{corpus.queries_key} {label}", queries, corpus.truth_among(passes, _K), _K, selector_of(passes))
        for label, passes in _filters(corpus)
    }


def _peers(corpus: Corpus, options: Options) -> Families:
    return peers.families(_FAISS if corpus.name == _RACED_SET else (), corpus, options)


def _unfiltered(ours: Chosen, corpus: Corpus) -> dict[str, float]:
    def recall(index: Any, k: int, params: Any = None) -> float:
        return recall_of(index.search(corpus.all_queries, k, params=params)[1], corpus.truth)

    recalls = {f"k={k:,}": recall(ours.index, k) for k in (1, 10, 100, 1000)}
    for percent in (90, 99):
        params = faiss_rslm.IVFRslmSearchParameters(target_recall=percent / 100)
        recalls[f"A call for {percent}%"] = recall(ours.index, _K, params)
    if corpus.sample is not None:
        recalls["Built without `queries`"] = recall(chosen.fitted(corpus).index, _K)
    return recalls


def _cached(ours: Chosen, corpus: Corpus, tasks: dict[str, Task], rounds: int) -> dict[str, dict[str, float]]:
    """The selectors are used once before they are timed."""
    queries, plain = corpus.queries[:_TIMED_QUERIES], Call(RECALL / 100, _K)
    calls = {
        label: Call(plain.effort, _K, selector=faiss_rslm.IDSelectorCached(task.selector))
        for label, task in tasks.items()
    }
    rates = timing.rates({call: ours.job(queries, call) for call in (plain, *calls.values())}, rounds)
    return {
        label: {
            "time over unfiltered": rates[plain] / rates[call],
            "recall": recall_of(ours.batch(corpus.all_queries, call), tasks[label].truth),
        }
        for label, call in calls.items()
    }


def prepare(name: str, options: Options) -> None:
    corpus = options.corpus(name)
    for entrant, task in product(chain(*_peers(corpus, options).values()), _tasks(corpus).values()):
        sweeps.promising(entrant, RECALL, task)


def run(name: str, options: Options) -> Rows:
    corpus, rows = options.corpus(name), table()
    ours, tasks = chosen.fitted(corpus, RECALL, corpus.sample), _tasks(corpus)
    rows[RECALLS] = _unfiltered(ours, corpus)
    for label, task in tasks.items():
        found = ours.batch(corpus.all_queries, Call(RECALL / 100, _K, selector=task.selector))
        rows[RECALLS][label] = recall_of(found, task.truth)
        rows[SHORT][label] = int(((found >= 0).sum(axis=1) < task.truth.shape[1]).sum())
    rows[CACHED] = _cached(ours, corpus, tasks, options.rounds)
    if others := _peers(corpus, options):
        for label, task in tasks.items():
            rows[RACE + label] = sweeps.race({OURS: [ours.entrant()]}, others, RECALL, task, options.rounds)
    return rows
