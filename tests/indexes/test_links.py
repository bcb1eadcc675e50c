"""Links only add candidates, and follow every change."""

import faiss
import numpy as np
import pytest
from features import (
    IP,
    NLIST,
    QUERIES,
    D,
    N,
    X,
    as_costs,
    check_results,
    empty,
    filled,
    in_array_lists,
    list_ids,
    recall_of,
    rows,
)
from numpy.testing import assert_array_equal, assert_equal

from faiss_rslm import IndexIVFRslm, clone_index, index_factory, read_index, serialize_index, write_index

LINKED = "IVF48,Rslm12B+R8_links8"
MANY = rows(300, seed=1)


def links_by_id(index):
    """For each stored id, those that it links to; -1 for a link that leads nowhere."""
    ids = [list_ids(index, number) for number in range(index.nlist)]
    saved = np.empty((index.ntotal, index.links), np.uint32)
    index._save_links(0, index.nlist, faiss.swig_ptr(saved.view(np.uint8)))
    bits = 32 - (index.nlist - 1).bit_length()
    known = {number << bits | offset: label for number, own in enumerate(ids) for offset, label in enumerate(own)}
    targets = ([known.get(link, -1) for link in row if link != 2**32 - 1] for row in saved.tolist())
    return dict(zip(np.concatenate(ids).tolist(), targets, strict=True))


def recall(index, x=X):
    return recall_of(index, index.search(MANY, 10)[1], MANY, x)


