"""One interface over every library's index, and the measurement of a group of them."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from benchmarks.corpus import Corpus
from faiss_rslm.evaluation import metrics, timing
from faiss_rslm.evaluation.data import Ids
from faiss_rslm.evaluation.timing import Key
from faiss_rslm.vector_files import Vectors

BATCH, SINGLE = "batch", "one by one"
MODES = (BATCH, SINGLE)
SINGLE_QUERIES = 200


@dataclass(frozen=True)
class Call:
    """The settings of a search. An index ignores those that it lacks. For a graph, ``nprobe`` is its search breadth."""

    nprobe: int = 1
    k: int = 30
    k_factor: float | None = None
    selector: Any = None
    margin: float = math.inf


class Searcher(ABC):
    """An index that is ready to search. Its sizes are bytes a vector, and None where they are not known."""

    code_bytes: int | None = None
    total_bytes: float | None = None

    @abstractmethod
    def batch(self, queries: Vectors, call: Call) -> Ids:
        """Search all queries in one call of the library, and return the ids."""

    @abstractmethod
    def one_by_one(self, queries: Vectors, call: Call) -> None:
        """Search with one call of the library for each query."""


@dataclass(frozen=True)
class Measurement:
    """Recall@20@30 in percent, where it was asked for, and queries a second by mode."""

    recall: float | None
    code_bytes: int | None
    rates: dict[str, float]

    def speed_over(self, other: Measurement) -> dict[str, float]:
        return {mode: rate / other.rates[mode] for mode, rate in self.rates.items()}


def recall_of(searcher: Searcher, corpus: Corpus, call: Call) -> float:
    """Recall@20@30 in percent, over all queries."""
    return 100 * float(metrics.recall(searcher.batch(corpus.queries, call), corpus.dataset.truth, 30).mean())


def _search_first(search: Any, queries: Vectors, call: Call, count: int) -> None:
    search(queries[:count], call)


def search_job(searcher: Searcher, queries: Vectors, call: Call, mode: str) -> timing.Job:
    if mode == BATCH:
        # Queries of a batch can share work, so only a very slow index has its batch cut short.
        return timing.Job(partial(_search_first, searcher.batch, queries, call), len(queries), longest_turn=0.25)
    return timing.Job(partial(_search_first, searcher.one_by_one, queries, call), min(len(queries), SINGLE_QUERIES))


def measure(
    entries: Mapping[Key, tuple[Searcher, Call]],
    corpus: Corpus,
    rounds: int,
    modes: tuple[str, ...] = MODES,
    with_recall: bool = True,
) -> dict[Key, Measurement]:
    """Time all entries in turns, on one thread."""
    jobs = {
        (key, mode): search_job(searcher, corpus.queries, call, mode)
        for mode in modes
        for key, (searcher, call) in entries.items()
    }
    rates = timing.rates(jobs, rounds)
    return {
        key: Measurement(
            recall_of(searcher, corpus, call) if with_recall else None,
            searcher.code_bytes,
            {mode: rates[key, mode] for mode in modes},
        )
        for key, (searcher, call) in entries.items()
    }
