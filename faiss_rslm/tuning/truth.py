"""The right answers to the queries by which an index is tuned, and the score of a result."""

from __future__ import annotations

import copy
import math
import operator
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from faiss_rslm._arrays import Ids, Vectors
from faiss_rslm.neighbors.nearest import MOST_COPIES, Nearest, scan
from faiss_rslm.neighbors.recall import are_found
from faiss_rslm.tuning.sampling import Queries
from faiss_rslm.vector_files import VectorFile

_SPARE = 20  # neighbours beyond k, among which to find those that tie with the k-th
# A row this near to a query that is a row is a copy of it: in squared distance, over that between two rows at random.
# Where that takes in whole clusters, only equal rows are copies; and where even those are too many, none is.
_COPY_RADII = (0.002, 0.0, -math.inf)


def check_goal(recall: float, k: int) -> None:
    if not 0 < recall <= 1:
        raise ValueError(f"recall is a share, above 0 and at most 1, as in 0.95; not {recall}")
    if operator.index(k) < 1:
        raise ValueError(f"k must be at least 1, not {k}")


class Wish(NamedTuple):
    """For the `k` nearest to each of the first `queries`, among the rows that `passing` has, or all."""

    k: int
    queries: int
    passing: NDArray[np.bool_] | None = None


class Score(NamedTuple):
    """`assured` is the recall less its standard error, so that other queries are unlikely to fall far short of it."""

    recall: float
    assured: float


class Truth:
    """Scores results against the exact `k` nearest. One that ties with the k-th is as good as it.

    A query that is a row finds itself and its copies, as no new query would. Those are its *own matches*: they are
    asked for on top of `k`, and do not count.

    Attributes:
        costs, rows: Of the neighbours, nearest first, and some beyond `k`.
        own_counts: How many own matches each query has among its results.
    """

    def __init__(self, file: VectorFile, queries: Queries, nearest: Nearest, k: int) -> None:
        kept = nearest.copy_counts <= MOST_COPIES
        self.queries, self.own_rows = queries.vectors[kept], queries.rows[kept]
        (costs, rows), (copy_costs, copies) = nearest.result(), nearest.copies()
        self.costs: Vectors = costs[kept]
        self.rows: Ids = rows[kept]
        self._copy_costs, copies = copy_costs[kept], copies[kept]
        self._ids, self._copy_ids = (np.where(rows < 0, -2, file.ids_of(rows)) for rows in (self.rows, copies))
        self._is_whole = (self.rows >= 0).sum(axis=1) + nearest.copy_counts[kept] >= nearest.shown
        self._set_k(k)

    def _set_k(self, k: int) -> None:
        self.k = min(k, self.rows.shape[1])
        kept = np.s_[:, : k + _SPARE]
        self.costs, self.rows, self._ids = self.costs[kept], self.rows[kept], self._ids[kept]
        self._wanted = np.clip((self.rows >= 0).sum(axis=1), 1, self.k)
        last = self.costs[np.arange(len(self.costs)), self._wanted - 1, None]
        slack = 1e-6 * np.abs(np.nan_to_num(last))
        self.own_counts = (self._copy_costs <= last + slack).sum(axis=1, where=self._copy_ids != -2)
        self._right = (self.costs <= last + slack) & (self.rows >= 0)
        # Where the tie goes on beyond the neighbours that were kept, only the places before it can be checked.
        endless = self._right[:, -1] & ~(self._is_whole & (self.rows.shape[1] < k + _SPARE))
        self._right[endless] = (self.costs < last - slack)[endless]
        self._granted = np.where(endless, self._wanted - self._right.sum(axis=1), 0)

    def of(self, which: Any, k: int | None = None) -> Truth:
        """For some of the queries, and perhaps for a smaller `k`."""
        part = copy.copy(self)
        vars(part).update({name: value[which] for name, value in vars(self).items() if isinstance(value, np.ndarray)})
        if k is not None:
            part._set_k(k)
        return part

    def groups(self) -> Iterator[tuple[Ids, int]]:
        """The numbers of the queries that have so many own matches, and that count."""
        for count in np.unique(self.own_counts).tolist():
            yield np.flatnonzero(self.own_counts == count), count

    def recalls(self, group: Ids, found: Ids) -> NDArray[np.float64]:
        """Of each query of a group, from its results with its own matches."""
        if found.shape[1] > self.k:
            last_if_own = np.argsort(are_found(found, self._copy_ids[group]), axis=1, kind="stable")
            found = np.take_along_axis(found, last_if_own[:, : self.k], axis=1)
        hits = (are_found(self._ids[group], found) & self._right[group]).sum(axis=1) + self._granted[group]
        return np.asarray(np.minimum(hits / self._wanted[group], 1))

    def score(self, recalls: NDArray[np.float64]) -> Score:
        """From the recall of every query. Where there are both the user's and rows, that of the harder kind."""
        kinds = (recalls[self.own_rows < 0], recalls[self.own_rows >= 0])
        scores = [(kind.mean(), kind.mean() - kind.std() / math.sqrt(len(kind))) for kind in kinds if len(kind)]
        return Score(*map(float, np.min(scores, axis=0)))


def _radii(queries: Queries, share: float) -> Vectors | None:
    rows = queries.vectors[queries.rows >= 0]
    if share < 0 or not len(rows):
        return None
    with np.errstate(over="ignore"):
        return np.where(queries.rows >= 0, share * 2 * rows.var(axis=0, dtype=np.float64).sum(), -np.inf).astype("f4")


def find_truths(file: VectorFile, metric: int, queries: Queries, wishes: list[Wish], progress: bool) -> list[Truth]:
    """In one pass over the file, unless most rows have very many copies. The first wish has all rows."""
    for share in _COPY_RADII:
        radii, seekers = _radii(queries, share), []
        for k, count, _ in wishes:
            depth = min(len(file), k + _SPARE)
            seekers.append(Nearest(queries.vectors[:count], depth, metric, None if radii is None else radii[:count]))
        scan(file, [(seeker, wish.passing) for seeker, wish in zip(seekers, wishes, strict=True)], progress)
        if all(np.mean(one.copy_counts < min(MOST_COPIES + 1, one.shown)) >= 0.25 for one in seekers):
            break
    return [Truth(file, queries[: wish.queries], one, wish.k) for one, wish in zip(seekers, wishes, strict=True)]
