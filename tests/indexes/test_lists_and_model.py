"""Codes stay with the centroids and scales that they depend on, whatever is done to the lists or the quantizer."""

import warnings

import faiss
import numpy as np
import pytest
from faiss.contrib.ondisk import merge_ondisk
from numpy.testing import assert_array_equal
from samples import assert_alike, assert_same, built, python, trained, vectors

from faiss_rslm import IndexIVFRslm, clone_index, deserialize_index, index_factory, serialize_index, write_index

IP = faiss.METRIC_INNER_PRODUCT
KIND = "IVF16,Rslm4G"
X = vectors(4000, 32) + 4 * vectors(16, 32, seed=1)[np.arange(4000) % 16]
QUERIES = X[:40] + vectors(40, 32, seed=2)


def untrained_twin(index, codec="Rslm4G"):
    twin = IndexIVFRslm(index.quantizer, index.d, index.nlist, codec, index.metric_type)
    twin.nprobe = index.nprobe
    return twin


def give(index, lists):
    index.replace_invlists(lists, False)
    index.ntotal = lists.compute_ntotal()
    return index


def stacked(kind, *parts):
    pointers = faiss.InvertedListsPtrVector()
    for part in parts:
        pointers.push_back(part)
    view = kind(pointers.size(), pointers.data())
    view.parts = parts
    return view


VIEWS = {
    "itself": lambda lists: lists,
    "capped": lambda lists: faiss.CappedInvertedLists(lists, len(X)),
    "stop words": lambda lists: faiss.StopWordsInvertedLists(lists, len(X)),
    "masked": lambda lists: faiss.MaskedInvertedLists(lists, lists),
    "joined": lambda lists: stacked(faiss.HStackInvertedLists, lists),
    "slices": lambda lists: stacked(
        faiss.VStackInvertedLists, faiss.SliceInvertedLists(lists, 0, 5), faiss.SliceInvertedLists(lists, 5, 16)
    ),
}


@pytest.mark.parametrize("view", VIEWS)
def test_lists_bring_their_scales(view, metric):
    index = built(KIND, metric, X)
    twin = give(untrained_twin(index), lists := VIEWS[view](index.invlists))
    assert lists.compute_ntotal() == len(X)
    assert_alike(twin, index, QUERIES)


def test_scales_that_came_with_the_lists_are_saved():
    index = built(KIND, IP, X)
    assert_alike(clone_index(give(untrained_twin(index), index.invlists)), index, QUERIES)


def test_lists_of_another_training_are_refused():
    index, other = built(KIND, IP, X), trained(KIND, IP, X[::2])
    with pytest.raises(RuntimeError, match="other centroids"):
        give(other, index.invlists).search(QUERIES, 1)

    twin = untrained_twin(index)
    twin.add(X)
    both = stacked(faiss.HStackInvertedLists, index.invlists, twin.invlists)
    with pytest.raises(RuntimeError, match="differ in training"):
        give(untrained_twin(index), both).search(QUERIES, 1)


def test_lists_of_another_codec_of_the_same_size_are_refused():
    index = built("IVF16,Rslm1G+2G", IP, X)
    with pytest.raises(RuntimeError, match=r"hold Rslm1G\+2G codes"):
        give(untrained_twin(index, "Rslm2G+1G"), index.invlists).search(QUERIES, 1)


def test_lists_of_unknown_origin_warn_an_untrained_index_alone(tmp_path, registered):
    index, shard = built(KIND, IP, X), str(tmp_path / "shard")
    write_index(index, shard)
    twin, empty_clone = untrained_twin(index), trained(KIND, IP, X)
    merge_ondisk(twin, [shard], str(tmp_path / "twin"))
    with pytest.warns(RuntimeWarning, match="list scales are missing"):
        twin.search(QUERIES, 1)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        merge_ondisk(empty_clone, [shard], str(tmp_path / "clone"))
        assert_alike(empty_clone, index, QUERIES)
        own = give(untrained_twin(index), rows := faiss.ArrayInvertedLists(16, index.code_size))
        own.add(X)
        own.search(QUERIES, 1)
        with pytest.raises(RuntimeWarning, match="list scales are missing"):
            give(untrained_twin(index), rows).search(QUERIES, 1)


