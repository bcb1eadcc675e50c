"""Selectors, nprobe and radii, on every kind of index that takes them."""

import faiss
import numpy as np
import pytest
from samples import (
    FLAT,
    IVF,
    NESTED,
    QUERIES,
    N,
    assert_same,
    built,
    exact_scores,
    hits,
    ivf_kinds,
    own_kinds,
)


@pytest.mark.parametrize("description", IVF + FLAT + NESTED[:2])
def test_selector_that_allows_fewer_than_k(description, metric):
    allowed = np.arange(5, N, 100)
    selector = faiss.IDSelectorBatch(allowed)
    params = faiss.SearchParametersIVF(sel=selector, nprobe=8)
    if "HNSW" in description:
        params = faiss.SearchParametersHNSW(sel=selector, efSearch=4 * N)
    if "Refine" in description:
        params = faiss.IndexRefineSearchParameters(base_index_params=params)
    _, labels = built(description, metric).search(QUERIES, 20, params=params)
    assert (np.sort(labels[:, :10]) == allowed).all()
    assert (labels[:, 10:] == -1).all()


@ivf_kinds
def test_nprobe_of_the_call_beats_that_of_the_index(description, metric):
    index = built(description, metric)
    index.nprobe = 4
    expected = index.search(QUERIES, 10)
    index.nprobe = 1
    assert_same(index.search(QUERIES, 10, params=faiss.SearchParametersIVF(nprobe=4)), expected)
    assert (index.search(QUERIES, 10)[1] != expected[1]).any()


@ivf_kinds
def test_parameter_space_reaches_through_wrappers(description, metric):
    index = built(f"IDMap,PCA32,{description},RFlat", metric)
    for nprobe in (1, 5):
        faiss.ParameterSpace().set_index_parameter(index, "nprobe", nprobe)
        faiss.cvar.indexIVF_stats.reset()
        index.search(QUERIES, 10)
        assert faiss.cvar.indexIVF_stats.nlist == nprobe * len(QUERIES)


@own_kinds
@pytest.mark.parametrize(
    ("metric", "radius"), [(faiss.METRIC_L2, 110), (faiss.METRIC_INNER_PRODUCT, 9), (faiss.METRIC_INNER_PRODUCT, -9)]
)
def test_range_search_is_a_thresholded_search(description, metric, radius):
    index = built(description, metric)
    scores = exact_scores(QUERIES, index.reconstruct_n(), metric)
    margins = radius - scores if metric == faiss.METRIC_L2 else scores - radius
    for found, margin in zip(hits(index.range_search(QUERIES, radius)), margins, strict=True):
        assert set(np.flatnonzero(margin > 1e-3)) <= found <= set(np.flatnonzero(margin > -1e-3))
        assert 0 < len(found) < N
