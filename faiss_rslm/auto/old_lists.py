"""Tells whether the centroids of an old index still suit its vectors."""

from __future__ import annotations

from dataclasses import replace

import faiss
import numpy as np

from faiss_rslm._arrays import Ids, Vectors
from faiss_rslm.auto.request import faiss_metric
from faiss_rslm.neighbors.nearest import nearest_rows
from faiss_rslm.vector_files import VectorFile, normalized

_ROWS, _QUERIES, _NEIGHBOURS = 8192, 256, 5
_FEWEST_ROWS_A_LIST = 4
_MOST_WORK = 1.2  # times that of untrained centroids; trained ones take a half to nine tenths of it


def _work(centroids: Vectors, rows: Vectors, queries: Vectors, neighbours: Ids, metric: int) -> float:
    """The rows that a query scans, on average, until it has scanned the list of a neighbour."""
    homes = faiss.knn(rows, centroids, 1, metric)[1].ravel()
    used, homes, sizes = np.unique(homes, return_inverse=True, return_counts=True)
    order = faiss.knn(queries, centroids[used], len(used), metric)[1]
    scanned = np.empty(order.shape)
    np.put_along_axis(scanned, order, np.cumsum(sizes[order], axis=1), axis=1)
    return float(np.take_along_axis(scanned, homes[neighbours], axis=1).mean())


def without_poor_centroids(file: VectorFile) -> VectorFile:
    """Forget them if rows drawn at random make better ones, as after training on other data. That takes no k-means."""
    if file.centroids is None or len(file) < max(_QUERIES, _FEWEST_ROWS_A_LIST * len(file.centroids)):
        return file
    metric, nlist = faiss_metric(file), len(file.centroids)
    sample = np.random.default_rng(0).permutation(file.sample(nlist + _QUERIES + _ROWS))
    untrained, queries, rows = np.split(sample, [nlist, nlist + min(_QUERIES, len(sample) // 4)])
    if metric == faiss.METRIC_INNER_PRODUCT:
        untrained = normalized(untrained)
    neighbours = nearest_rows(rows, queries, metric, _NEIGHBOURS)
    old, new = (_work(centroids, rows, queries, neighbours, metric) for centroids in (file.centroids, untrained))
    return file if old <= _MOST_WORK * new else replace(file, centroids=None)