@pytest.mark.parametrize("codec", ["Rslm12B+R8", "Rslm4G", "Rslm12B+31B", "Rslm12B+R10_spill"])
@pytest.mark.parametrize("margin", [np.inf, 0.5])
def test_links_and_copies_only_add_candidates(codec, margin, metric):
    index = filled(f"IVF48,{codec.removesuffix('_spill')}", metric)
    index.nprobe, index.probe_margin = 2 if margin == np.inf else 6, margin
    calls = None, faiss.SearchParameters(sel=faiss.IDSelectorRange(0, N // 3))
    for name, value in [("spill", 1), ("links", 8)][not codec.endswith("_spill") :]:
        before = [as_costs(index, index.search(MANY, 10, params=call)[0]) for call in calls]
        missed = 1 - recall(index)
        setattr(index, name, value)
        for call, costs in zip(calls, before, strict=True):
            assert (as_costs(index, index.search(MANY, 10, params=call)[0]) <= costs).all()
        assert 1 - recall(index) < 0.8 * missed


def test_links_lead_to_near_vectors_in_other_lists():
    index = filled(LINKED)
    own = index.quantizer.assign(X, 1).ravel()
    near = faiss.knn(X, X, N // 10)[1]
    links = links_by_id(index)
    assert all(len(set(to)) == len(to) and -1 not in to and own[label] not in own[to] for label, to in links.items())
    assert np.mean([len(to) for to in links.values()]) > 7
    assert np.mean([np.isin(to, near[label]).mean() for label, to in links.items() if to]) > 0.95


def test_a_count_can_be_set_at_any_time(metric, tmp_path):
    index, plain = filled(LINKED, metric), filled("IVF48,Rslm12B+R8", metric)
    assert (index.codec, index.links, plain.links) == ("Rslm12B+R8", 8, 0)
    linked, unlinked = serialize_index(index), serialize_index(plain)
    write_index(plain, tmp_path / "a.index")
    threads = faiss.omp_get_max_threads()
    for count, other in enumerate((in_array_lists(plain), read_index(tmp_path / "a.index", faiss.IO_FLAG_MMAP), plain)):
        faiss.omp_set_num_threads(1 + count)
        try:
            other.links = 3
            other.links = 8
        finally:
            faiss.omp_set_num_threads(threads)
        assert_array_equal(serialize_index(other), linked)
        other.links = 0
        assert_array_equal(serialize_index(other), unlinked)


@pytest.mark.parametrize("array_lists", [False, True])
def test_recall_holds_through_changes(array_lists):
    index = in_array_lists(empty(LINKED)) if array_lists else empty(LINKED)
    x, ids = X.copy(), np.arange(N)

    def check():
        fresh = empty(LINKED)
        fresh.add(x)
        check_results(index, QUERIES, index.search(QUERIES, 10), fresh.reconstruct_n(0, N))
        assert recall(index, x) > recall(fresh, x) - 0.015

    for part in np.split(ids, [1, 2, 50, 2000]):
        index.add_with_ids(x[part], part)
    check()
    index.remove_ids(ids[::5])
    assert not np.isin(index.search(MANY, 10)[1], ids[::5]).any()
    other, x[::5] = empty(LINKED), rows(N // 5, seed=5)
    other.add_with_ids(x[::5], ids[::5])
    index.merge_from(other, 0)
    check()
    index.set_direct_map_type(faiss.DirectMap.Hashtable)
    x[1::5] = rows(N // 5, seed=6)
    index.update_vectors(ids[1::5], x[1::5])
    check()
    index.reset()
    index.add_with_ids(x, ids)
    check()


def test_links_that_go_both_ways_follow_a_vector_that_moves():
    index = filled(LINKED)
    before, gone = links_by_id(index), set(range(0, N, 4))
    index.remove_ids(np.array(sorted(gone)))
    after = links_by_id(index)
    mutual = [(a, b) for a, to in before.items() for b in to if a in before[b] and not {a, b} & gone]
    assert len(mutual) > N and all(b in after[a] for a, b in mutual)


def test_lists_that_faiss_fills_get_their_links():
    index, source = empty(LINKED), filled("IVF48,Rslm12B+R8")
    unlinked = recall(source)
    subset = empty(LINKED)
    source.copy_subset_to(subset, faiss.InvertedLists.SUBSET_TYPE_ID_RANGE, 0, N)
    index.invlists.merge_from(source.invlists, 0)
    index.ntotal = N
    for linked in (index, subset):
        check_results(linked, QUERIES, linked.search(QUERIES, 10))
        assert 1 - recall(linked) < 0.5 * (1 - unlinked)


def test_an_index_without_links_ignores_those_of_borrowed_lists():
    linked, plain = filled(LINKED), filled("IVF48,Rslm12B+R8")
    expected, kept = plain.search(QUERIES, 10), linked.search(QUERIES, 10)
    borrower = clone_index(plain)
    borrower.replace_invlists(linked.invlists, False)
    assert_equal(borrower.search(QUERIES, 10), expected)
    borrower.links = 3
    assert_equal(linked.search(QUERIES, 10), kept)
    plain.links = 3
    assert_equal(borrower.search(QUERIES, 10), plain.search(QUERIES, 10))


@pytest.mark.parametrize(("links", "spill"), [(0, 0), (3, 1), (8, 0.5)])
def test_a_borrower_leaves_the_links_and_copies_of_the_owner(links, spill):
    owner = filled("IVF48,Rslm12B+R8_spill_links8")
    borrower = clone_index(owner)
    owner.remove_ids(np.arange(0, N, 9))  # so that links made anew would differ
    saved = serialize_index(owner)
    borrower.replace_invlists(owner.invlists, False)
    borrower.search(QUERIES, 1)
    borrower.ntotal, borrower.links, borrower.spill = owner.ntotal, links, spill
    borrower.search(QUERIES, 1)
    assert_array_equal(serialize_index(owner), saved)
    owner.links = 5
    owner.remove_ids(np.arange(1, N, 9))
    saved = serialize_index(owner)
    assert not np.isin(borrower.search(QUERIES, 10)[1] % 9, [0, 1]).any()
    assert_array_equal(serialize_index(owner), saved)


@pytest.mark.parametrize(
    ("ending", "links"), [("_links", 16), ("_links1", 1), ("_links64", 64), ("_spill30_links8", 8), ("_spill", 0)]
)
def test_strings(ending, links):
    assert index_factory(D, f"IVF8,Rslm2{ending}").links == links
    assert clone_index(IndexIVFRslm(faiss.IndexFlatIP(D), D, NLIST, f"Rslm2{ending}", IP)).links == links


@pytest.mark.parametrize(
    "description",
    [
        *(f"IVF8,Rslm2{ending}" for ending in ("_links0", "_links65", "_links08", "_links_spill", "_links_", "_link")),
        *("IVF8,Rslm2_links8_links8", "Rslm2_links", "HNSW8,Rslm4_links8"),
    ],
)
def test_wrong_strings(description):
    with pytest.raises(RuntimeError, match="_links"):
        index_factory(D, description)


def test_wrong_counts():
    index = filled(LINKED)
    for wrong in (-1, 65, 2**40):
        with pytest.raises(RuntimeError, match="links must be from 0 to 64"):
            index.links = wrong
    with pytest.raises(TypeError):
        index.links = 2.5
    assert index.links == 8
