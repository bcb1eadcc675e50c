"""Short lists are saved, loaded and cloned many at a time, and long ones alone."""

import faiss
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from samples import assert_alike, vectors

from faiss_rslm import IndexIVFRslm, clone_index, deserialize_index, serialize_index
from faiss_rslm.container.lists import list_ids

D, NLIST, N = 12, 20_000, 90_000


@pytest.mark.parametrize("codec", ["Rslm3", "Rslm1G+2G"])
def test_lists_of_every_length_come_back(codec, metric):
    x, random = vectors(N, D), np.random.default_rng(0)
    (quantizer := faiss.IndexFlat(D, metric)).add(x[:NLIST])
    index = IndexIVFRslm(quantizer, D, NLIST, codec, metric)
    lists = np.where(np.arange(N) % 2, 9000, random.integers(100, NLIST - 100, N))  # with empty ones at both ends
    ids = np.arange(N) + 2**40 * (lists % 5 == 0)
    index.add_core(N, faiss.swig_ptr(x), faiss.swig_ptr(ids), faiss.swig_ptr(lists))
    index.nprobe = 200

    lent = index.invlists.get_ids(number := int(lists[lists % 5 > 0][0]))  # as a caller may, during a save
    data = serialize_index(index)
    copies = [deserialize_index(data), clone_index(index)]
    index.invlists.release_ids(number, lent)
    for copy in copies:
        assert_array_equal(serialize_index(copy), data)
        assert_alike(copy, index, x[8995:9005])
        assert_array_equal([copy.get_list_size(number) for number in range(NLIST)], np.bincount(lists, minlength=NLIST))
        assert_array_equal(list_ids(copy.invlists, 9000, copy.get_list_size(9000)), ids[lists == 9000])
        copy.reset()
    assert_array_equal(serialize_index(index), data)
