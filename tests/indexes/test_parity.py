"""The same calls on Faiss's IVF,SQ8 and on our indexes. Each test runs on both, so it cannot ask more of one.

The last section pins the differences that docs/compatibility.md lists.
"""

import faiss
import numpy as np
import pytest
from faiss.contrib import inspect_tools, ivf_tools
from numpy.testing import assert_allclose, assert_array_equal
from samples import (
    FLAT,
    IVF,
    QUERIES,
    D,
    N,
    X,
    assert_alike,
    assert_same,
    built,
    exact_scores,
    exact_search,
    fill,
    hits,
    trained,
)

import faiss_rslm
from faiss_rslm import clone_index, deserialize_index, serialize_index

ivf_kinds = pytest.mark.parametrize("description", ["IVF8,SQ8", *IVF])
all_kinds = pytest.mark.parametrize("description", ["IVF8,SQ8", *IVF, "SQ8", *FLAT])
direct_maps = pytest.mark.parametrize("kind", [faiss.DirectMap.Array, faiss.DirectMap.Hashtable], ids=["array", "hash"])
IDS = 2**40 + 3 * np.arange(N)


def decoded(index, x):
    return index.sa_decode(index.sa_encode(x))


def parameters(description, **fields):
    return faiss.SearchParametersIVF(nprobe=8, **fields) if "IVF" in description else faiss.SearchParameters(**fields)


def members(index, lists):
    return np.concatenate([inspect_tools.get_invlist(index.invlists, int(number))[0] for number in lists])


def stored_ids(index):
    return np.sort(members(index, range(index.nlist)))


def search_among(index, query, ids, k):
    return exact_search(query[None], index.reconstruct_n()[ids], k, index.metric_type, ids)


def median_radius(index, rank=30):
    return float(np.median(index.search(QUERIES, rank)[0][:, -1])) + 0.01


@all_kinds
def test_search_and_the_reconstruct_family(description, metric):
    index = built(description, metric)
    rebuilt = index.reconstruct_n()
    assert_allclose(rebuilt, decoded(index, X), atol=1e-5)
    assert_array_equal(index.reconstruct_n(31, 40), rebuilt[31:71])
    distances, labels, found = index.search_and_reconstruct(QUERIES, 10)
    assert_same((distances, labels), exact_search(QUERIES, rebuilt, 10, metric))
    assert_same(index.search(QUERIES, 10), (distances, labels))
    assert_array_equal(found, rebuilt[labels])
    assert_array_equal(index.assign(QUERIES, 10), labels)
    if "IVF" in description:
        with pytest.raises(RuntimeError, match="direct map"):
            index.reconstruct(0)
        index.make_direct_map()
    assert_array_equal(index.reconstruct(999), rebuilt[999])
    assert_array_equal(index.reconstruct_batch([5, 999, 5]), rebuilt[[5, 999, 5]])
    with pytest.raises(RuntimeError):
        index.reconstruct(N)


@all_kinds
def test_empty_index_and_reset(description, metric):
    index = built(description, metric)
    index.reset()
    distances, labels = index.search(QUERIES, 3)
    assert (index.ntotal, index.is_trained, (labels == -1).all()) == (0, True, True)
    assert (distances == np.finfo("f").max * (1 if metric == faiss.METRIC_L2 else -1)).all()
    assert hits(index.range_search(QUERIES, 1.0)) == [set()] * len(QUERIES)
    assert_alike(fill(index), built(description, metric))


@ivf_kinds
def test_use_before_training(description):
    index = faiss_rslm.index_factory(D, description)
    assert not index.is_trained
    for call in (lambda: index.add(X), lambda: index.search(QUERIES, 1)):
        with pytest.raises(RuntimeError):
            call()


@ivf_kinds
def test_ids_of_the_callers(description, metric):
    index = trained(description, metric)
    index.add_with_ids(X, IDS)
    assert index.remove_ids(np.array([IDS[3], 12345])) == 1
    assert index.remove_ids(faiss.IDSelectorRange(int(IDS[500]), 2**62)) == 500
    stay = np.delete(np.arange(500), 3)
    assert_same(index.search(QUERIES, 10), exact_search(QUERIES, decoded(index, X[stay]), 10, metric, IDS[stay]))


