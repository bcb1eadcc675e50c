"""k-means on our kernels, held against Faiss's."""

import faiss
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from samples import vectors

from faiss_rslm import index_factory

X = vectors(2000, 24) + 3 * vectors(20, 24, seed=1)[np.arange(2000) % 20]


def centroids(description, metric=faiss.METRIC_L2, x=X, **options):
    index = index_factory(x.shape[1], description, metric)
    for name, value in {"min_points_per_centroid": 1, **options}.items():
        setattr(index.cp, name, value)
    index.train(x)
    assert index.clustering_index is None
    return index.quantizer.reconstruct_n()


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"seed": 7},
        {"niter": 0},
        {"niter": 2},
        {"nredo": 3},
        {"spherical": True},
        {"frozen_centroids": True},
        {"max_points_per_centroid": 20},
        {"max_points_per_centroid": 20, "use_faster_subsampling": True},
        {"init_method": faiss.ClusteringInitMethod_KMEANS_PLUS_PLUS},
        {"early_stop_threshold": 0.05},
    ],
    ids=str,
)
def test_few_centroids_are_those_of_faiss(options, metric):
    ours, theirs = (centroids(f"IVF12,{codec}", metric, **options) for codec in ("Rslm2", "Flat"))
    assert_allclose(ours, theirs, rtol=1e-5, atol=1e-6)


def test_the_centroids_of_a_graph_are_those_of_faiss(metric):
    ours, theirs = (centroids(f"IVF12_HNSW8,{codec}", metric) for codec in ("Rslm2", "Flat"))
    assert_allclose(ours, theirs, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize(("nlist", "n", "options"), [(256, 6000, {"nredo": 2}), (1024, 17000, {"niter": 5})])
def test_many_centroids_are_as_good_as_those_of_faiss(nlist, n, options, metric):
    x = vectors(n, 8)
    ours, theirs = (centroids(f"IVF{nlist},{codec}", metric, x, **options) for codec in ("Rslm2", "Flat"))
    assert faiss.knn(x, ours, 1, metric)[0].mean() == pytest.approx(faiss.knn(x, theirs, 1, metric)[0].mean(), 0.005)


@pytest.mark.parametrize("coarse", ["IVF1024", "IVF1024_Tree"])
def test_threads_change_no_centroid(coarse):
    x, threads, results = vectors(17000, 8), faiss.omp_get_max_threads(), []
    for count in (1, 3):
        faiss.omp_set_num_threads(count)
        try:
            results.append(centroids(f"{coarse},Rslm2", x=x, niter=3))
        finally:
            faiss.omp_set_num_threads(threads)
    assert_array_equal(*results)


def test_a_clustering_index_is_used():
    index = index_factory(24, "IVF12,Rslm2")
    index.clustering_index = assigner = faiss.IndexFlatL2(24)
    index.train(X)
    assert_array_equal(assigner.reconstruct_n(), index.quantizer.reconstruct_n())


@pytest.mark.parametrize("coarse", ["IVF256", "IVF256_Tree"])
def test_stopped_training_leaves_no_centroids(coarse):
    index, x = index_factory(24, f"{coarse},Rslm2"), vectors(10000, 24)
    try:
        with faiss.TimeoutGuard(1e-9), pytest.raises(RuntimeError, match="interrupted"):
            index.train(x)
    finally:
        faiss.PythonInterruptCallback.reset()
    assert (index.is_trained, index.quantizer.ntotal, index.clustering_index) == (False, 0, None)
    index.train(x)
    assert_array_equal(index.quantizer.reconstruct_n(), centroids(f"{coarse},Rslm2", x=x))
