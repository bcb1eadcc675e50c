"""A second stage that scores alone."""

import faiss
import numpy as np
import pytest
from features import NLIST, QUERIES, D, N, X, check_results, empty, filled, params, recall_of, rows, work_of
from numpy.testing import assert_allclose, assert_array_equal

from faiss_rslm import IndexRslm, RslmCodec, index_factory


@pytest.mark.parametrize(("d", "sizes"), [(1, (5, 21)), (64, (68, 84)), (65, (69, 101))])
def test_sizes(d, sizes):
    assert tuple(index_factory(d, f"IVF4,Rslm5B+R{bits}").code_size - 5 for bits in (8, 10)) == sizes


@pytest.mark.parametrize("bits", [8, 10])
def test_the_error_is_that_of_so_many_bits(bits, metric):
    error = filled(f"IVF48,Rslm12B+R{bits}", metric).reconstruct_n(0, N) - X
    relative = np.linalg.norm(error, axis=1) / np.linalg.norm(X - X.mean(0), axis=1)
    assert 0.5 < relative.mean() * 2**bits < 2


def test_a_vector_decodes_alike_in_any_list(metric):
    index, x, lists = empty("IVF48,Rslm12B+R8", metric), X[:50].copy(), np.arange(50) % NLIST
    index.add_core(50, faiss.swig_ptr(x), None, faiss.swig_ptr(lists))
    assert (lists != index.quantizer.assign(X[:50], 1).ravel()).any()
    assert_array_equal(index.reconstruct_n(0, 50), index.sa_decode(index.sa_encode(X[:50])))


def test_k_factor_is_the_number_of_rows_fetched(metric):
    index = filled("IVF48,Rslm12B+R8", metric)
    for k_factor in (1, 7):
        assert work_of(index, params=params(nprobe=NLIST, k_factor=k_factor))[2] == len(QUERIES) * 10 * k_factor


def test_coded_centroids_rank_lists_nearly_as_the_quantizer_does(metric):
    index, queries = filled("IVF48,Rslm12B+R8", metric), rows(300, seed=1)
    plain = index.search(queries, 10, params=params(nprobe=6))[1]
    coded = index.search(queries, 10, params=params(nprobe=6, probe_margin=1e30))[1]
    assert faiss.eval_intersection(plain, coded) > 0.98 * plain.size
    assert work_of(index, params=params(nprobe=NLIST, probe_margin=1e30))[1] == len(QUERIES) * N


def test_the_scanner_scores_whole_codes(metric):
    index = filled("IVF48,Rslm12B+R10", metric)
    codes, scanner, query = index.sa_encode(X[:20]), index.get_InvertedListScanner(), QUERIES[0].copy()
    scanner.set_query(faiss.swig_ptr(query))
    got = []
    for code in codes:
        scanner.set_list(int(code[0]), 0)
        got.append(scanner.distance_to_code(faiss.swig_ptr(code[1:])))
    decoded = index.sa_decode(codes)
    expected = ((decoded - query) ** 2).sum(1) if metric == faiss.METRIC_L2 else decoded @ query
    assert_allclose(got, expected, rtol=1e-4, atol=1e-5)


def test_at_a_realistic_size(metric):
    x, queries = rows(20_000, 96), rows(100, 96, 1)
    index = index_factory(96, "IVF256_Near,Rslm28B+R8_spill", metric)
    index.train(x[:10_000])
    index.add(x)
    index.nprobe, index.probe_margin = 64, 3
    check_results(index, queries, found := index.search(queries, 10))
    assert recall_of(index, found[1], queries, x) > 0.85


@pytest.mark.parametrize(
    ("description", "cause"),
    [
        ("IVF8,RslmR8", "second stage after a B code"),
        ("IVF8,Rslm2G+R8", "second stage after a B code"),
        ("IVF8,RslmR8+12B", "second stage after a B code"),
        ("IVF8,Rslm12B+R9", "Rslm36B\\+R8"),
        ("IVF8,Rslm12B+R8+R8", "Rslm36B\\+R8"),
        ("Rslm12B+R8", "IVF"),
        ("HNSW8,Rslm12B+R8", "IVF"),
        ("IVF8,SQ8,Refine(Rslm12B+R10)", "IVF"),
    ],
)
def test_wrong_strings(description, cause):
    with pytest.raises(RuntimeError, match=cause):
        index_factory(D, description)


@pytest.mark.parametrize("kind", [IndexRslm, RslmCodec])
def test_only_an_ivf_index_takes_them(kind):
    with pytest.raises((RuntimeError, ValueError), match="IVF"):
        kind(D, "Rslm12B+R8")