@pytest.mark.parametrize("description", ["SQ8", *FLAT])
def test_flat_index_takes_ids_through_a_map(description, metric):
    with pytest.raises(RuntimeError, match="add_with_ids"):
        trained(description).add_with_ids(X, IDS)
    index = trained(f"IDMap2,{description}", metric)
    index.add_with_ids(X, IDS)
    assert index.remove_ids(IDS[:40]) == 40
    rebuilt = decoded(trained(description, metric), X)
    assert_allclose(index.reconstruct(int(IDS[77])), rebuilt[77], atol=1e-5)
    assert_same(index.search(QUERIES, 10), exact_search(QUERIES, rebuilt[40:], 10, metric, IDS[40:]))


@ivf_kinds
@direct_maps
def test_direct_maps_follow_updates(description, metric, kind):
    index, x, keys = built(description, metric), X.copy(), np.array([0, 31, 32, 999, 500, 7, 8])
    index.set_direct_map_type(kind)
    x[keys] = QUERIES
    index.update_vectors(keys, QUERIES)
    rebuilt = decoded(index, x)
    for each in (index, deserialize_index(serialize_index(index))):
        assert_allclose(each.reconstruct_batch(np.arange(N)), rebuilt, atol=1e-5)
        assert_same(each.search(QUERIES, 10), exact_search(QUERIES, rebuilt, 10, metric))
    if kind == faiss.DirectMap.Hashtable:
        assert index.remove_ids(keys) == len(keys)
        assert_allclose(index.reconstruct(998), rebuilt[998], atol=1e-5)
    else:
        for call in (lambda: index.remove_ids(keys), lambda: index.add_with_ids(X, IDS)):
            with pytest.raises(RuntimeError):
                call()


