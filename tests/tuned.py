"""Clustered vectors, and the recall of an index on queries that it has not seen."""

import faiss
import numpy as np

from faiss_rslm import index_factory


def clustered(n, seed, d=24):
    centres = np.random.default_rng(0).standard_normal((50, d), np.float32)
    random = np.random.default_rng(seed)
    return (random.choice(centres, n) + random.standard_normal((n, d), np.float32)) * np.linspace(1, 0.3, d, dtype="f4")


X, UNSEEN = clustered(4000, 1), clustered(600, 2)


def recall(index, x=X, queries=UNSEEN, k=10, ids=None, params=None):
    right = faiss.knn(queries, x, k, index.metric_type)[1]
    found = index.search(queries, k, params=params)[1]
    return faiss.eval_intersection(found, right if ids is None else ids[right]) / found.size


def recall_with_ties(index, x, queries=UNSEEN, k=10):
    """A result that is as near as the k-th neighbour counts. The ids are row numbers."""
    sign = 1 if index.metric_type == faiss.METRIC_L2 else -1
    last = sign * faiss.knn(queries, x, k, index.metric_type)[0][:, -1:]
    labels = index.search(queries, k)[1]
    found, asking = x[labels], queries[:, None]
    costs = ((found - asking) ** 2).sum(axis=2) if sign == 1 else -(found * asking).sum(axis=2)
    return ((costs <= last + 1e-4 * np.abs(last)) & (labels >= 0)).mean()


def filled(description, metric=faiss.METRIC_L2, x=X, ids=None):
    index = index_factory(x.shape[1], description, metric)
    index.train(x)
    index.add(x) if ids is None else index.add_with_ids(x, ids)
    return index
