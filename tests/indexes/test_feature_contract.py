"""The search contract, with links, R codes, lists by distance and a recall target.

test_simd_levels.py holds the results of each other SIMD level against those of this one.
"""

import faiss
import numpy as np
import pytest
from features import (
    IP,
    L2,
    NLIST,
    QUERIES,
    D,
    N,
    X,
    as_costs,
    calibrate,
    check_results,
    filled,
    in_array_lists,
    list_ids,
    params,
    rows,
    slanted,
)
from numpy.testing import assert_allclose, assert_array_equal, assert_equal
from samples import hits

from faiss_rslm import IDSelectorCached, clone_index, index_factory, read_index, write_index

KINDS = [
    *(
        (description, metric, False)
        for metric in (IP, L2)
        for description in (
            "IVF48,Rslm12B+R8",
            "IVF48,Rslm12B+R10_spill_links8",
            "IVF48,Rslm4G_links",
            "IVF48_Tree,Rslm12B+R8_links4",
            "IVF48,Rslm12B+31B_spill30_links8",
        )
    ),
    ("IVF48_Near,Rslm2G_spill", IP, False),
    ("IVF48_Tree_Near,Rslm12B+R8_spill_links8", IP, True),
    ("IVF48,Rslm12B+31B_links8", IP, True),
    ("IVF48,Rslm1G+4G_spill", IP, True),
]
EFFORTS = pytest.mark.parametrize("effort", ["nprobe", "margin", "target"])


@pytest.fixture(params=KINDS, ids=lambda kind: f"{kind[0]}-{('ip', 'l2')[kind[1]]}{'-shaped' * kind[2]}")
def index(request):
    return filled(*request.param)


def set_effort(index, effort):
    if effort != "nprobe":
        index.nprobe, index.probe_margin = 30, 1.2
    return calibrate(index) if effort == "target" else index


