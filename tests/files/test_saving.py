"""What copies and files keep of an index, and what they refuse to lose."""

import copy
import pickle

import faiss
import numpy as np
import pytest
from framing import frame, unframe
from numpy.testing import assert_array_equal
from samples import D, N, X, assert_alike, built, trained

from faiss_rslm import (
    FormatError,
    clone_index,
    deserialize_index,
    downcast_index,
    index_factory,
    read_index,
    serialize_index,
    write_index,
)

IVF = "IVF8,Rslm2G"


def reloaded(index):
    return deserialize_index(serialize_index(index))


def unusual(cp):
    """Change every k-means option that this release of Faiss has, and return them."""
    names = [name for name, member in vars(faiss.ClusteringParameters).items() if isinstance(member, property)]
    values = {name: getattr(cp, name) for name in names if name != "thisown"}
    values = {name: not value if isinstance(value, bool) else value + 1 for name, value in values.items()}
    for name, value in values.items():
        setattr(cp, name, value)
    return values


@pytest.mark.parametrize("description", [IVF, f"IDMap2,PCA32,{IVF},RFlat"])
@pytest.mark.parametrize("duplicate", [clone_index, copy.deepcopy, reloaded, lambda x: pickle.loads(pickle.dumps(x))])
def test_every_kmeans_option_is_kept(description, duplicate):
    index = index_factory(D, description)
    expected = unusual(faiss.extract_index_ivf(index).cp)
    assert "early_stop_threshold" in expected
    expected["verbose"] = duplicate in (clone_index, copy.deepcopy)  # no file holds it, as in Faiss
    twin = duplicate(index)
    assert {name: getattr(faiss.extract_index_ivf(twin).cp, name) for name in expected} == expected


def test_clone_keeps_the_options_that_no_file_holds(capfd):
    index, assigner = built("IDMap2,HNSW8,Rslm4", x=X[:50]), faiss.IndexFlatL2(D)
    graph = downcast_index(index.index)
    index.verbose = graph.storage.verbose = graph.keep_max_size_level0 = True
    graph.hnsw.check_relative_distance = False
    twin = clone_index(index)
    graph = downcast_index(twin.index)
    assert (twin.verbose, graph.storage.verbose, graph.keep_max_size_level0) == (True, True, True)
    assert not graph.hnsw.check_relative_distance
    assert_alike(twin, index)

    ivf = index_factory(D, IVF)
    ivf.clustering_index = assigner
    assert clone_index(ivf).clustering_index.this == ivf.clustering_index.this
    assert capfd.readouterr() == ("", "")


def stacked(kind, *parts):
    pointers = faiss.InvertedListsPtrVector()
    for part in parts:
        pointers.push_back(part)
    stack = kind(len(parts), pointers.data())
    stack.referenced_objects = parts
    return stack


def one_in_the_first_list(lists):
    front = faiss.ArrayInvertedLists(lists.nlist, lists.code_size)
    front.add_entry(0, 0, faiss.swig_ptr(np.zeros(lists.code_size, np.uint8)))
    view = faiss.MaskedInvertedLists(front, lists)
    view.referenced_objects = [front]
    return view


HIDING = {
    "Capped": lambda lists: faiss.CappedInvertedLists(lists, 100),
    "StopWords": lambda lists: faiss.StopWordsInvertedLists(lists, 100),
    "Masked": one_in_the_first_list,
    "Slice": lambda lists: stacked(
        faiss.VStackInvertedLists, faiss.SliceInvertedLists(lists, 0, 4), faiss.ArrayInvertedLists(4, lists.code_size)
    ),
    "(Capped)": lambda lists: stacked(faiss.HStackInvertedLists, faiss.CappedInvertedLists(lists, 100)),
}


@pytest.mark.parametrize("name", HIDING)
def test_view_that_hides_vectors_is_not_saved(name, tmp_path):
    whole, index = built(IVF), trained(IVF)
    view = HIDING[name](whole.invlists)
    index.replace_invlists(view, False)
    index.ntotal, shown = N, view.compute_ntotal()
    for save in (serialize_index, clone_index, lambda index: write_index(index, tmp_path / "a.index")):
        with pytest.raises(RuntimeError, match=f"{name}InvertedLists shows {shown} of its {N} vectors"):
            save(index)
    assert not list(tmp_path.iterdir())
    index.ntotal = shown
    assert reloaded(index).invlists.compute_ntotal() == shown


def test_view_that_hides_nothing_is_saved():
    whole, index = built(IVF), trained(IVF)
    index.replace_invlists(view := faiss.CappedInvertedLists(whole.invlists, N), False)
    index.ntotal = whole.ntotal = view.compute_ntotal() + 5  # as if five had been skipped
    assert_array_equal(serialize_index(index), serialize_index(whole))


def with_repeated_ids():
    index = trained(IVF)
    index.set_direct_map_type(faiss.DirectMap.Hashtable)
    index.add_with_ids(X, np.arange(N) % 300 - 7)
    return index


@pytest.mark.parametrize("flag", [0, faiss.IO_FLAG_MMAP], ids=["read", "mapped"])
def test_repeated_id_keeps_meaning_its_latest_vector(flag, tmp_path):
    index, ids = with_repeated_ids(), np.arange(300) - 7
    write_index(index, tmp_path / "a.index")
    loaded = read_index(tmp_path / "a.index", flag)
    for twin in (loaded, clone_index(loaded)):
        assert_array_equal(twin.reconstruct_batch(ids), index.reconstruct_batch(ids))
    assert serialize_index(loaded).tobytes() == (tmp_path / "a.index").read_bytes()


def test_only_a_file_that_needs_a_later_feature_is_marked():
    index = built(IVF)
    index.set_direct_map_type(faiss.DirectMap.Hashtable)
    assert unframe(serialize_index(index).tobytes())[0]["index"]["type"] == "IndexIVFRslm"

    header, sections = unframe(serialize_index(with_repeated_ids()).tobytes())
    assert (header["index"]["type"], header["index"]["uses"]) == ("IndexIVFRslm+", ["chosen_copies"])
    with pytest.raises(FormatError, match="list 8 has no vector"):
        deserialize_index(frame(header, [*sections[:-1], np.int64(8).tobytes() + sections[-1][8:]]))
    header["index"]["uses"].append("future")
    with pytest.raises(FormatError, match="uses 'future', unknown to this release: upgrade"):
        deserialize_index(frame(header, sections))
