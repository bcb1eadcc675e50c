"""Under a target, a cached selector that passes a small share has those vectors coded again, side by side."""

import faiss
import numpy as np
import pytest
from features import IP, QUERIES, calibrate, check_results, costs_of, empty, rows, work_of
from numpy.testing import assert_array_equal

from faiss_rslm import IDSelectorCached, index_factory, read_index, write_index

X = rows(24_000)


def every(step):
    return faiss.SearchParameters(sel=IDSelectorCached(faiss.IDSelectorBatch(np.arange(0, 2 * len(X), step))))


def found_of(index, labels, passes):
    ids = np.flatnonzero(passes)
    best = ids[np.argsort(costs_of(index, QUERIES, X[ids]), axis=1)[:, : labels.shape[1]]]
    return faiss.eval_intersection(labels, np.ascontiguousarray(best)) / labels.size


@pytest.mark.parametrize("nlist", [48, 1000])
def test_only_those_that_pass_are_scanned(nlist, metric, tmp_path):
    index = index_factory(X.shape[1], f"IVF{nlist},Rslm12B+R10_spill", metric)
    index.cp.min_points_per_centroid = 1
    index.train(X[:8000])
    index.add(X)
    calibrate(index, 0.95).make_direct_map()
    call = every(10)
    for k in (1, 10, 100):
        check_results(index, QUERIES, found := index.search(QUERIES, k, params=call))
        assert (found[1] % 10 == 0).all() and found_of(index, found[1], np.arange(len(X)) % 10 == 0) >= 0.95
    lists, scanned, fetched = work_of(index, params=call)
    assert (lists, scanned) == (0, len(QUERIES) * len(X) // 10) and fetched < scanned / 10

    write_index(index, tmp_path / "a.index")
    assert_array_equal(
        read_index(tmp_path / "a.index", faiss.IO_FLAG_MMAP).search(QUERIES, k, params=call)[1], found[1]
    )


def test_it_follows_changes_as_a_new_one_would(metric):
    index, call = calibrate(empty("IVF48,Rslm12B+R8_links4", metric)), every(7)
    for change in (
        lambda: index.add(X[:9000]),
        lambda: index.add(X[9000:9003]),
        lambda: index.remove_ids(np.arange(0, 9000, 3)),
        lambda: index.add_with_ids(X[10_000:], np.arange(10_000, len(X))),
        lambda: (index.reset(), index.add(X[::-2].copy())),
    ):
        change()
        assert work_of(index, params=call)[0] == 0
        for kept, fresh in zip(*(index.search(QUERIES, 10, params=one) for one in (call, every(7))), strict=True):
            assert_array_equal(kept, fresh)


def test_queries_that_are_zero_or_not_finite():
    index = calibrate(empty("IVF48,Rslm12B+R8", IP))
    index.add(X)
    queries = np.stack([0 * QUERIES[0], np.nan * QUERIES[0], QUERIES[0]])
    distances, labels = index.search(queries, 5, params=every(10))
    assert (distances[0] == 0).all() and (labels[1] == -1).all() and (labels[[0, 2]] % 10 == 0).all()
