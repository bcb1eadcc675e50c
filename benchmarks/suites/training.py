"""Training 4,096 lists: plain and as a tree, against Faiss's k-means and the superkmeans package."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from importlib import import_module

import faiss
import numpy as np

from benchmarks import builds
from benchmarks.options import Options
from benchmarks.tables import Report, Table
from faiss_rslm.evaluation import contenders
from faiss_rslm.vector_files import Vectors

_NLIST, _JUDGED = 4096, 20_000
_FAISS = "Faiss"


def _by_factory(factory: str, x: Vectors, metric: int) -> Vectors:
    index = builds.trained(factory, x, metric)
    return np.asarray(index.quantizer.reconstruct_n())


def _by_superkmeans(quantizer: str, x: Vectors, metric: int) -> Vectors:
    """In its quickest mode, which is its default at this size too."""
    angular = metric == faiss.METRIC_INNER_PRODUCT
    kmeans = import_module("superkmeans").SuperKMeans(
        _NLIST, x.shape[1], hierarchical=True, quantizer=quantizer, n_threads=1, angular=angular
    )
    return np.asarray(kmeans.train(x))


_TRAINERS: dict[str, Callable[[Vectors, int], Vectors]] = {
    _FAISS: partial(_by_factory, f"IVF{_NLIST},Flat"),
    f"`IVF{_NLIST}`": partial(_by_factory, f"IVF{_NLIST},Rslm2G"),
    f"`IVF{_NLIST}_Tree`": partial(_by_factory, f"IVF{_NLIST}_Tree,Rslm2G"),
    "superkmeans": partial(_by_superkmeans, "f32"),
    "superkmeans, 8 bits": partial(_by_superkmeans, "sq8"),
}


def run(options: Options) -> Report:
    tables, skipped = [], set()
    for corpus in options.corpora(["glove100"]):
        table, x = Table(corpus.name), builds.training_sample(corpus, _NLIST)
        judged, results = contenders.sample(x, _JUDGED), {}
        for name, trainer in _TRAINERS.items():
            try:
                seconds, centroids = builds.core_seconds(partial(trainer, x, corpus.metric))
            except ImportError:
                skipped.add("superkmeans")
                continue
            distances, lists = faiss.knn(judged, centroids, 1)
            results[name] = seconds, float(distances.mean())
            sizes = np.bincount(lists.ravel(), minlength=_NLIST)
            table[name, "Seconds"] = seconds
            table[name, "Speed over Faiss"] = results[_FAISS][0] / seconds
            table[name, "Objective over Faiss's, %"] = round(100 * (results[name][1] / results[_FAISS][1] - 1), 2)
            # From pairs of distinct vectors, which a small sample does not inflate.
            table[name, "Imbalance"] = float(_NLIST * (sizes * (sizes - 1)).sum() / len(judged) / (len(judged) - 1))
        tables.append(table)
    return Report(tables, skipped=skipped)
