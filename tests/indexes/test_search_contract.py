"""A search returns what an exact search over the reconstructions would, however it is run.

test_simd_levels.py runs this file again on each other SIMD level.
"""

import faiss
import numpy as np
import pytest
from reference import TOKENS

from faiss_rslm import IndexIVFRslm, IndexRslm, IVFRslmSearchParameters

METRICS = pytest.mark.parametrize("metric", [faiss.METRIC_INNER_PRODUCT, faiss.METRIC_L2], ids=["ip", "l2"])
N, QUERIES, NLIST = 1500, 41, 12
ALL = 1e6  # a k_factor that rescores everything


def make_data(kind, d, n=N + QUERIES):
    rng = np.random.default_rng(d)
    x = rng.standard_normal((n, d))
    unit = x / np.linalg.norm(x, axis=1, keepdims=True)
    x = {
        "normal": lambda: x,
        "steep": lambda: x / (1 + np.arange(d)),
        "shifted": lambda: x + 100,
        "clusters": lambda: 0.1 * x + 100 * rng.standard_normal((6, d))[rng.integers(6, size=n)],
        "topics": lambda: x + rng.standard_normal((40, d))[rng.integers(40, size=n)],
        "tiny": lambda: 1e-3 * unit,
        "huge": lambda: 1e3 * unit,
        "mixed": lambda: unit * 10.0 ** rng.choice([-3, 0, 3], (n, 1)),
        "sparse": lambda: x * (rng.random((n, d)) < 0.03),
        "repeated": lambda: x[rng.integers(4, size=n)],
    }[kind]().astype(np.float32)
    return x[QUERIES:], x[:QUERIES]


def build_ivf(x, token, metric, nlist=NLIST):
    d = x.shape[1]
    index = IndexIVFRslm(faiss.IndexFlat(d, metric), d, nlist, token, metric)
    index.cp.min_points_per_centroid = 1
    index.train(x)
    index.add(x)
    index.nprobe, index.k_factor = nlist, ALL
    return index


def build_flat(x, token, metric):
    index = IndexRslm(x.shape[1], token, metric)
    index.train(x)
    index.add(x)
    index.k_factor = ALL
    return index


def exact_costs(index, queries):
    """Lower is better. Also returns how far float32 may be off: its rounding of each reconstruction and sum."""
    q, r = queries.astype(float), index.reconstruct_n(0, index.ntotal).astype(float)
    lengths = np.linalg.norm(r, axis=1)
    if index.metric_type == faiss.METRIC_INNER_PRODUCT:
        return -q @ r.T, 1e-6 * np.outer(np.linalg.norm(q, axis=1), lengths + terms_length(index))
    costs = np.array([((r - one) ** 2).sum(1) for one in q])
    noise = 2e-7 * (lengths + terms_length(index))
    return costs, 1e-5 * costs + 2 * np.sqrt(costs) * noise + noise**2


def terms_length(index):
    """A local code is a sum with its centroid, and is rounded at that size however short it comes out."""
    if not isinstance(index, IndexIVFRslm) or index.codec.endswith("G"):
        return 0
    lengths = np.linalg.norm(index.reconstruct_n(0, index.ntotal), axis=1)
    return np.array([lengths[list_ids(index, number)].mean() for number in lists_of(index)])


def list_ids(index, number):
    size = index.invlists.list_size(int(number))
    return faiss.rev_swig_ptr(index.invlists.get_ids(int(number)), size).copy() if size else np.empty(0, int)


def lists_of(index):
    lists = np.empty(index.ntotal, int)
    for number in range(index.nlist):
        lists[list_ids(index, number)] = number
    return lists


