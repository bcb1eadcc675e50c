"""Ids take 4 bytes in memory while they fit, and Faiss's `get_ids` cannot tell."""

import faiss
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from samples import N, X, trained

from faiss_rslm import clone_index


def found(index):
    return index.search(X[:50], 1)[1].ravel()


@pytest.mark.parametrize("last", [2**32 - 1, 2**32, -5, 2**63 - 1])
def test_a_later_id_of_any_size(last):
    index, ids = trained("IVF8,Rslm4G"), np.append(last, 2**31 + np.arange(1, N))
    index.add_with_ids(X[1:], ids[1:])
    index.add_with_ids(X[:1], ids[:1])
    assert_array_equal(found(index), ids[:50])
    assert_array_equal(found(clone_index(index)), ids[:50])
    assert index.remove_ids(ids[:1]) == 1


@pytest.mark.parametrize("shift", [7, 2**40])
@pytest.mark.parametrize("release", [False, True])
def test_ids_can_be_written_through_get_ids(shift, release):
    index = trained("IVF8,Rslm4G")
    index.add(X[:-200])
    lists = index.invlists
    for number in range(8):
        pointer = lists.get_ids(number)
        faiss.rev_swig_ptr(pointer, lists.list_size(number))[:] += shift
        if release:
            lists.release_ids(number, pointer)
    assert_array_equal(found(index), shift + np.arange(50))
    index.add(X[-200:])
    assert_array_equal(found(clone_index(index)), shift + np.arange(50))
    assert_array_equal(index.search(X[-9:], 1)[1].ravel(), np.arange(N - 9, N))


def test_a_kept_pointer_shows_later_changes():
    index = trained("IVF1,Rslm4G")
    index.add(X[:40])
    ids = faiss.rev_swig_ptr(index.invlists.get_ids(0), 40)
    index.remove_ids(np.array([3]))
    assert ids[3] == 39
