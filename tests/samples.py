"""Small indexes, and ways to compare them, for the tests of the Faiss interface and of files."""

import subprocess
import sys
import textwrap

import faiss
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import faiss_rslm
from faiss_rslm.tree import children

D, N = 64, 1000
IVF = ["IVF8,Rslm2G", "IVF8,Rslm1G+2G"]
FLAT = ["Rslm3", "Rslm1+2G"]
NESTED = ["HNSW8,Rslm4", "IVF8,SQ4,Refine(Rslm4Lite)", "IDMap2,PCA32,IVF8_HNSW8,Rslm2,RFlat"]

ivf_kinds = pytest.mark.parametrize("description", IVF)
own_kinds = pytest.mark.parametrize("description", IVF + FLAT)
all_kinds = pytest.mark.parametrize("description", IVF + FLAT + NESTED)


def vectors(n=N, d=D, seed=0):
    return np.random.default_rng(seed).standard_normal((n, d), np.float32)


X, QUERIES = vectors(), vectors(7, seed=1)
X.flags.writeable = QUERIES.flags.writeable = False


def _rescore_everything(index):
    if "+" in getattr(index, "codec", ""):
        index.k_factor = N
    for child in children(index):
        _rescore_everything(child)


def _has_graph(index):
    return isinstance(index, faiss.IndexHNSW) or any(map(_has_graph, children(index)))


def trained(description, metric=faiss.METRIC_L2, x=X):
    """With 8 lists probed, and a second stage that rescores everything, so that searches are exhaustive."""
    index = faiss_rslm.index_factory(x.shape[1], description, metric)
    if ivf := faiss.try_extract_index_ivf(index):
        ivf.nprobe, ivf.cp.min_points_per_centroid = 8, 1
    _rescore_everything(index)
    index.train(x)
    return index


def fill(index, x=X):
    """A graph is filled on one thread. Faiss otherwise builds another each time, in which a node may be out of reach."""
    threads = faiss.omp_get_max_threads()
    if _has_graph(faiss_rslm.downcast_index(index)):
        faiss.omp_set_num_threads(1)
    try:
        if isinstance(index, faiss.IndexIDMap):
            index.add_with_ids(x, index.ntotal + np.arange(len(x)))
        else:
            index.add(x)
    finally:
        faiss.omp_set_num_threads(threads)
    return index


def built(description, metric=faiss.METRIC_L2, x=X):
    return fill(trained(description, metric, x), x)


def assert_same(found, expected):
    """Two results of `search`, equal but for float rounding."""
    assert_array_equal(found[1], expected[1])
    assert_allclose(found[0], expected[0], rtol=1e-4, atol=1e-4)


def assert_alike(index, other, queries=QUERIES):
    assert index.ntotal == other.ntotal
    assert_same(index.search(queries, 10), other.search(queries, 10))


def exact_scores(queries, x, metric):
    queries, x = queries.astype(np.float64), x.astype(np.float64)
    return queries @ x.T if metric == faiss.METRIC_INNER_PRODUCT else ((queries[:, None] - x) ** 2).sum(axis=2)


def exact_search(queries, x, k, metric, ids=None):
    scores = exact_scores(queries, x, metric)
    best = np.argsort(-scores if metric == faiss.METRIC_INNER_PRODUCT else scores, axis=1)[:, :k]
    return np.take_along_axis(scores, best, axis=1), best if ids is None else ids[best]


def hits(result):
    """The set of ids for each query of a `range_search`."""
    limits, _, labels = result
    return [set(part.tolist()) for part in np.split(labels, limits[1:-1].astype(int))]


def python(script, *arguments):
    """Run a script in a new process."""
    command = [sys.executable, "-c", textwrap.dedent(script), *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=300, check=False)