def check(index, queries, distances, labels, allowed=True):
    """Each result has its own exact distance, and is as good as the exact search's at that rank."""
    costs, slack = exact_costs(index, queries)
    costs = np.where(allowed, costs, np.inf)
    best = np.argsort(costs, 1, kind="stable")[:, : labels.shape[1]]
    rows = np.arange(len(queries))[:, None]
    found = labels >= 0
    np.testing.assert_array_equal(found, np.isfinite(costs[rows, best]))
    assert all(len(set(row[row >= 0])) == (row >= 0).sum() for row in labels)
    got = distances if index.metric_type == faiss.METRIC_L2 else -distances
    assert (np.abs(got - costs[rows, labels]) <= slack[rows, labels])[found].all()
    assert (np.abs(got - costs[rows, best]) <= slack[rows, labels] + slack[rows, best])[found].all()
    return np.mean([np.isin(row, wanted).mean() for row, wanted in zip(labels, best, strict=True)])


def check_distance_computer(index, query):
    computer, decoded = index.get_distance_computer(), index.reconstruct_n()
    computer.set_query(faiss.swig_ptr(query))
    for got, vector in [(computer, query), (lambda j: computer.symmetric_dis(5, j), decoded[5])]:
        expected = ((decoded - vector) ** 2).sum(1) if index.metric_type == faiss.METRIC_L2 else decoded @ vector
        np.testing.assert_allclose([got(j) for j in range(index.ntotal)], expected, rtol=1e-5, atol=1e-4)


def one_by_one(index, queries, k, **options):
    results = [index.search(query[None], k, **options) for query in queries]
    return [np.vstack(part) for part in zip(*results, strict=True)]


@METRICS
@pytest.mark.parametrize("token", [*TOKENS, "Rslm1G+2G", "Rslm3+4Lite"])
@pytest.mark.parametrize("kind", ["normal", "shifted", "clusters", "tiny", "huge"])
def test_results_are_those_of_an_exact_search(kind, token, metric):
    x, queries = make_data(kind, 100)
    for index in (build_ivf(x, token, metric), build_flat(x, token, metric)):
        agreement = check(index, queries, *index.search(queries, 10))
        # A flat index gives all of a tight cluster much the same code, so its ids are ties.
        assert agreement >= 0.995 or isinstance(index, IndexRslm) and kind in ("shifted", "clusters")


@METRICS
@pytest.mark.parametrize("token", ["Rslm1G", "Rslm2", "Rslm3G", "Rslm4", "Rslm4LiteG", "Rslm1G+2G"])
@pytest.mark.parametrize("kind", ["mixed", "sparse", "repeated"])
def test_awkward_data(kind, token, metric):
    x, queries = make_data(kind, 128)
    for index in (build_ivf(x, token, metric), build_flat(x, token, metric)):
        index.k_factor = ALL
        check(index, queries, *index.search(queries, 10))


@METRICS
@pytest.mark.parametrize("token", ["Rslm1", "Rslm2G", "Rslm3", "Rslm4G", "Rslm2G+3G"])
@pytest.mark.parametrize("d", [1, 2, 7, 26, 31, 33, 64, 129, 2049])
def test_any_dimension(d, token, metric):
    x, queries = make_data("normal", d, 341)
    index = build_ivf(x, token, metric, nlist=3)
    check(index, queries[:7], *index.search(queries[:7], 5))
    flat = build_flat(x, token, metric)
    flat.row_major = True
    check(flat, queries[:7], *flat.search(queries[:7], 5))
    check(flat, queries[:7], *one_by_one(flat, queries[:7], 5))


@METRICS
@pytest.mark.parametrize("token", ["Rslm2G", "Rslm3", "Rslm4", "Rslm4LiteG", "Rslm2+2G"])
@pytest.mark.parametrize("kind", ["topics", "clusters", "sparse"])
def test_screened_codes(kind, token, metric):
    """From d=1024 on, a flat index is scanned by one bit a coordinate. Only "topics" lets that turn most away."""
    x, queries = make_data(kind, 1056, 700)
    queries = queries[:21]
    allowed = np.arange(len(x)) % 3 > 0
    params = IVFRslmSearchParameters(nprobe=3, sel=faiss.IDSelectorBatch(np.flatnonzero(allowed)))
    for index in (build_ivf(x, token, metric, nlist=3), build_flat(x, token, metric)):
        codes = index.sa_encode(x)
        np.testing.assert_array_equal(index.reconstruct_n(0, len(x)), index.sa_decode(codes))
        check(index, queries, *index.search(queries, 5))
        check(index, queries[:4], *one_by_one(index, queries[:4], 5, params=params), allowed)


