"""The queries by which an index is tuned, their right answers, and the score of a result."""

from __future__ import annotations

import copy
import operator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from faiss_rslm._arrays import Ids, Vectors
from faiss_rslm.neighbors.nearest import Nearest, scan
from faiss_rslm.neighbors.recall import are_found
from faiss_rslm.vector_files import VectorFile, as_file

_MOST_QUERIES = 2000
_FEWEST_QUERIES = 1000
_VALUES_TO_COMPARE = 10**11  # queries x rows x d: some seconds of a core
_MOST_NEIGHBOURS = 100_000  # over all queries; recall at a large k varies less from one to the next
_SPARE = 20  # neighbours beyond k, among which to find those that tie with the k-th


def check_goal(recall: float, k: int) -> None:
    if not 0 < recall <= 1:
        raise ValueError(f"recall is a share, above 0 and at most 1, as in 0.95; not {recall}")
    if operator.index(k) < 1:
        raise ValueError(f"k must be at least 1, not {k}")


@dataclass(frozen=True, eq=False)
class Queries:
    """`rows` has their row numbers, if they are rows of the data."""

    vectors: Vectors
    rows: Ids | None

    def first(self, count: int) -> Queries:
        return Queries(self.vectors[:count], None if self.rows is None else self.rows[:count])

    def seeker(self, file: VectorFile, count: int, metric: int) -> Nearest:
        """To find `count` neighbours each, or as many as there are."""
        return Nearest(self.vectors, min(len(file), count + (self.rows is not None)), metric)


def draw_queries(file: VectorFile, given: Any, k: int) -> Queries:
    """In a random order: some of the `given` queries, or else of the file's own, or else of its rows."""
    count = min(max(_VALUES_TO_COMPARE // (len(file) * file.d), _FEWEST_QUERIES), _MOST_QUERIES)
    source = (file.learn or file.queries) if given is None else as_file(given, "queries")
    if source is not None:
        file.check_queries(source)
    drawn = file if source is None else replace(source, metric=None)
    count = min(count, len(drawn), max(100, _MOST_NEIGHBOURS // k))
    rows = np.random.default_rng(1).choice(len(drawn), count, replace=False)
    vectors = drawn.take(np.sort(rows))[np.argsort(np.argsort(rows))]
    if source is not None:
        return Queries(file.as_rows(vectors), None)
    return Queries(vectors, rows if len(file) > 1 else None)


class Truth:
    """Scores results against the exact `k` nearest. One that ties with the k-th is as good as it."""

    def __init__(self, file: VectorFile, queries: Queries, nearest: Nearest, k: int) -> None:
        costs, rows = nearest.result(queries.rows)
        self.k = k = min(k, rows.shape[1])
        self.queries, self.own_rows = queries.vectors, queries.rows
        self.own_ids = None if queries.rows is None else file.ids_of(queries.rows)
        self._ids = file.ids_of(rows)
        last = costs[:, k - 1 : k]
        self._right = costs <= last + 1e-6 * np.abs(last)
        # Where the tie goes on beyond the neighbours that were kept, only the places before it can be checked.
        endless = self._right[:, -1] & (rows.shape[1] + (queries.rows is not None) < len(file))
        self._right[endless] = (costs < last - 1e-6 * np.abs(last))[endless]
        self._granted = np.where(endless, k - self._right.sum(axis=1), 0)

    def of(self, mask: Any) -> Truth:
        """For some of the queries."""
        part = copy.copy(self)
        vars(part).update({name: value[mask] for name, value in vars(self).items() if isinstance(value, np.ndarray)})
        return part

    @staticmethod
    def depth(k: int) -> int:
        """How many neighbours `nearest` should have kept."""
        return k + _SPARE

    @property
    def asked(self) -> int:
        """The results to ask for. A query that is in the index finds itself, which does not count."""
        return self.k + (self.own_ids is not None)

    def recalls(self, found: Ids) -> NDArray[np.float64]:
        """The recall of each query, from `asked` results."""
        if self.own_ids is not None:
            last_if_own = np.argsort(found == self.own_ids[:, None], axis=1, kind="stable")
            found = np.take_along_axis(found, last_if_own[:, : self.k], axis=1)
        hits = are_found(self._ids, found)
        return np.asarray(np.minimum((hits & self._right).sum(axis=1) + self._granted, self.k) / self.k)


def find_truth(file: VectorFile, metric: int, k: int, queries: Any, progress: bool) -> Truth:
    drawn = draw_queries(file, queries, k)
    nearest = drawn.seeker(file, Truth.depth(k), metric)
    scan(file, [nearest], progress)
    return Truth(file, drawn, nearest, k)