@pytest.mark.parametrize("first_call", ["add", "sa_encode", "clone"])
def test_a_quantizer_refilled_before_adding(first_call):
    index = trained(KIND, x=X)
    centroids = index.quantizer.reconstruct_n()
    centroids[1:-1] = centroids[1:-1][::-1] + 0.5
    index.quantizer.reset()
    index.quantizer.add(centroids)
    index = clone_index(index) if first_call == "clone" else index
    if first_call == "sa_encode":
        index.add_sa_codes(index.sa_encode(X))
    else:
        index.add(X)
    index.nprobe = 1
    assert_array_equal(clone_index(index).search(X, 1)[1].ravel(), np.arange(len(X)))


def stop(call):
    with faiss.TimeoutGuard(1e-9), pytest.raises(RuntimeError, match="interrupted"):
        call()


@pytest.fixture
def one_thread():
    threads = faiss.omp_get_max_threads()
    faiss.omp_set_num_threads(1)
    yield
    faiss.omp_set_num_threads(threads)
    faiss.PythonInterruptCallback.reset()  # a TimeoutGuard leaves its own callback in place


@pytest.mark.usefixtures("one_thread")
@pytest.mark.parametrize("description", ["IVF2,Rslm4G", "Rslm4", "IVF2,Rslm12B+2G"])
def test_one_batch_of_queries_is_stopped_by_its_work(description):
    index = index_factory(X.shape[1], description)
    index.train(X)
    for _ in range(20):
        index.add(X)
    params = faiss.SearchParametersIVF(nprobe=2)
    stop(lambda: index.search(X[:500], 10, params=params))
    stop(lambda: index.range_search(X[:500], 1e-3, params=params))


@pytest.mark.usefixtures("one_thread")
@pytest.mark.parametrize("change", ["stopped add", "remove", "mapped remove", "update", "merge"])
def test_a_change_through_a_cap_keeps_what_the_cap_hides(change):
    index, plain = built(KIND, x=X), built(KIND, x=X)
    lists, ids = index.invlists, np.arange(0, len(X), 7)
    for each in (index, plain):
        each.set_direct_map_type(faiss.DirectMap.Hashtable if change in ("mapped remove", "update") else 0)
    index.invlists = capped = faiss.CappedInvertedLists(lists, 50)
    try:
        if change == "stopped add":  # codes need no work before the first piece is stored
            codes = np.tile(plain.sa_encode(X), (40, 1))
            stop(lambda: index.add_sa_codes(codes))
        elif change == "update":
            for each in (index, plain):
                each.update_vectors(ids, X[ids + 1])
        elif change == "merge":
            (target := trained(KIND, x=X)).merge_from(index, 0)
            index.merge_from(target, 0)
        else:
            assert index.remove_ids(faiss.IDSelectorArray(ids)) == plain.remove_ids(faiss.IDSelectorArray(ids))
        assert index.invlists.this == capped.this
    finally:
        index.invlists = lists
    assert lists.compute_ntotal() == plain.ntotal
    assert_alike(index, plain, QUERIES)


@pytest.mark.usefixtures("one_thread")
def test_a_stopped_add_leaves_the_direct_map_of_ids_that_came_again():
    index = built(KIND, x=X)
    index.set_direct_map_type(faiss.DirectMap.Hashtable)
    before, codes = index.reconstruct_batch(np.arange(len(X))), np.tile(index.sa_encode(X[::-1]), (40, 1))
    stop(lambda: index.add_sa_codes(codes, np.arange(len(codes)) % (len(X) + 9)))
    assert_array_equal(index.reconstruct_batch(np.arange(len(X))), before)
    with pytest.raises(RuntimeError, match="not found"):
        index.reconstruct(len(X))