@METRICS
@pytest.mark.parametrize("token", [*TOKENS, "Rslm1G+2G"])
def test_batches_threads_and_storage_change_nothing(token, metric):
    x, queries = make_data("normal", 72)
    index = build_ivf(x, token, metric)
    index.nprobe, index.k_factor = 5, 3
    expected = index.search(queries, 10)
    np.testing.assert_equal(one_by_one(index, queries, 10), expected)

    threads = faiss.omp_get_max_threads()
    for count in (1, 3):
        faiss.omp_set_num_threads(count)
        try:
            results = index.search(queries, 10)
        finally:
            faiss.omp_set_num_threads(threads)
        np.testing.assert_equal(results, expected)

    rows = faiss.ArrayInvertedLists(NLIST, index.code_size)
    rows.merge_from(index.invlists, 0)
    index.replace_invlists(rows, False)
    np.testing.assert_equal(index.search(queries, 10), expected)
    np.testing.assert_equal(one_by_one(index, queries, 10), expected)


@METRICS
@pytest.mark.parametrize("kind", ["normal", "shifted", "clusters", "tiny", "repeated"])
@pytest.mark.parametrize(("d", "count", "nprobe"), [(40, 500, 1), (40, 500, 7), (400, 1500, 7)])
def test_lists_are_those_of_an_exact_coarse_search(d, count, nprobe, kind, metric):
    centroids, queries = make_data(kind, d, count)
    quantizer = faiss.IndexFlat(d, metric)
    quantizer.add(centroids)
    index = IndexIVFRslm(quantizer, d, len(centroids), "Rslm4G", metric)
    numbers = np.arange(len(centroids))
    index.add_core(len(centroids), faiss.swig_ptr(centroids), None, faiss.swig_ptr(numbers))
    index.nprobe = nprobe  # each list holds its own centroid alone, so the results name the lists
    check(index, queries, *index.search(queries, nprobe))


@METRICS
@pytest.mark.parametrize("k", [1, 100, 700, 5000])
@pytest.mark.parametrize("share", [0.01, 0.5, 1])
def test_any_k_with_a_selector(k, share, metric):
    x, queries = make_data("normal", 24, 6000)
    allowed = np.random.default_rng(k).random(len(x)) < share
    params = IVFRslmSearchParameters(nprobe=NLIST, sel=faiss.IDSelectorBatch(np.flatnonzero(allowed)))
    for index in (build_ivf(x, "Rslm2G", metric), build_flat(x, "Rslm2G", metric)):
        check(index, queries[:6], *index.search(queries[:6], k, params=params), allowed)


@METRICS
@pytest.mark.parametrize("token", ["Rslm1G", "Rslm3", "Rslm4LiteG", "Rslm1G+2G"])
@pytest.mark.parametrize("d", [64, 1024])
def test_range_search(d, token, metric):
    x, queries = make_data("topics", d, 400)
    for index in (build_ivf(x, token, metric), build_flat(x, token, metric)):
        costs, slack = exact_costs(index, queries)
        limit = np.quantile(costs, 0.02)
        bounds, _, labels = index.range_search(queries, limit if metric == faiss.METRIC_L2 else -limit)
        hits = np.zeros(costs.shape, bool)
        hits[np.repeat(np.arange(QUERIES), np.diff(bounds).astype(int)), labels] = True
        assert hits.sum() == len(labels)
        assert ((hits == (costs < limit)) | (np.abs(costs - limit) <= slack)).all()


