"""All that an index is tuned by: right answers at several k, and under filters that pass ever fewer ids."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from faiss_rslm._arrays import Ids
from faiss_rslm.tuning.sampling import Queries, draw_queries
from faiss_rslm.tuning.truth import Truth, Wish, find_truths
from faiss_rslm.vector_files import VectorFile

FILTERED_K = 10  # as in cpp/search/calibration.h
# Recall at a large k varies less from one query to the next, and takes longer to measure.
_QUERIES_AT = {100: 200, 1000: 50}
_MOST_NEIGHBOURS = 40_000
_QUERIES_UNDER = {1.0: 600, 0.1: 400, 0.01: 300, 0.001: 200, 0.0001: 100}
_FEWEST_PASSING = 30


@dataclass(frozen=True, eq=False)
class Filter:
    """`ids` is None if all pass."""

    share: float
    ids: Ids | None
    truth: Truth


@dataclass(frozen=True, eq=False)
class Exam:
    """
    Attributes:
        file: The vectors. If several share an id, they have their row numbers here: a result must tell which it is.
        truth: For the k that was asked for.
        others: For other k.
        deep: For the planner.
    """

    file: VectorFile
    shares_ids: bool
    queries: Queries
    truth: Truth
    others: list[Truth]
    filters: list[Filter]
    deep: Truth | None


def set_exam(
    file: VectorFile, metric: int, k: int, given: Any, progress: bool, wide: bool = True, deep: Wish | None = None
) -> Exam:
    """Only a `wide` one has other k and filters."""
    n, queries = len(file), draw_queries(file, given, metric)
    shares_ids = file.ids is not None and len(np.unique(file.ids)) < n
    file = replace(file, ids=None) if shares_ids else file
    count = max(100, _MOST_NEIGHBOURS // k)
    wishes = [Wish(max(k, FILTERED_K) if wide else k, count), *filter(None, [deep])]
    larger = [Wish(other, most) for other, most in _QUERIES_AT.items() if wide and k < other < n]
    draws = np.random.default_rng(2).random(n if wide else 0, np.float32)
    shares = [share for share in _QUERIES_UNDER if wide and share < 1 and share * n >= _FEWEST_PASSING]
    filtered = [Wish(FILTERED_K, _QUERIES_UNDER[share], draws < share) for share in shares]

    first, *rest = find_truths(file, metric, queries, wishes + larger + filtered, progress)
    for_planner = rest.pop(0) if deep else None
    smaller = [first.of(slice(None), other) for other in (1, FILTERED_K, *_QUERIES_AT) if wide and other <= first.k]
    filters = [Filter(1, None, first.of(slice(_QUERIES_UNDER[1]), FILTERED_K))] * wide
    for wish, truth in zip(filtered, rest[len(larger) :], strict=True):
        rows = np.flatnonzero(np.asarray(wish.passing))
        filters.append(Filter(len(rows) / n, file.ids_of(rows), truth))
    truth = first.of(slice(None), k)
    others = {other.k: other for other in smaller + rest[: len(larger)] if other.k != truth.k}
    return Exam(file, shares_ids, queries, truth, list(others.values()), filters, for_planner)
