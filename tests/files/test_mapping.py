"""A mapped index answers as a loaded one does, from the file itself, and cannot be changed."""

from pathlib import Path

import faiss
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from samples import (
    N,
    all_kinds,
    assert_alike,
    built,
    fill,
    own_kinds,
)

from faiss_rslm import read_index, serialize_index, write_index

mmap_flags = pytest.mark.parametrize("flag", [faiss.IO_FLAG_MMAP, faiss.IO_FLAG_MMAP_IFC], ids=["mmap", "ifc"])


@all_kinds
@mmap_flags
def test_mapped_index_gives_the_same_results(description, metric, flag, tmp_path):
    index, path = built(description, metric), tmp_path / "a.index"
    write_index(index, path)
    mapped = read_index(path, flag)
    assert_alike(mapped, index)
    assert str(path) in Path("/proc/self/maps").read_text()
    del mapped
    assert str(path) not in Path("/proc/self/maps").read_text()


@own_kinds
@mmap_flags
def test_mapped_codes_are_not_copied(description, flag, tmp_path):
    write_index(built(description), path := tmp_path / "a.index")
    mapped = read_index(path, flag)
    before = mapped.reconstruct_n()
    with path.open("r+b") as file:  # a change to the file shows through
        file.seek(-200, 2)
        file.write(bytes(100))
    assert (mapped.reconstruct_n() != before).any()


@all_kinds
@mmap_flags
def test_mapped_index_refuses_changes(description, metric, flag, tmp_path):
    index = built(description, metric)
    write_index(index, path := tmp_path / "a.index")
    mapped = read_index(path, flag)
    for change in (lambda: fill(mapped), lambda: mapped.remove_ids(np.arange(N)), mapped.reset):
        with pytest.raises(RuntimeError, match="read-only"):
            change()
    assert_array_equal(serialize_index(mapped), serialize_index(index))
