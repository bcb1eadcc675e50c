"""Under inner product: lists by distance, and lists and codes that a sample of queries has shaped."""

import faiss
import numpy as np
import pytest
from features import IP, L2, NLIST, D, N, X, empty, filled, list_ids, recall_of, slanted
from numpy.testing import assert_allclose, assert_array_equal

from faiss_rslm import IndexIVFRslm, _warping, clone_index, index_factory, serialize_index


@pytest.mark.parametrize("shaped", [False, True])
@pytest.mark.parametrize("coarse", ["IVF48_Near", "IVF48_Tree_Near"])
def test_a_vector_goes_to_the_nearest_centroid(coarse, shaped):
    index = filled(f"{coarse},Rslm2G", IP, shaped)
    directions, stretches = _warping.held_by(index)
    assert index.by_distance and bool(len(stretches)) == shaped
    warp = np.eye(D) + directions.T * (stretches - 1) @ directions
    nearest = faiss.knn(X @ warp, index.quantizer.reconstruct_n(0, NLIST) @ warp, 1)[1].ravel()
    assert sum((nearest[list_ids(index, number)] == number).sum() for number in range(NLIST)) > 0.995 * N
    assert (nearest != index.quantizer.assign(X, 1).ravel()).mean() > 0.2
    index.make_direct_map()
    before = [set(list_ids(index, number)) for number in range(NLIST)]
    index.update_vectors(np.arange(100), X[:100])
    assert [set(list_ids(index, number)) for number in range(NLIST)] == before


def test_queries_shape_the_lists_and_the_codes():
    queries = slanted(200, seed=9)
    plain, shaped = (filled("IVF48_Near,Rslm8B", IP, flag) for flag in (False, True))
    errors = [np.abs(queries @ (index.reconstruct_n(0, N) - X).T).mean() for index in (plain, shaped)]
    assert errors[1] < 0.8 * errors[0]
    plain, shaped = (filled("IVF48_Near,Rslm12B+R8", IP, flag) for flag in (False, True))
    assert_allclose(shaped.reconstruct_n(0, N), X, atol=0.1)
    recalls = [recall_of(index, index.search(queries, 10)[1], queries) for index in (plain, shaped)]
    assert 1 - recalls[1] < 0.9 * (1 - recalls[0])


def test_the_string_and_the_attribute_agree():
    index = index_factory(D, "IVF48,Rslm2G", IP)
    assert not index.by_distance
    index.by_distance = True
    index.train(X)
    index.nprobe = 3
    assert_array_equal(serialize_index(index), serialize_index(empty("IVF48_Near,Rslm2G", IP)))
    assert not index_factory(D, "IVF48_Near,Rslm2G", L2).by_distance


def test_given_centroids_are_kept():
    quantizer = faiss.IndexFlatIP(D)
    quantizer.add(X[:8])
    index = IndexIVFRslm(quantizer, D, 8, "Rslm4G", IP)
    index.by_distance = True
    index.train(X)
    assert_array_equal(index.sa_encode(X[:8])[:, 0], np.arange(8))


def test_only_an_empty_index_under_inner_product_can_change():
    index = filled("IVF48_Near,Rslm2G", IP)
    before = serialize_index(index)
    with pytest.raises(RuntimeError, match="holds vectors"):
        index.by_distance = False
    with pytest.raises(RuntimeError, match="holds vectors"):
        index.train_queries(slanted(50))
    assert_array_equal(serialize_index(index), before)
    index.reset()
    index.train_queries(slanted(50))
    with pytest.raises(RuntimeError, match="not trained"):
        index.add(X)
    with pytest.raises(RuntimeError, match="under L2"):
        empty("IVF48,Rslm2G").by_distance = True
    with pytest.raises(RuntimeError, match="under L2"):
        empty("IVF48,Rslm2G").train_queries(slanted(50))


@pytest.mark.parametrize(
    ("sample", "cause"),
    [
        (slanted(50)[:0], "16 different queries"),
        (slanted(15), "16 different queries"),
        (np.tile(X[0], (50, 1)), "16 different queries"),
        (np.zeros((50, D)), "16 different queries"),
        (np.vstack([X[:30], np.full((1, D), np.nan)]), "row 30 of the queries is not finite"),
        (slanted(50, D + 1), "queries must have"),
    ],
)
def test_a_bad_sample_is_refused_and_changes_nothing(sample, cause):
    index = empty("IVF48,Rslm2G", IP)
    with pytest.raises(ValueError, match=cause):
        index.train_queries(sample)
    assert index.is_trained and not index.by_distance


@pytest.mark.parametrize("codec", ["Rslm2G", "Rslm12B+R8"])
def test_indexes_that_assign_differently_do_not_merge(codec):
    index = empty(f"IVF48_Near,{codec}", IP)
    other = clone_index(index)
    other.train_queries(slanted(200))
    other.train(X)
    with pytest.raises(RuntimeError, match="differ in training"):
        index.merge_from(other, 0)


@pytest.mark.parametrize(
    "description", ["IVF8_Near,Flat", "IVF8_Near_Tree,Rslm2", "IVF8_HNSW8_Near,Rslm2", "IVF8_Near_Near,Rslm2"]
)
def test_wrong_strings(description):
    with pytest.raises(RuntimeError, match="_Near"):
        index_factory(D, description, IP)
