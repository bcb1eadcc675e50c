"""Plain search parameters, cached selectors, and removal by any selector."""

import gc

import faiss
import numpy as np
import pytest
from features import (
    NLIST,
    QUERIES,
    Asked,
    D,
    N,
    X,
    calibrate,
    check_results,
    empty,
    filled,
    in_array_lists,
    list_ids,
    params,
    rows,
    work_of,
)
from numpy.testing import assert_array_equal, assert_equal
from samples import assert_same, hits

from faiss_rslm import IDSelectorCached, clone_index, read_index, write_index

IVF = ["IVF48,Rslm2G", "IVF48,Rslm12B+R8_spill_links8", "IVF48,Rslm12B+31B_spill30_links8"]
KINDS = pytest.mark.parametrize("description", [*IVF, "Rslm3", "Rslm1+4G"])


def under(index, selector, k=10):
    return index.search(QUERIES, k, params=faiss.SearchParameters(sel=selector))


def every(step, end=2 * N):
    return faiss.IDSelectorBatch(np.arange(0, end, step))


@pytest.mark.parametrize("description", IVF[:2])
def test_bitmaps_and_ranges_pass_what_they_say(description):
    """A search reads these two itself, and asks any selector that wraps them."""
    index, ids = empty(description), np.r_[np.arange(N - 200) - 500, 2**40 + np.arange(200)]
    index.add_with_ids(X, ids)
    index.nprobe, bits = NLIST, np.random.default_rng(0).integers(0, 256, 100, np.uint8)
    ranges = (faiss.IDSelectorRange(*ends) for ends in ((-30, 70), (9, 2), (2000, 2**40 + 50), (-(2**63), 2**63 - 1)))
    for selector in (faiss.IDSelectorBitmap(bits), faiss.IDSelectorBitmap(0, None), *ranges):
        wrapped = faiss.IDSelectorAnd(selector, faiss.IDSelectorAll())
        assert_equal(under(index, selector, 300), under(index, wrapped, 300))


@KINDS
def test_any_kind_of_parameters_will_do(description):
    index, selector = filled(description), every(3)
    expected = index.search(QUERIES, 10, params=faiss.SearchParametersIVF(sel=selector, nprobe=3))
    assert_equal(under(index, selector), expected)
    assert_equal(index.search(QUERIES, 10, params=params(sel=selector, nprobe=3)), expected)
    assert_equal(under(index, None), index.search(QUERIES, 10))
    ranges = [
        hits(index.range_search(QUERIES, 2, params=call))
        for call in (faiss.SearchParameters(sel=IDSelectorCached(selector)), params(sel=selector, nprobe=3))
    ]
    assert ranges[0] == ranges[1] and any(ranges[0])


def test_parameters_of_another_kind_of_index_are_refused():
    with pytest.raises(RuntimeError, match="takes SearchParameters"):
        filled(IVF[0]).search(QUERIES, 1, params=faiss.SearchParametersHNSW())


@KINDS
@pytest.mark.parametrize("margin", [np.inf, 1.2])
def test_a_cached_selector_gives_what_the_plain_one_gives(description, margin, metric, tmp_path):
    index = filled(description, metric)
    indexes = [index]
    if description in IVF:
        index.nprobe, index.probe_margin = 12, margin
        indexes.append(in_array_lists(index))
    write_index(index, tmp_path / "a.index")
    indexes.append(read_index(tmp_path / "a.index", faiss.IO_FLAG_MMAP))
    for plain in (every(1), every(2), every(50), every(N), faiss.IDSelectorRange(0, 0)):
        cached, expected = IDSelectorCached(plain), under(index, plain)
        for other in indexes:
            assert_same(under(other, cached), expected)
            alone = other.search(QUERIES[:1], 10, params=faiss.SearchParameters(sel=cached))
            assert_array_equal(alone[1], expected[1][:1])


