"""Every kind of index comes back whole from a file or a copy, or is refused."""

import copy
import pickle

import pytest
from framing import frame, unframe
from numpy.testing import assert_array_equal
from samples import (
    IVF,
    QUERIES,
    X,
    all_kinds,
    assert_alike,
    assert_same,
    built,
    fill,
    own_kinds,
    trained,
)

import faiss_rslm
from faiss_rslm import clone_index, read_index, serialize_index, write_index


@own_kinds
def test_options_survive_a_file(description, metric, tmp_path):
    options = {"k_factor": 1.5, "projected": False}
    options |= {"nprobe": 3, "max_codes": 200, "parallel_mode": 1} if description in IVF else {"row_major": True}
    index = trained(description, metric)
    for name, value in options.items():
        setattr(index, name, value)
    write_index(fill(index), tmp_path / "a.index")
    loaded = read_index(tmp_path / "a.index")
    assert {name: getattr(loaded, name) for name in options} == options
    assert_alike(loaded, index)
    assert_array_equal(loaded.sa_encode(QUERIES), index.sa_encode(QUERIES))


@all_kinds
@pytest.mark.parametrize("duplicate", [lambda x: pickle.loads(pickle.dumps(x)), copy.deepcopy, copy.copy, clone_index])
def test_copies_are_equal_and_independent(description, metric, duplicate):
    index = built(description, metric, X[:300])
    expected, twin = index.search(QUERIES, 10), duplicate(duplicate(index))
    assert type(twin) is type(index)
    assert_array_equal(serialize_index(twin), serialize_index(index))
    index.reset()
    del index
    assert_same(twin.search(QUERIES, 10), expected)
    assert fill(twin, QUERIES).ntotal == 300 + len(QUERIES)


@own_kinds
def test_file_that_is_cut_off_or_miscounted(description, metric):
    file = serialize_index(built(description, metric)).tobytes()
    with pytest.raises(RuntimeError, match="cut off"):
        faiss_rslm.deserialize_index(file[:-1])
    header, sections = unframe(file)
    header["index"]["ntotal"] += 1
    with pytest.raises(RuntimeError, match="counts disagree"):
        faiss_rslm.deserialize_index(frame(header, sections))
