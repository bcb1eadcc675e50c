"""What the methods make of odd arrays, of wrong ones, and of many threads."""

import threading
from concurrent.futures import ThreadPoolExecutor

import faiss
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from samples import FLAT, IVF, QUERIES, D, N, X, assert_same, built, trained

from faiss_rslm import serialize_index

own_kinds = pytest.mark.parametrize("description", [IVF[0], FLAT[0]])


def read_only(x):
    return np.frombuffer(x.tobytes(), x.dtype).reshape(x.shape)


FORMS = {
    "float64": lambda x: x.astype(np.float64),
    "float16": lambda x: x.astype(np.float16),
    "int8": lambda x: x.astype(np.int8),
    "int64": lambda x: x.astype(np.int64),
    "big-endian": lambda x: x.astype(">f4"),
    "fortran": np.asfortranarray,
    "strided": lambda x: np.repeat(x, 2, axis=1)[:, ::2],
    "reversed": lambda x: x[::-1].copy()[::-1],
    "read-only": read_only,
    "unaligned": lambda x: np.frombuffer(b"\0" + x.tobytes(), np.float32, offset=1).reshape(x.shape),
    "object": lambda x: x.astype(object),
    "list": lambda x: x.tolist(),
}


@own_kinds
@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_any_array_gives_the_result_of_clean_float32(description, form):
    x, queries = np.round(8 * X[:300]), np.round(8 * QUERIES)  # which every type holds exactly
    clean, index = built(description, x=x), trained(description, x=x)
    index.train(form(x))
    index.add(form(x))
    assert_array_equal(serialize_index(index), serialize_index(clean))
    assert_array_equal(index.search(form(queries), 5), clean.search(queries, 5))
    assert_array_equal(index.range_search(form(queries), 7000)[2], clean.range_search(queries, 7000)[2])
    assert_array_equal(index.sa_encode(form(queries)), clean.sa_encode(queries))


def test_vectors_and_ids_from_a_table_that_also_has_text():
    ids = [2**62 + 1, -5, 7.0]
    table = np.array([[key, "a title", *row] for key, row in zip(ids, X[:3].tolist(), strict=True)], object)
    index = trained(IVF[0])
    index.add_with_ids(table[:, 2:], table[:, 0])
    assert index.search(table[:, 2:], 1)[1][:, 0].tolist() == ids
    assert index.remove_ids(table[:1, 0]) == 1


@own_kinds
@pytest.mark.parametrize("x", [X[:, 1:], X[0], X.reshape(2, -1, D), np.float32(1)], ids=["d", "1-D", "3-D", "0-D"])
def test_wrong_shape(description, x):
    index = built(description)
    calls = {"train": (), "add": (), "sa_encode": (), "search": (5,), "range_search": (1.0,)}
    calls |= {"search_and_reconstruct": (5,), "add_with_ids": (np.arange(N),)}
    for name, arguments in calls.items():
        with pytest.raises(ValueError, match=r"x must have shape \(n, 64\), not \(") as caught:
            getattr(index, name)(x, *arguments)
        assert isinstance(caught.value, AssertionError)
    assert index.ntotal == N


