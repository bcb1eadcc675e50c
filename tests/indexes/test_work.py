"""Cases whose work once grew with the index. It is counted, not timed."""

import faiss
import numpy as np
import pytest
from features import IP, NLIST, QUERIES, Asked, D, X, calibrate, empty, rows, work_of


def copies_of(index):
    lists = index._copy_lists()
    return {(n, i, lists.get_single_id(n, i)) for n in range(NLIST) for i in range(lists.list_size(n))}


@pytest.mark.parametrize("n", [1500, 12_000])
def test_replacing_a_spilled_vector_touches_a_few_copies_and_leaves_nothing_to_a_search(n):
    index = empty("IVF48,Rslm2G_spill")
    index.add(rows(n))
    index.set_direct_map_type(faiss.DirectMap.Hashtable)
    index.remove_ids(np.arange(0, n, 2))  # so that copies made anew would lie in another order
    before = copies_of(index)
    index.update_vectors([7], X[-1:])
    after = copies_of(index)
    # The vector's own copy, the one that fills its hole, and that of the vector that fills its place.
    assert 1 <= len(before - after) == len(after - before) <= 3
    assert index.search(X[-1:], 1)[1][0, 0] == 7 and copies_of(index) == after


@pytest.mark.parametrize("description", ["Rslm4", "IVF48,Rslm4", "IVF48,Rslm12B+R8_spill_links8"])
def test_a_zero_query_rescores_no_more_than_a_few_codes(description):
    index = empty(description, IP)
    index.add(rows(10_000))
    zeros = np.zeros((len(QUERIES), D), np.float32)
    for _ in range(2):
        distances, labels = index.search(zeros, 10)
        assert (distances == 0).all() and (labels >= 0).all()
        if description.startswith("IVF"):
            assert work_of(index, zeros)[2] <= 2 * work_of(index, QUERIES)[2]
        asked = Asked(lambda label: True)
        index.search(zeros[:1], 10, params=faiss.SearchParameters(sel=asked))
        assert len(asked.ids) < 1000
        calibrate(index)