@METRICS
@pytest.mark.parametrize("token", ["Rslm1G+2G", "Rslm2+4LiteG"])
def test_the_second_stage_rescores_the_best_of_the_first(token, metric):
    x, queries = make_data("normal", 64)
    index, first = build_ivf(x, token, metric), build_ivf(x, token.split("+")[0], metric)
    shortlisted = np.zeros((QUERIES, N), bool)
    np.put_along_axis(shortlisted, first.search(queries, 25)[1], True, 1)
    per_call = index.search(queries, 10, params=IVFRslmSearchParameters(nprobe=NLIST, k_factor=2.5))
    check(index, queries, *per_call, shortlisted)
    index.k_factor = 2.5
    np.testing.assert_equal(index.search(queries, 10), per_call)
    index.k_factor = 0.5
    with pytest.raises(RuntimeError, match="k_factor must be at least 1"):
        index.search(queries, 10)


@METRICS
@pytest.mark.parametrize("row_major", [False, True])
@pytest.mark.parametrize("token", ["Rslm1", "Rslm3G", "Rslm4Lite", "Rslm1G+2G"])
def test_distance_computer(token, row_major, metric):
    x, queries = make_data("normal", 100, 100)
    index = build_flat(x, token, metric)
    index.row_major = row_major
    check_distance_computer(index, queries[0])


@METRICS
@pytest.mark.parametrize("token", ["Rslm23B", "Rslm90B", "Rslm15B+104B"])
@pytest.mark.parametrize("kind", ["steep", "shifted", "clusters", "tiny", "huge", "mixed", "repeated"])
def test_b_codes(kind, token, metric):
    x, queries = make_data(kind, 100, 741)
    queries = np.vstack([queries[:13], x[:4]])  # distances near zero are small differences of large terms
    for index in (build_ivf(x, token, metric, nlist=6), build_flat(x, token, metric)):
        agreement = check(index, queries, *index.search(queries, 10))
        assert agreement >= 0.995 or kind in ("shifted", "clusters", "mixed", "repeated")


@METRICS
@pytest.mark.parametrize(
    ("d", "token"), [(1, "Rslm5B"), (7, "Rslm6B+11B"), (33, "Rslm3G+20B"), (129, "Rslm9B+30B"), (300, "Rslm271B+4Lite")]
)
def test_b_codes_of_any_shape(d, token, metric):
    x, queries = make_data("steep", d, 341)
    index, flat = build_ivf(x, token, metric, nlist=3), build_flat(x, token, metric)
    expected = index.search(queries[:7], 5)
    check(index, queries[:7], *expected)
    rows = faiss.ArrayInvertedLists(3, index.code_size)
    rows.merge_from(index.invlists, 0)
    index.replace_invlists(rows, False)
    np.testing.assert_equal(one_by_one(index, queries[:7], 5), expected)
    flat.row_major = True
    check(flat, queries[:7], *flat.search(queries[:7], 5))
    check_distance_computer(flat, queries[0])


@METRICS
def test_a_b_code_shortlists_as_it_would_alone(metric):
    x, queries = make_data("steep", 64)
    index, first = build_ivf(x, "Rslm16B+68B", metric), build_ivf(x, "Rslm16B", metric)
    shortlisted = np.zeros((QUERIES, N), bool)
    np.put_along_axis(shortlisted, first.search(queries, 15)[1], True, 1)
    index.k_factor = 1.5
    check(index, queries, *index.search(queries, 10), shortlisted)


