"""Exact nearest neighbours, from one pass over vectors that need not fit in memory."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import faiss
import numpy as np

from faiss_rslm._arrays import Ids, Vectors, as_floats
from faiss_rslm._progress import progress_bar
from faiss_rslm.vector_files import VectorFile

_BLOCK_ROWS = 2048
_PAIR_VALUES = 1 << 20
_SPARE = 100  # rows beyond k, in case the matrix product has rounded one of the nearest out of its place


def pair_costs(a: Vectors, rows_of_a: Ids, b: Vectors, rows_of_b: Ids, metric: int) -> Vectors:
    """The squared distance, or the negated inner product, of each pair of rows: lower is nearer under either."""
    costs, step = np.empty(len(rows_of_a), np.float32), max(1, _PAIR_VALUES // a.shape[1])
    for start in range(0, len(costs), step):
        part = slice(start, start + step)
        left, right = a[rows_of_a[part]], b[rows_of_b[part]]
        if metric == faiss.METRIC_L2:
            left -= right
            costs[part] = np.einsum("ij,ij->i", left, left)
        else:
            costs[part] = -np.einsum("ij,ij->i", left, right)
    return costs


def exact_costs(base: Vectors, queries: Vectors, ids: Ids, metric: int) -> Vectors:
    """`pair_costs` of `queries[i]` and each of the rows `ids[i]` of `base`. The id -1 costs infinity."""
    costs, found = np.full(ids.shape, np.inf, np.float32), ids >= 0
    costs[found] = pair_costs(base, ids[found], queries, np.nonzero(found)[0], metric)
    return costs


class Nearest:
    """Keeps the `depth` nearest rows for each query, among the blocks of rows that it is shown.

    A matrix product picks them. It rounds too badly to tell a tie, so those that it picks are scored again directly.
    """

    def __init__(self, queries: Vectors, depth: int, metric: int) -> None:
        self._queries, self._depth, self._metric = queries, depth, metric
        self._centre = queries.mean(axis=0) if metric == faiss.METRIC_L2 else None
        self._factors = -queries if self._centre is None else -2 * (queries - self._centre)
        self._bounds = np.full((len(queries), 1), np.inf, np.float32)
        self._found: list[tuple[Any, ...]] = []  # arrays of the query, the rough cost, the exact cost and the row
        self._waiting = 0

    def show(self, rows: Vectors, first: int) -> None:
        """Take in `rows`, whose numbers run from `first`."""
        with np.errstate(all="ignore"):
            for start in range(0, len(rows), _BLOCK_ROWS):
                self._show_block(rows[start : start + _BLOCK_ROWS], first + start)

    def _show_block(self, block: Vectors, first: int) -> None:
        shifted = block if self._centre is None else block - self._centre
        rough = self._factors @ shifted.T
        if self._centre is not None:
            rough += np.einsum("ij,ij->i", shifted, shifted)
        room = len(rough) * self._depth
        if len(picked := np.flatnonzero(rough < self._bounds)) > room:
            best = np.argpartition(rough, self._depth - 1, axis=1)[:, : self._depth]
            picked = (best + len(block) * np.arange(len(rough))[:, None]).ravel()
        queries, rows = np.divmod(picked, len(block))
        exact = pair_costs(self._queries, queries, block, rows, self._metric)
        self._found.append((queries, rough.ravel()[picked], exact, rows + first))
        self._waiting += len(picked)
        if 2 * self._waiting >= room:
            self._prune()

    def _prune(self) -> None:
        queries, rough, exact, rows = map(np.concatenate, zip(*self._found, strict=True))
        order = np.lexsort((rough, queries))
        ranks = np.arange(len(order)) - np.searchsorted(queries[order], queries[order])
        last, kept = order[ranks == self._depth - 1], order[ranks < self._depth]
        self._bounds[queries[last], 0] = rough[last]
        self._found, self._waiting = [(queries[kept], rough[kept], exact[kept], rows[kept])], 0

    def result(self, own_rows: Ids | None) -> tuple[Vectors, Ids]:
        """Costs and row numbers, nearest first. Queries that are rows themselves get one fewer: not their own."""
        self._prune()
        _, _, costs, rows = self._found[0]
        if len(rows) != len(self._queries) * self._depth:
            raise ValueError("the vectors are too long for their distances to fit float32")
        costs, rows = costs.reshape(-1, self._depth), rows.reshape(-1, self._depth)
        if own_rows is not None:
            costs = np.where(rows == own_rows[:, None], np.inf, costs)
        order = np.lexsort((rows, costs))[:, : self._depth - (own_rows is not None)]
        return np.take_along_axis(costs, order, axis=1), np.take_along_axis(rows, order, axis=1)


def scan(file: VectorFile, seekers: Sequence[Nearest], progress: bool) -> None:
    """Show every row of `file` to each of `seekers`."""
    first = 0
    with progress_bar(len(file), "finding exact neighbours", " vectors", progress) as bar:
        for chunk in file.chunks():
            for seeker in seekers:
                seeker.show(chunk, first)
            first += len(chunk)
            bar.update(len(chunk))


def nearest_rows(base: Vectors, queries: Vectors, metric: int, k: int) -> Ids:
    """The `k` rows of `base` that are nearest to each query, nearest first."""
    seeker = Nearest(as_floats(queries, "queries"), min(len(base), k + _SPARE), metric)
    seeker.show(as_floats(base, "base"), 0)
    return np.ascontiguousarray(seeker.result(None)[1][:, :k])
