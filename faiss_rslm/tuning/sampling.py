"""The queries by which an index is tuned: the user's, or rows that stand in for them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import faiss
import numpy as np

from faiss_rslm._arrays import Ids, Vectors
from faiss_rslm.vector_files import VectorFile, as_file

_MOST_QUERIES = 2000
_FEWEST_QUERIES = 1000
_VALUES_TO_COMPARE = 10**11  # queries x rows x d: some seconds of a core
_FEWEST_TO_TRUST = 100  # of the user's queries; with fewer, rows must reach the recall too


@dataclass(frozen=True, eq=False)
class Queries:
    """`rows` has the row number of each that is a row of the data, and -1 for the user's own."""

    vectors: Vectors
    rows: Ids

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, which: Any) -> Queries:
        return Queries(self.vectors[which], self.rows[which])

    @property
    def given(self) -> Vectors:
        return self.vectors[self.rows < 0]


def _draw(source: VectorFile, count: int) -> Queries:
    rows = np.random.default_rng(1).choice(len(source), min(count, len(source)), replace=False)
    return Queries(source.take(np.sort(rows))[np.argsort(np.argsort(rows))], rows)


def _telling(queries: Queries, metric: int) -> Queries:
    """One that comes again tells nothing new. Under inner product, any result is right for one that is zero."""
    vectors = np.ascontiguousarray(queries.vectors)
    firsts = np.sort(np.unique(vectors.view(f"V{vectors.strides[0]}"), return_index=True)[1])
    return queries[firsts if metric == faiss.METRIC_L2 else firsts[vectors[firsts].any(axis=1)]]


def source_of(file: VectorFile, given: Any) -> VectorFile | None:
    """The `given` queries, or else any that the file has."""
    return (file.learn or file.queries) if given is None else as_file(given, "queries")


def draw_queries(file: VectorFile, given: Any, metric: int) -> Queries:
    """In a random order, and none twice."""
    count = min(max(_VALUES_TO_COMPARE // (len(file) * file.d), _FEWEST_QUERIES), _MOST_QUERIES)
    theirs = Queries(np.zeros((0, file.d), np.float32), np.zeros(0, np.int64))
    if (source := source_of(file, given)) is not None:
        file.check_queries(source)
        drawn = _draw(replace(source, metric=None), count)
        theirs = _telling(Queries(file.as_rows(drawn.vectors), np.full(len(drawn), -1)), metric)
        if len(theirs) >= _FEWEST_TO_TRUST:
            return theirs
    rows = _telling(drawn := _draw(file, count), metric)
    rows = rows if len(rows) else drawn[:1]
    return Queries(np.concatenate([theirs.vectors, rows.vectors]), np.concatenate([theirs.rows, rows.rows]))