@pytest.mark.usefixtures("one_thread")
def test_long_calls_stop_after_a_bounded_amount_of_work():
    x = vectors(3000, 1024)
    flat, codes = index_factory(1024, "Rslm2"), np.zeros((len(x), 258), np.uint8)
    stop(lambda: flat.sa_encode(x, codes))
    assert 0 < codes.any(axis=1).sum() <= 2048
    stop(lambda: flat.sa_decode(codes))
    stop(lambda: flat.add(x))
    assert flat.ntotal == 0

    # Few vectors, but many centroids to compare each with.
    (quantizer := faiss.IndexFlatL2(1024)).add(x[:2048])
    index, ids = IndexIVFRslm(quantizer, 1024, 2048, "Rslm2"), np.arange(500)
    stop(lambda: index.add(x[ids]))
    stop(lambda: index.sa_encode(x[ids]))
    assert index.ntotal == index.invlists.compute_ntotal() == 0
    index.set_direct_map_type(faiss.DirectMap.Hashtable)
    index.add(x[ids])
    before = index.reconstruct_batch(ids)
    stop(lambda: index.update_vectors(ids, x[ids + 1]))
    assert_array_equal(index.reconstruct_batch(ids), before)


@pytest.mark.usefixtures("one_thread")
def test_a_timeout_stops_every_thread():
    x = vectors(50_000, 32)
    index = index_factory(32, "IVF2,Rslm4G")
    index.train(x[:1000])
    for _ in range(8):
        index.add(x)
    index.nprobe = 2
    faiss.omp_set_num_threads(2)
    labels = np.full((200, 10), -2)
    stop(lambda: index.search(x[:200], 10, I=labels))
    assert (labels == -2).all()  # Faiss tells one thread alone, so the other could answer its share


@pytest.mark.usefixtures("one_thread")
def test_a_refiner_keeps_up_with_the_index_that_it_refines():
    index = index_factory(1024, "Flat,Refine(Rslm2)")
    with faiss.TimeoutGuard(1e-9):
        index.add(vectors(3000, 1024))
    assert index.base_index.ntotal == index.refine_index.ntotal == 3000


def test_an_index_without_lists_codes_and_scores():
    index, whole = index_factory(32, KIND, IP, own_invlists=False), built(KIND, IP, X)
    index.cp, index.nprobe = whole.cp, whole.nprobe
    index.train(X)
    codes = index.sa_encode(X)
    assert_array_equal(codes, whole.sa_encode(X))
    for copy in (clone_index(index), deserialize_index(serialize_index(index))):
        assert copy.invlists is None
        assert_array_equal(copy.sa_encode(X), codes)
    decoded = index.sa_decode(codes)
    scanner = index.get_InvertedListScanner()
    scanner.set_query(faiss.swig_ptr(QUERIES[0]))
    scanner.set_list(int(codes[0, 0]), 0)
    assert scanner.distance_to_code(faiss.swig_ptr(codes[0, 1:])) == pytest.approx(QUERIES[0] @ decoded[0], 1e-4)
    for call in (lambda: index.add(X), lambda: index.search(QUERIES, 1)):
        with pytest.raises(RuntimeError, match="no inverted lists"):
            call()
    index.replace_invlists(lists := faiss.ArrayInvertedLists(16, index.code_size), False)
    index.add_sa_codes(codes)
    assert lists.compute_ntotal() == len(X)
    assert_same(index.search(QUERIES, 10), whole.search(QUERIES, 10))


@pytest.mark.unsanitized
def test_too_many_lists_are_refused_before_any_are_made():
    script = """
        import resource, faiss_rslm
        resource.setrlimit(resource.RLIMIT_AS, (8 << 30, 8 << 30))
        for coarse in ("IVF2000000000", "IVF100M_HNSW32", "IMI2x15", "IVF3000000000", "IVF4096M"):
            try:
                faiss_rslm.index_factory(32, coarse + ",Rslm2G")
            except RuntimeError as error:
                print(error)
        print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss < 1 << 20)
    """
    *errors, stayed_small = python(script).stdout.splitlines()
    assert ["GB of memory" in error for error in errors] == [True, True, True, False, False]
    assert "2000000000 lists of d=32 would need 704.0 GB" in errors[0]
    assert all("nlist must be from 1 to 2147483647" in error for error in errors[3:])
    assert stayed_small == "True"