def check_exact(index, queries, k):
    index.nprobe, index.k_factor = index.nlist, 1e6
    distances, labels = found = index.search(queries, k)
    best = np.sort(check_results(index, queries, found), axis=1)[:, :k]
    assert (labels >= 0).sum() == best.size
    assert_allclose(as_costs(index, distances[:, : best.shape[1]]), best, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("k", [10, N + 5000])
def test_a_search_of_everything_is_exact(index, k):
    check_exact(index, QUERIES[:8], k)


@EFFORTS
def test_batches_threads_and_storage_change_nothing(index, effort, tmp_path):
    set_effort(index, effort)
    selector = faiss.IDSelectorBatch(np.arange(0, N, 7))
    calls = [{}, {"params": faiss.SearchParameters(sel=selector)}]
    expected = [index.search(QUERIES, 10, **call) for call in calls]
    for found in expected:
        check_results(index, QUERIES, found)
    assert (expected[0][1] >= 0).all() and (expected[1][1][expected[1][1] >= 0] % 7 == 0).all()
    write_index(index, tmp_path / "a.index")
    others = in_array_lists(index), read_index(tmp_path / "a.index", faiss.IO_FLAG_MMAP)
    threads = faiss.omp_get_max_threads()
    try:
        for other, count in ((index, 1), (index, 3), *zip(others, (1, 2), strict=True)):
            faiss.omp_set_num_threads(count)
            for call, (distances, labels) in zip(calls, expected, strict=True):
                singly = [other.search(query[None], 10, **call) for query in QUERIES]
                for found in (other.search(QUERIES, 10, **call), [*map(np.vstack, zip(*singly, strict=True))]):
                    assert_array_equal(found[1], labels)
                    assert_allclose(found[0], distances, rtol=1e-5, atol=1e-5)
    finally:
        faiss.omp_set_num_threads(threads)


@EFFORTS
def test_odd_queries_and_counts(index, effort):
    set_effort(index, effort)
    queries = QUERIES[:6].copy()
    queries[1], queries[2, 3], queries[3, 0], queries[4] = 0, np.nan, np.inf, 1e6 * queries[4]
    cached = IDSelectorCached(faiss.IDSelectorRange(0, 200))
    for selector in (None, faiss.IDSelectorRange(0, N // 2), cached):
        call = faiss.SearchParameters(sel=selector)
        for k in (1, 10, 50_000):
            distances, labels = index.search(queries, k, params=call)
            assert (labels[2:4] == -1).all() and (labels[[0, 5], 0] >= 0).all()
            assert labels[1, 0] >= 0 or (selector and effort == "nprobe")
            check_results(index, queries[[0, 1, 4, 5]], (distances[[0, 1, 4, 5]], labels[[0, 1, 4, 5]]))
            assert_array_equal(labels[5], index.search(queries[5:], k, params=call)[1][0])
    assert index.search(queries[:0], 3)[1].shape == (0, 3)


@EFFORTS
def test_vectors_and_codes_come_with_the_results_of_a_search(index, effort):
    set_effort(index, effort)
    decoded, codes = index.reconstruct_n(0, N), index.sa_encode(X)
    assert_array_equal(index.sa_decode(codes), decoded)
    for call in (None, faiss.SearchParameters(sel=faiss.IDSelectorRange(5, 12))):
        expected = index.search(QUERIES, 10, params=call)
        held = expected[1] >= 0
        *found, vectors = index.search_and_reconstruct(QUERIES, 10, params=call)
        assert_equal(found, list(expected))
        assert_array_equal(vectors[held], decoded[expected[1][held]])
        assert np.isnan(vectors[~held]).all()
        for with_lists in (False, True):
            *found, own = index.search_and_return_codes(QUERIES, 10, include_listnos=with_lists, params=call)
            assert_equal(found, list(expected))
            assert_array_equal(own[held], codes[expected[1][held], 1 - with_lists :])


def test_a_range_search_finds_all_that_the_probed_lists_hold(index):
    costs = check_results(index, QUERIES[:5], index.search(QUERIES[:5], 1))
    limit = np.quantile(costs, 0.02)
    radius, inside, outside = float(as_costs(index, limit)), costs < limit - 1e-4, costs > limit + 1e-4
    for nprobe in (3, NLIST):
        call = params(nprobe=nprobe, sel=faiss.IDSelectorRange(0, N - 500))
        limits, distances, labels = result = index.range_search(QUERIES[:5], radius, params=call)
        queries = np.repeat(np.arange(5), np.diff(limits.astype(int)))
        assert_allclose(as_costs(index, distances), costs[queries, labels], rtol=1e-4, atol=1e-4)
        assert sum(map(len, hits(result))) == len(labels) and not outside[queries, labels].any()
        assert (labels < N - 500).all()
        for row, probed in enumerate(index.quantizer.search(QUERIES[:5], nprobe)[1].tolist()):
            reached = np.concatenate([list_ids(index, number) for number in probed])
            assert hits(result)[row] >= set(reached[inside[row, reached] & (reached < N - 500)])


def test_given_lists_and_a_budget_keep_the_contract(index):
    coarse, lists = index.quantizer.search(QUERIES, index.nprobe)
    assert_equal(index.search_preassigned(QUERIES, 10, lists, coarse), index.search(QUERIES, 10))
    for selector in (None, faiss.IDSelectorRange(0, N // 2)):
        found = index.search(QUERIES, 10, params=params(nprobe=9, max_codes=90, sel=selector))
        check_results(index, QUERIES, found)
        assert (found[1][:, 0] >= 0).all()


@pytest.mark.parametrize("ending", ["+R8_spill_links", "+R10_links64"])
@pytest.mark.parametrize(("d", "n", "nlist"), [(1, 40, 2), (2, 1, 1), (3, 5, 5), (65, 70, 1), (131, 300, 7)])
def test_tiny_and_odd_sizes(d, n, nlist, ending, metric, capfd):
    index = index_factory(d, f"IVF{nlist}_Near,Rslm{5 + d // 4}B{ending}", metric)
    if metric == IP and d > 3:
        index.train_queries(slanted(40, d))
    x, queries = rows(n, d), rows(5, d, 1)
    index.train(x)
    assert (calibrate(clone_index(index)).search(queries, 3)[1] == -1).all()
    index.add(x)
    found = calibrate(clone_index(index)).search(queries, n)
    check_results(index, queries, found)
    assert (found[1] >= 0).all()
    check_exact(index, queries, 3)


@pytest.mark.parametrize("kind", ["zeros", "repeated", "far", "mixed"])
def test_hard_data(kind, metric):
    lengths = 10.0 ** np.random.default_rng(0).choice([-6, 0, 6], (600, 1))
    x = {"zeros": 0 * X[:600], "repeated": X[np.arange(600) % 4], "far": X[:600] + 100, "mixed": X[:600] * lengths}
    x = x[kind].astype(np.float32)
    index = index_factory(D, "IVF8_Near,Rslm12B+R8_spill_links8", metric)
    index.train(x)
    index.add(x)
    for effort in ("nprobe", "margin", "target"):
        found = set_effort(index, effort).search(x[:9], 10)
        check_results(index, x[:9], found)
        assert effort == "nprobe" or (found[1] >= 0).all()