@KINDS
def test_a_cached_selector_follows_changes(description):
    index, plain = filled(description), every(3)
    cached = IDSelectorCached(plain)
    changes = [
        lambda: index.add(rows(70, seed=3)),
        lambda: index.remove_ids(np.arange(1, N, 7)),
        lambda: index.merge_from(filled(description), 4 * (description in IVF) * N // 3),
        index.reset,
        lambda: index.add(X[::-1]),
    ]
    if description in IVF:
        changes += [
            lambda: index.set_direct_map_type(faiss.DirectMap.Hashtable),
            lambda: index.update_vectors(np.arange(200), X[:200]),
            lambda: index.invlists.resize(5, 0),
            lambda: index.replace_invlists(lender.invlists, False),
        ]
    lender = filled(description)
    for change in changes:
        under(index, cached)
        change()
        assert_same(under(index, cached), under(index, plain))


@pytest.mark.parametrize("description", IVF)
def test_after_a_change_only_the_changed_lists_are_asked_about(description):
    index, asked = filled(description), Asked(lambda label: label % 3 == 0)
    index.set_direct_map_type(faiss.DirectMap.Hashtable)
    cached = IDSelectorCached(asked)

    def asked_in_a_search():
        asked.ids.clear()
        under(index, cached)
        return sorted(asked.ids)

    assert asked_in_a_search() == list(range(N))
    assert asked_in_a_search() == []
    first, second = index.quantizer.assign(X[:2], 1).ravel().tolist()
    for change, lists in (
        (lambda: index.add_with_ids(X[:1], [N]), {first}),
        (lambda: index.remove_ids(np.array([1])), {second}),
        (lambda: index.update_vectors([0], X[1:2]), {first, second}),
    ):
        change()
        assert asked_in_a_search() == sorted(np.concatenate([list_ids(index, number) for number in lists]))


def test_a_cached_selector_serves_many_indexes_and_outlives_them():
    cached = IDSelectorCached(faiss.IDSelectorRange(10, 900))
    gc.collect()
    for seed in range(4):
        index = empty(IVF[0]) if seed else faiss.IndexFlatL2(D)
        index.add(X[np.random.default_rng(seed).permutation(N)])
        assert_same(under(index, cached), under(index, faiss.IDSelectorRange(10, 900)))
    assert [cached.is_member(label) for label in (9, 10)] == [False, True]
    with pytest.raises(TypeError, match=r"takes a faiss\.IDSelector, not list"):
        IDSelectorCached([1, 2])


def test_a_selector_that_raises_leaves_its_cache_sound():
    index, calls = filled(IVF[1]), iter(range(10 * N))
    cached = IDSelectorCached(Asked(lambda label: 1 // (next(calls) != 1000) and label % 3 == 0))
    with pytest.raises((RuntimeError, ZeroDivisionError)):
        under(index, cached)
    assert_same(under(index, cached), under(index, every(3)))


@KINDS
@pytest.mark.parametrize("wrap", [lambda selector: selector, IDSelectorCached], ids=["plain", "cached"])
def test_with_a_target_a_query_gets_k_results_if_k_ids_pass(description, wrap, metric):
    index = calibrate(filled(description, metric))
    corner = np.argsort(X[:, 0])
    for allowed in (corner[:0], corner[:3], corner[:10], corner[-400:], np.arange(0, N, 100), np.arange(0, N, 2)):
        selector = wrap(faiss.IDSelectorBatch(allowed))
        for k in (1, 10, 100):
            labels = (found := under(index, selector, k))[1]
            assert ((labels >= 0).sum(1) == min(k, len(allowed))).all()
            assert np.isin(labels[labels >= 0], allowed).all()
        check_results(index, QUERIES, found)


def test_with_a_target_the_work_follows_the_few_that_pass():
    index = calibrate(filled(IVF[1]))
    call = faiss.SearchParameters(sel=IDSelectorCached(every(100)))
    assert work_of(index, params=call)[1] == len(QUERIES) * N // 100


@pytest.mark.parametrize("description", IVF)
@pytest.mark.parametrize("array_lists", [False, True])
def test_any_selector_removes_under_a_hashtable(description, array_lists):
    index = in_array_lists(filled(description)) if array_lists else filled(description)
    decoded, left = index.reconstruct_n(0, N), np.arange(N)
    index.set_direct_map_type(faiss.DirectMap.Hashtable)
    for selector in (
        faiss.IDSelectorRange(100, 300),
        every(7),
        IDSelectorCached(every(5)),
        Asked(lambda label: label > 2900),
        faiss.IDSelectorArray(np.array([1, 1, 2, 100, 10 * N])),
    ):
        gone = np.array([selector.is_member(label) for label in left.tolist()])
        assert index.remove_ids(selector) == gone.sum() > 0
        with pytest.raises(RuntimeError, match="not found"):
            index.reconstruct(int(left[gone][0]))
        left = left[~gone]
        assert_array_equal(index.reconstruct_batch(left), decoded[left])
    labels = clone_index(index).search(QUERIES[:1], N, params=params(nprobe=NLIST))[1]
    assert_array_equal(np.sort(labels[labels >= 0]), left)


@pytest.mark.parametrize("description", [IVF[1], "Rslm3"])
def test_a_selector_may_read_its_index_but_not_change_it(description):
    index = filled(description)
    reads = Asked(lambda label: label % 50 == 0 and index.search(X[:1], 1)[1][0, 0] == 0)
    assert_same(under(index, reads), under(index, every(50)))
    assert index.remove_ids(Asked(lambda label: label == N - 1 and index.search(X[:1], 1)[1][0, 0] == 0)) == 1
    errors = []

    def adds(label):
        try:
            index.add(X[:1])
        except RuntimeError as error:
            errors.append(str(error))

    index.search(QUERIES[:1], 1, params=faiss.SearchParameters(sel=Asked(adds)))
    assert index.remove_ids(Asked(adds)) == 0
    assert index.ntotal == N - 1 and errors and all("from within a search" in error for error in errors)