@METRICS
@pytest.mark.parametrize(("d", "token"), [(64, "Rslm2G"), (64, "Rslm3"), (64, "Rslm20B"), (1024, "Rslm4")])
def test_the_first_of_many_duplicates_win(d, token, metric):
    x, _ = make_data("normal", d, 3041 if d < 100 else 541)
    near = 1.001 * x[:2]
    x[100::2], x[101::4] = x[0], x[1]
    x[-1] = x[0] + 0.3 * x[2]  # in a block of duplicates, and better than they are for the last query
    queries = np.vstack([near, x[-1]])
    for index in (build_ivf(x, token, metric, nlist=2), build_flat(x, token, metric)):
        for row_major in (False, True)[: 1 + isinstance(index, IndexRslm)]:
            if row_major:
                index.row_major = True
            distances, labels = index.search(queries, 10)
            check(index, queries, distances, labels)
            np.testing.assert_array_equal(labels[1], [1, *range(101, 137, 4)])


@pytest.mark.parametrize("description", ["Rslm2G", "Rslm12B"])
def test_duplicates_of_a_loser_are_not_looked_at(description):
    """A selector is asked about every vector that goes on to be scored."""
    x, _ = make_data("normal", 32, 20_041)
    x[1::2] = x[1]
    index, asked = build_ivf(x, description, faiss.METRIC_L2, nlist=4), []
    selector = faiss.PyCallbackIDSelector(lambda label: asked.append(label) is None)
    labels = index.search(x[1:2], 10, params=IVFRslmSearchParameters(nprobe=4, sel=selector))[1]
    np.testing.assert_array_equal(labels[0], np.arange(1, 21, 2))
    assert len(asked) < 500


@METRICS
@pytest.mark.parametrize("kind", ["normal", "steep", "shifted", "clusters", "topics", "sparse", "tiny", "huge"])
def test_a_lone_query_probes_the_nearest_of_many_lists(kind, metric):
    """So many centroids are screened as nibbles. Each list holds one vector, which names it."""
    centroids, queries = make_data(kind, 203, 1500 + QUERIES)
    queries = np.vstack([queries, centroids[:20]])
    quantizer = faiss.IndexFlat(203, metric)
    quantizer.add(centroids)
    index = IndexIVFRslm(quantizer, 203, 1500, "Rslm1G", metric)
    numbers = np.arange(1500)
    index.add_core(1500, faiss.swig_ptr(centroids), None, faiss.swig_ptr(numbers))
    q, c = queries.astype(float), centroids.astype(float)
    costs = np.array([((c - one) ** 2).sum(1) for one in q]) if metric == faiss.METRIC_L2 else -q @ c.T
    for index.nprobe in (1, 9, 70):
        probed = np.sort(np.take_along_axis(costs, one_by_one(index, queries, index.nprobe)[1], 1))
        np.testing.assert_allclose(probed, np.sort(costs)[:, : index.nprobe], rtol=2e-6)


@pytest.mark.parametrize(("token", "k"), [("Rslm4G", 10), ("Rslm28B", 700), ("Rslm20B+52B", 1)])
def test_a_lone_query_scans_short_and_long_lists_as_a_batch_does(token, k, metric):
    x, queries = make_data("steep", 48, 90_000)
    x[:6000] = 0.05 * x[:6000] + x[0]  # for one list that is too long to be queued
    quantizer = faiss.IndexFlat(48, metric)
    quantizer.add(x[5999:6039])
    index = IndexIVFRslm(quantizer, 48, 40, token, metric)
    index.train(x[::9])
    index.add(x)
    sizes = [index.invlists.list_size(number) for number in range(40)]
    assert min(sizes) < 4096 < max(sizes)
    index.nprobe = 40
    for index.probe_margin in (np.inf, 60):  # Under a margin, all but the first queries of a batch share their lists.
        (distances, labels), expected = one_by_one(index, queries, k), index.search(queries, k)
        np.testing.assert_array_equal(distances, expected[0])
        np.testing.assert_array_equal(np.sort(labels), np.sort(expected[1]))  # Equal scores may change places.
    if "+" not in token:
        index.probe_margin = np.inf
        assert check(index, queries[:8], *one_by_one(index, queries[:8], k)) >= 0.995
