"""Exact nearest neighbours, from one pass over vectors that need not fit in memory."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import faiss
import numpy as np
from numpy.typing import NDArray

from faiss_rslm._arrays import Ids, Vectors, as_floats
from faiss_rslm._progress import progress_bar
from faiss_rslm.vector_files import VectorFile

_BLOCK_ROWS = 1024
_PAIR_VALUES = 1 << 20
_ROUNDING = 1e-5
MOST_COPIES = 250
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

    A row within a query's squared distance of `radii` is a copy of it, and is kept apart. A query with more than
    MOST_COPIES is given up.
    """

    def __init__(self, queries: Vectors, depth: int, metric: int, radii: Vectors | None = None) -> None:
        self._queries, self._depth, self._metric, self._radii = queries, depth, metric, radii
        self.copy_counts = np.zeros(len(queries), np.int64)
        self._copies: list[tuple[Any, ...]] = []  # arrays of the query, the exact cost and the row
        self._centre = queries.mean(axis=0) if metric == faiss.METRIC_L2 else None
        self._factors = -queries if self._centre is None else -2 * (queries - self._centre)
        self._bounds = np.full((len(queries), 1), np.inf, np.float32)
        # Arrays of the query, the rough cost, the exact cost and the row.
        self._found: list[tuple[Any, ...]] = [tuple(np.zeros(0, kind) for kind in ("i8", "f4", "f4", "i8"))]
        self._waiting = self.shown = 0

    def show(self, rows: Vectors, numbers: Ids) -> None:
        start = 0
        with np.errstate(all="ignore"):
            while start < len(rows):  # Small blocks at first, as nearly all of their rows are picked.
                part = slice(start, start + min(_BLOCK_ROWS, max(self.shown, self._depth)))
                self._show_block(rows[part], numbers[part])
                start, self.shown = part.stop, self.shown + len(numbers[part])

    def _show_block(self, block: Vectors, numbers: Ids) -> None:
        shifted = block if self._centre is None else block - self._centre
        rough, squares = self._factors @ shifted.T, np.einsum("ij,ij->i", shifted, shifted)
        if self._centre is not None:
            rough += squares
        picked, room = np.flatnonzero(rough < self._bounds), len(rough) * self._depth
        if self._radii is not None:
            picked = self._without_copies(picked, rough, squares, block, numbers)
        if len(picked) > room:
            best = np.argpartition(rough, self._depth - 1, axis=1)[:, : self._depth]
            picked = (best + len(block) * np.arange(len(rough))[:, None]).ravel()
            picked = picked[rough.ravel()[picked] < self._bounds[picked // len(block), 0]]
        queries, rows = np.divmod(picked, len(block))
        exact = pair_costs(self._queries, queries, block, rows, self._metric)
        self._found.append((queries, rough.ravel()[picked], exact, numbers[rows]))
        self._waiting += len(picked)
        if 2 * self._waiting >= room:
            self._prune()

    def _without_copies(self, picked: Ids, rough: Vectors, squares: Vectors, block: Vectors, numbers: Ids) -> Ids:
        """Moves them from `picked`, and from `rough`, to where they are kept."""
        assert self._radii is not None
        queries, rows = np.divmod(picked, len(block))
        own = np.einsum("ij,ij->i", self._factors, self._factors)[queries]
        costs = rough.ravel()[picked]
        apart = own + squares[rows] + 2 * costs if self._centre is None else own / 4 + costs
        close = np.flatnonzero(apart <= self._radii[queries] + _ROUNDING * (own + squares[rows]))
        apart = pair_costs(self._queries, queries[close], block, rows[close], faiss.METRIC_L2)
        close = close[apart <= self._radii[queries[close]]]
        queries, rows = queries[close], rows[close]
        self._copies.append((queries, pair_costs(self._queries, queries, block, rows, self._metric), numbers[rows]))
        self.copy_counts += np.bincount(queries, minlength=len(rough))
        self._bounds[self.copy_counts > MOST_COPIES] = -np.inf
        rough.ravel()[picked[close]] = np.inf
        return np.delete(picked, close)

    def _prune(self) -> None:
        queries, rough, exact, rows = map(np.concatenate, zip(*self._found, strict=True))
        order = np.lexsort((rough, queries))
        ranks = np.arange(len(order)) - np.searchsorted(queries[order], queries[order])
        last, kept = order[ranks == self._depth - 1], order[ranks < self._depth]
        self._bounds[queries[last], 0] = np.minimum(self._bounds[queries[last], 0], rough[last])
        self._found, self._waiting = [(queries[kept], rough[kept], exact[kept], rows[kept])], 0

    def result(self) -> tuple[Vectors, Ids]:
        """Costs and row numbers, nearest first. Where there are too few, the rest cost infinity and are row -1."""
        self._prune()
        queries, _, costs, rows = self._found[0]
        counts = np.bincount(queries, minlength=len(self._queries)) + self.copy_counts
        if not np.isfinite(costs).all() or counts.min() < min(self._depth, self.shown):
            raise ValueError("the vectors are too long for their distances to fit float32")
        return _by_query(len(self._queries), queries, costs, rows)

    def copies(self) -> tuple[Vectors, Ids]:
        """The same for the copies, but for some that are further off than all of `result`."""
        parts = self._copies or [(np.zeros(0, np.int64), np.zeros(0, np.float32), np.zeros(0, np.int64))]
        queries, costs, rows = map(np.concatenate, zip(*parts, strict=True))
        kept = self.copy_counts[queries] <= MOST_COPIES
        return _by_query(len(self._queries), queries[kept], costs[kept], rows[kept])


def _by_query(count: int, queries: Ids, costs: Vectors, rows: Ids) -> tuple[Vectors, Ids]:
    order = np.lexsort((rows, costs, queries))
    places = queries[order], np.arange(len(order)) - np.searchsorted(queries[order], queries[order])
    shape = count, int(places[1].max(initial=-1)) + 1
    table = np.full(shape, np.inf, np.float32), np.full(shape, -1, np.int64)
    table[0][places], table[1][places] = costs[order], rows[order]
    return table


def scan(file: VectorFile, seekers: Sequence[tuple[Nearest, NDArray[np.bool_] | None]], progress: bool) -> None:
    """Show each seeker the rows of `file` that its mask has, or all of them."""
    first = 0
    with progress_bar(len(file), "finding exact neighbours", " vectors", progress) as bar:
        for chunk in file.chunks():
            numbers = np.arange(first, first + len(chunk))
            for seeker, mask in seekers:
                shown = slice(None) if mask is None else mask[numbers]
                seeker.show(chunk[shown], numbers[shown])
            first += len(chunk)
            bar.update(len(chunk))


def nearest_rows(base: Vectors, queries: Vectors, metric: int, k: int) -> Ids:
    """The `k` rows of `base` that are nearest to each query, nearest first."""
    seeker = Nearest(as_floats(queries, "queries"), min(len(base), k + _SPARE), metric)
    seeker.show(as_floats(base, "base"), np.arange(len(base)))
    return np.ascontiguousarray(seeker.result()[1][:, :k])