SELECTORS = {
    "range": lambda: faiss.IDSelectorRange(100, 300),
    "sorted range": lambda: faiss.IDSelectorRange(100, 300, True),
    "batch": lambda: faiss.IDSelectorBatch(np.arange(0, N, 7)),
    "bitmap": lambda: faiss.IDSelectorBitmap(np.full(N // 8, 0b100101, np.uint8)),
    "not": lambda: faiss.IDSelectorNot(faiss.IDSelectorRange(0, 900)),
    "python": lambda: faiss.PyCallbackIDSelector(lambda label: label % 3 == 0),
}


@all_kinds
@pytest.mark.parametrize("make", SELECTORS.values(), ids=SELECTORS)
def test_selectors(description, metric, make):
    index, selector = built(description, metric), make()
    allowed = np.array([label for label in range(N) if selector.is_member(label)])
    params, radius = parameters(description, sel=selector), median_radius(index)
    expected = exact_search(QUERIES, index.reconstruct_n()[allowed], 10, metric, allowed)
    assert_same(index.search(QUERIES, 10, params=params), expected)
    everything = hits(index.range_search(QUERIES, radius))
    assert hits(index.range_search(QUERIES, radius, params=params)) == [each & set(allowed) for each in everything]


@ivf_kinds
@pytest.mark.parametrize(
    ("fields", "k"),
    [
        ({"nprobe": 3}, 10),
        ({"max_codes": 200}, 10),
        ({"max_codes": 5}, 10),
        ({"max_codes": 5, "ensure_topk_full": True}, 10),
        ({"max_codes": 5, "ensure_topk_full": True}, 300),
        ({"max_codes": 50, "sel": faiss.IDSelectorRange(0, 300)}, 10),
        ({"max_lists_num": 2}, 10),
        ({"inverted_list_context": None}, 10),
        ({"quantizer_params": faiss.SearchParameters(sel=faiss.IDSelectorRange(2, 5))}, 10),
        ({"sel_after_distance": True, "sel": faiss.IDSelectorRange(0, 300)}, 10),
    ],
    ids=lambda value: "-".join(value) if isinstance(value, dict) else str(value),
)
def test_search_parameters_choose_the_vectors_that_faiss_would(description, metric, fields, k):
    """Faiss's loop over an IVF,Flat of the reconstructions, in the same lists, is the judge."""
    if not all(hasattr(faiss.SearchParametersIVF, name) for name in fields):
        pytest.skip("this Faiss has no such field")
    index, judge = built(description, metric), trained("IVF8,Flat", metric)
    ivf_tools.add_preassigned(judge, index.reconstruct_n(), index.quantizer.assign(X, 1).ravel())
    params = faiss.SearchParametersIVF(**{"nprobe": 8, **fields})
    found, expected = (each.search(QUERIES, k, params=params) for each in (index, judge))
    assert_allclose(found[0], expected[0], rtol=1e-4, atol=1e-4)
    assert_array_equal(np.sort(found[1]), np.sort(expected[1]))


@ivf_kinds
@pytest.mark.parametrize("fields", [{}, {"nprobe": 2}, {"max_empty_result_buckets": 1}], ids=str)
def test_range_search_parameters(description, metric, fields):
    index, judge = built(description, metric), trained("IVF8,Flat", metric)
    ivf_tools.add_preassigned(judge, index.reconstruct_n(), index.quantizer.assign(X, 1).ravel())
    params, radius = faiss.SearchParametersIVF(**{"nprobe": 8, **fields}), median_radius(index, 8)
    found, expected = (hits(each.range_search(QUERIES, radius, params=params)) for each in (index, judge))
    assert found == expected
    assert any(found)


@ivf_kinds
def test_parameters_of_another_kind_are_refused(description):
    with pytest.raises(RuntimeError):
        built(description).search(QUERIES, 1, params=faiss.SearchParametersHNSW())


@ivf_kinds
def test_preassigned_lists(description, metric):
    index = built(description, metric)
    index.nprobe, radius = 3, median_radius(index)
    coarse, lists = index.quantizer.search(QUERIES, 3)
    assert_same(ivf_tools.search_preassigned(index, QUERIES, 10, lists, coarse), index.search(QUERIES, 10))
    expected = hits(index.range_search(QUERIES, radius))
    assert hits(index.range_search_preassigned(QUERIES, radius, lists, coarse)) == expected
    assert hits(ivf_tools.range_search_preassigned(index, QUERIES, radius, lists, coarse)) == expected
    lists[0, 1] = -1
    found = index.search_preassigned(QUERIES[:1], 10, lists[:1], coarse[:1])
    assert_same(found, search_among(index, QUERIES[0], members(index, lists[0, ::2]), 10))


@ivf_kinds
def test_add_preassigned_may_skip_vectors(description, metric):
    index, lists = trained(description, metric), np.arange(N) % 9 - 1
    ivf_tools.add_preassigned(index, X, lists)
    for each in (index, deserialize_index(serialize_index(index))):
        assert each.ntotal == N
        assert_array_equal(members(each, [2]), np.flatnonzero(lists == 2))
        assert_array_equal(stored_ids(each), np.flatnonzero(lists >= 0))


@ivf_kinds
@pytest.mark.parametrize("mode", [1, 2, 3])
def test_parallel_mode_changes_no_result(description, metric, mode):
    index = built(description, metric)
    expected = index.search(QUERIES, 10)
    index.parallel_mode = mode
    assert_same(index.search(QUERIES, 10), expected)


@all_kinds
def test_standalone_codes(description, metric):
    index = trained(description, metric)
    codes = index.sa_encode(X)
    assert codes.shape == (N, index.sa_code_size())
    index.add_sa_codes(codes, np.arange(N))
    assert_alike(index, built(description, metric))


@ivf_kinds
def test_codes_of_the_results_and_the_scanner(description, metric):
    index = built(description, metric)
    distances, labels, codes = index.search_and_return_codes(QUERIES, 5, include_listnos=True)
    assert_array_equal(codes, index.sa_encode(X)[labels])
    scanner, query = index.get_InvertedListScanner(False, None, None), QUERIES[0].copy()
    number = int(codes[0, 0, 0])
    scanner.set_query(faiss.swig_ptr(query))
    scanner.set_list(number, exact_scores(query[None], index.quantizer.reconstruct_n(), metric)[0, number])
    assert scanner.distance_to_code(faiss.swig_ptr(codes[0, 0, 1:])) == pytest.approx(distances[0, 0], rel=1e-4)
    assert isinstance(scanner, faiss_rslm.RslmInvertedListScanner) == ("Rslm" in description)


@ivf_kinds
def test_merge_into(description, metric):
    first, second = (fill(trained(f"L2norm,{description}", metric), half) for half in np.split(X, 2))
    faiss.merge_into(first, second, True)
    assert second.ntotal == 0
    assert_alike(first, built(f"L2norm,{description}", metric))


@ivf_kinds
@pytest.mark.parametrize(("kind", "a1", "a2"), [(0, 100, 300), (1, 3, 1), (2, 100, 600), (3, 2, 1), (4, 2, 5)])
def test_copy_subset_to(description, metric, kind, a1, a2):
    copies = []
    for each in (description, "IVF8,Flat"):
        index, other = built(each, metric), trained(each, metric)
        index.copy_subset_to(other, kind, a1, a2)
        copies.append((index, other))
    (index, other), (_, judge) = copies
    assert 0 < other.ntotal == judge.ntotal < index.ntotal == N
    assert_array_equal(stored_ids(other), stored_ids(judge))
    assert_same(other.search(QUERIES[:1], 10), search_among(index, QUERIES[0], stored_ids(other), 10))


@ivf_kinds
def test_parameter_space_and_statistics(description, metric):
    index, space, stats = built(description, metric), faiss.ParameterSpace(), faiss.cvar.indexIVF_stats
    space.initialize(index)
    assert space.parameter_ranges.at(0).name == "nprobe"
    space.set_index_parameters(index, "nprobe=3,max_codes=5000")
    assert (index.nprobe, index.max_codes) == (3, 5000)
    scanned = len(members(index, index.quantizer.assign(QUERIES, 3).ravel()))
    stats.reset()
    expected = index.search(QUERIES, 10)
    assert (stats.nq, stats.nlist, stats.ndis) == (len(QUERIES), 3 * len(QUERIES), scanned)
    *found, counts = faiss.search_with_parameters(index, QUERIES, 10, output_stats=True)
    assert_same(found, expected)
    assert counts["ndis"] == scanned
    with pytest.raises(RuntimeError, match="could not set parameter k_factor"):
        space.set_index_parameter(index, "k_factor", 2)


@all_kinds
@pytest.mark.parametrize("threaded", [False, True])
def test_shards_and_replicas(description, metric, threaded):
    whole = built(description, metric)
    shards, replicas = faiss.IndexShards(D, threaded, True), faiss.IndexReplicas(D, threaded)
    for half in np.split(X, 2):
        shards.add_shard(fill(trained(description, metric), half))
        replicas.addIndex(trained(description, metric))
    replicas.add(X)
    assert_alike(shards, whole)
    assert_alike(replicas, whole)
    for holder in (shards, replicas):
        with pytest.raises(RuntimeError):
            serialize_index(holder)


@ivf_kinds
def test_shards_with_one_quantizer(description, metric):
    whole = built(description, metric)
    shards = faiss.IndexShardsIVF(whole.quantizer, 8, False, False)
    for ids in np.split(np.arange(N), 2):
        shard = trained(description, metric)
        shard.add_with_ids(X[ids], ids)
        shards.add_shard(shard)
    assert_alike(shards, whole)


@ivf_kinds
@pytest.mark.parametrize("replacement", ["HNSW8", "Flat"])
def test_replace_ivf_quantizer(description, replacement):
    index, whole = built(description), built(description)
    old = ivf_tools.replace_ivf_quantizer(index, faiss.index_factory(D, replacement))
    old.this.disown()  # Faiss's way of taking it over miscounts SWIG's references
    assert_alike(index, whole)
    assert_alike(deserialize_index(serialize_index(index)), whole)


@ivf_kinds
@pytest.mark.parametrize("kind", ["array", "disk"])
def test_lists_of_another_kind(description, metric, kind, tmp_path):
    index, whole = trained(description, metric), built(description, metric)
    path = [str(tmp_path / "lists")] if kind == "disk" else []
    lists = (faiss.OnDiskInvertedLists if path else faiss.ArrayInvertedLists)(8, index.code_size, *path)
    index.replace_invlists(lists, False)
    fill(index)
    for each in (index, whole):
        each.remove_ids(np.arange(0, N, 3))
    assert_alike(index, whole)
    assert_alike(deserialize_index(serialize_index(index)), whole)


@ivf_kinds
def test_independent_quantizer(description):
    index = faiss.IndexIVFIndependentQuantizer(
        faiss.IndexFlatL2(D), faiss_rslm.index_factory(32, description), faiss.PCAMatrix(D, 32)
    )
    index.train(X)
    fill(index).index_ivf.nprobe = 8
    assert np.mean(index.search(X[:50], 1)[1][:, 0] == np.arange(50)) > 0.9
    assert_same(deserialize_index(serialize_index(index)).search(QUERIES, 10), index.search(QUERIES, 10))


# Differences.


@pytest.mark.parametrize("description", IVF)
@pytest.mark.parametrize("lists", ["ours", "array"])
def test_permuted_lists_are_refused_until_put_back(description, lists):
    index, order = trained(description), np.roll(np.arange(8), 1)
    if lists == "array":
        index.replace_invlists(array := faiss.ArrayInvertedLists(8, index.code_size), False)
    fill(index)
    if lists == "array":
        ivf_tools.permute_invlists(index, order)
    else:
        with pytest.raises(AttributeError, match="permute_invlists"):
            ivf_tools.permute_invlists(index, order)
    for call in (lambda: index.search(QUERIES, 1), lambda: index.add(X), lambda: serialize_index(index)):
        with pytest.raises(RuntimeError, match="reordered"):
            call()
    faiss.downcast_index(index.quantizer).permute_entries(back := np.argsort(order))
    if lists == "array":
        array.permute_invlists(faiss.swig_ptr(back))
    assert_alike(index, built(description))


def test_training_a_filled_index_changes_nothing():
    index = built(IVF[0])
    before = serialize_index(index)
    index.train(X + 5)
    assert_array_equal(serialize_index(index), before)


def test_a_ready_quantizer_needs_no_training():
    quantizer = faiss.IndexFlatL2(D)
    quantizer.add(X[:8])
    assert not faiss.IndexIVFScalarQuantizer(quantizer, D, 8, faiss.ScalarQuantizer.QT_8bit).is_trained
    index = fill(faiss_rslm.IndexIVFRslm(quantizer, D, 8, "Rslm4"))
    assert_array_equal(clone_index(index).search(X[:20], 1)[1].ravel(), np.arange(20))


def test_sliding_window_needs_array_lists():
    index = trained(IVF[0])
    with pytest.raises(RuntimeError, match="ArrayInvertedLists"):
        faiss.SlidingIndexWindow(index)
    index.replace_invlists(lists := faiss.ArrayInvertedLists(8, index.code_size), False)
    part = fill(trained(IVF[0]))
    part_lists = faiss.ArrayInvertedLists(8, lists.code_size)
    part_lists.merge_from(part.invlists, 0)
    part.replace_invlists(part_lists, False)
    faiss.SlidingIndexWindow(index).step(part, False)
    assert_alike(index, built(IVF[0]))


def test_by_residual_stays_true():
    index = trained(IVF[0])
    index.by_residual = False
    with pytest.raises(RuntimeError, match="by_residual must stay true"):
        index.add(X)


def test_update_of_an_unknown_id_loses_nothing():
    index = built(IVF[0])
    index.set_direct_map_type(faiss.DirectMap.Hashtable)
    with pytest.raises(RuntimeError, match="not found"):
        index.update_vectors(np.array([1, N]), X[:2])
    assert_alike(index, built(IVF[0]))