@pytest.mark.parametrize(
    ("call", "error", "cause"),
    [
        (lambda index: index.add(X.astype(complex)), TypeError, "real numbers, not complex"),
        (lambda index: index.add(np.full((2, D), "1")), TypeError, "real numbers"),
        (lambda index: index.add(np.full((2, D), "1", object)), TypeError, "real numbers, not str"),
        (lambda index: index.add(np.full((2, D), None)), TypeError, "real numbers, not NoneType"),
        (lambda index: index.add_with_ids(X[:2], np.array([1, "2"], object)), TypeError, "integers, not str"),
        (lambda index: index.add_with_ids(X[:2], np.array([1, np.nan], object)), ValueError, "nan is none"),
        (lambda index: index.add_with_ids(X[:2], [1, 2**64]), ValueError, "of 64 bits"),
        (lambda index: index.add_with_ids(X, np.arange(5)), ValueError, r"ids must have shape \(1000,\)"),
        (lambda index: index.add_with_ids(X[:2], [1, 2.5]), ValueError, "2.5 is none"),
        (lambda index: index.remove_ids(np.zeros((2, 2), int)), ValueError, r"ids must have shape \(n,\)"),
        (lambda index: index.remove_ids(np.ones(N, bool)), TypeError, "integers, not bool"),
        (lambda index: index.update_vectors([1], X[:2]), ValueError, r"keys must have shape \(2,\)"),
        (lambda index: index.search(QUERIES, 0), ValueError, "k must be at least 1"),
        (lambda index: index.search(QUERIES, 2.0), TypeError, "k must be an integer"),
        (lambda index: index.search(QUERIES, 2, D=np.empty((7, 2))), ValueError, "D must be .* float32"),
        (lambda index: index.search(QUERIES, 2, I=read_only(np.zeros((7, 2), int))), ValueError, "I must be .*writ"),
        (lambda index: index.search_preassigned(QUERIES, 2, np.zeros((7, 2), int), None), ValueError, "nprobe"),
        (lambda index: index.search_preassigned(QUERIES, 2, np.full((7, 8), 8), None), RuntimeError, "no list 8"),
        (lambda index: index.sa_decode(np.zeros((2, 3), np.uint8)), ValueError, r"codes must have shape \(n, 21\)"),
        (lambda index: index.add_sa_codes(np.full((2, 21), 200, np.uint8)), RuntimeError, "list"),
    ],
)
def test_wrong_argument_names_its_cause_and_changes_nothing(call, error, cause):
    index = built(IVF[0])
    before = serialize_index(index)
    with pytest.raises(error, match=cause):
        call(index)
    assert_array_equal(serialize_index(index), before)


@own_kinds
@pytest.mark.parametrize(("factor", "cause"), [(1e20, "1e-15 to 1e15"), (1e-20, "1e-15 to 1e15"), (1e300, "infinity")])
def test_norm_out_of_range_adds_nothing(description, factor, cause):
    index, x = built(description), X.astype(np.float64)
    x[-1] *= factor
    before = serialize_index(index)
    with pytest.raises(RuntimeError, match=f"row 999 .*{cause}"):
        index.add(x)
    assert_array_equal(serialize_index(index), before)


@own_kinds
def test_no_rows_and_given_outputs(description):
    index = built(description)
    index.add(np.empty((0, D)))
    assert (index.ntotal, index.remove_ids([]), index.search(X[:0], 3)[1].shape) == (N, 0, (0, 3))
    outputs = np.empty((7, 3), np.float32), np.empty((7, 3), np.int64)
    index.search(QUERIES, np.int32(3), D=outputs[0], I=outputs[1])
    assert_same(outputs, index.search(QUERIES, 3))


@pytest.mark.parametrize("description", [*IVF, *FLAT, "IDMap,IVF8,Rslm2,Refine(Rslm4)"])
def test_threads_search_and_save_at_once(description, metric):
    index = built(description, metric)
    distances, labels = index.search(X[:200], 10)
    file = serialize_index(index)

    def work(row):
        if row % 10 == 0:
            assert_array_equal(serialize_index(index), file)
        assert_same(index.search(X[row : row + 1], 10), (distances[row : row + 1], labels[row : row + 1]))

    with ThreadPoolExecutor(8) as pool:
        list(pool.map(work, range(200)))


@own_kinds
def test_search_releases_the_gil(description):
    """Another thread sees the results arrive, which it could not if the search held the lock from start to end."""
    index, queries = built(description), np.tile(X, (10, 1))
    labels = np.empty((len(queries), 1), np.int64)

    def search():
        faiss.omp_set_num_threads(1)  # for this thread alone
        index.search(queries, 1, I=labels)

    for _ in range(100):
        labels[:] = -2
        thread = threading.Thread(target=search)
        thread.start()
        midway = False
        while thread.is_alive() and not midway:
            midway = labels[0, 0] != -2 and labels[-1, 0] == -2
        thread.join()
        if midway:
            break
    assert midway
