"""Zero and infinite values, awkward dimensions and very few vectors, on every kind of index."""

import faiss
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from samples import (
    FLAT,
    IVF,
    NESTED,
    QUERIES,
    D,
    X,
    all_kinds,
    assert_same,
    built,
    exact_search,
    fill,
    ivf_kinds,
    own_kinds,
    trained,
    vectors,
)

import faiss_rslm
from faiss_rslm import serialize_index


@pytest.mark.parametrize("description", [*IVF, *FLAT, *NESTED[:2], "IDMap2,Flat,Refine(Rslm2)"])
@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_vectors_that_are_not_finite(description, metric, bad):
    x = X.copy()
    x[617, 5] = bad
    if description in IVF:
        fresh = faiss_rslm.index_factory(D, description, metric)
        with pytest.raises(RuntimeError, match="row 617 .* NaN or infinity"):
            fresh.train(x)
        assert not fresh.is_trained
    index = built(description, metric, X[:300])
    before = serialize_index(index)
    with pytest.raises(RuntimeError, match="row 617 .* NaN or infinity"):
        fill(index, x)
    assert_array_equal(serialize_index(index), before)


@pytest.mark.parametrize("description", [*IVF, *FLAT, "HNSW8,Rslm4", "IDMap,IVF8_HNSW8,Rslm2,RFlat"])
@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_query_that_is_not_finite(description, metric, bad):
    index, queries = built(description, metric, X[:300]), QUERIES[:3].copy()
    queries[1, 5] = bad
    distances, labels = index.search(queries, 5)
    assert (labels[1] == -1).all()
    assert_same((distances[::2], labels[::2]), index.search(queries[::2], 5))


@own_kinds
def test_zero_vector_and_vector_at_its_centroid(description, metric):
    index = trained(description, metric)
    x = np.vstack([np.zeros((1, D), np.float32), index.quantizer.reconstruct_n() if description in IVF else X[:8]])
    rebuilt = fill(index, x).reconstruct_n()
    assert np.isfinite(rebuilt).all()
    assert_same(index.search(QUERIES, 9), exact_search(QUERIES, rebuilt, 9, metric))
    assert_allclose(rebuilt[0], 0, atol=1e-3)
    if description in IVF:
        assert_allclose(rebuilt[1:], x[1:], atol=1e-3)


@own_kinds
@pytest.mark.parametrize("d", [1, 7, 100, 129, 2049])
def test_awkward_dimensions(description, metric, d):
    queries = vectors(3, d, seed=1)
    index = faiss_rslm.deserialize_index(serialize_index(built(description, metric, vectors(100, d))))
    distances, labels = index.search(queries, 5)
    assert labels.min() >= 0
    assert_allclose(distances, exact_search(queries, index.reconstruct_n(), 5, metric)[0], rtol=1e-4, atol=1e-4)


@all_kinds
def test_fewer_vectors_than_k(description, metric):
    index = fill(trained(description, metric), X[:3])
    if ivf := faiss.try_extract_index_ivf(index):
        ivf.nprobe = 99
    _, labels = index.search(QUERIES, 10)
    assert (np.sort(labels[:, :3]) == [0, 1, 2]).all()
    assert (labels[:, 3:] == -1).all()


@ivf_kinds
def test_training_on_very_few_points(description, metric):
    index = fill(trained(description, metric, X[:8]))
    assert_same(index.search(QUERIES, 10), exact_search(QUERIES, index.reconstruct_n(), 10, metric))
    with pytest.raises(RuntimeError, match="8 lists needs at least as many vectors, not 7"):
        trained(description, metric, X[:7])
