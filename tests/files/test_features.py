"""Files and copies of indexes with links, R codes, lists by distance and a recall target."""

import copy
import io
import pickle

import faiss
import numpy as np
import pytest
from features import IP, QUERIES, D, N, X, calibrate, check_results, empty, filled, rows, slanted
from framing import frame, unframe
from numpy.testing import assert_array_equal, assert_equal
from samples import assert_same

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

EVERYTHING = "IVF48,Rslm12B+R8_spill30_links8"
FLAGS = pytest.mark.parametrize("flag", [0, faiss.IO_FLAG_MMAP], ids=["read", "mapped"])
DUPLICATES = {
    "clone": clone_index,
    "deepcopy": copy.deepcopy,
    "pickle": lambda index: pickle.loads(pickle.dumps(index)),
    "stream": lambda index: read_index(faiss.PyCallbackIOReader(io.BytesIO(serialize_index(index)).read)),
}
duplicates = pytest.mark.parametrize("duplicate", DUPLICATES.values(), ids=DUPLICATES)


def with_everything():
    return calibrate(filled(EVERYTHING, IP, shaped=True))


def parts(index):
    return unframe(serialize_index(index).tobytes())


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.index"


@pytest.mark.parametrize(
    ("make", "uses"),
    [
        (lambda: filled("IVF48,Rslm2G_links8"), {"links"}),
        (lambda: filled("IVF48,Rslm12B+R10"), {"b_codes", "r_codes"}),
        (lambda: filled("IVF48_Near,Rslm2G", IP), {"by_distance"}),
        (lambda: calibrate(filled("IVF48,Rslm2G")), {"target_recall"}),
        (lambda: calibrate(filled("Rslm1+4G"), 0), {"target_recall"}),
        (with_everything, {"b_codes", "r_codes", "spill", "links", "by_distance", "target_recall"}),
    ],
)
@FLAGS
def test_each_is_a_feature_and_comes_back(make, uses, flag, path):
    index = make()
    assert set(parts(index)[0]["index"]["uses"]) == uses
    write_index(index, path)
    loaded = read_index(path, flag)
    assert loaded.target_recall == index.target_recall
    assert_same(loaded.search(QUERIES, 10), index.search(QUERIES, 10))
    assert serialize_index(loaded).tobytes() == serialize_index(clone_index(loaded)).tobytes() == path.read_bytes()


def test_the_sections_are_as_documented():
    index = with_everything()
    header, sections = parts(index)
    node = header["index"]
    _, scales, warp, points, training, sizes, _, copy_sizes, _, links = map(len, sections)
    assert scales == 4 * index.nlist and sizes == copy_sizes == 8 * index.nlist
    assert warp == 4 * node["directions"] * (D + 1) > 0
    assert (points, training, links) == (28 * node["target"]["points"], node["training_bytes"], 4 * 8 * N)


@duplicates
def test_a_copy_goes_on_as_the_original_does(duplicate):
    index = with_everything()
    index.remove_ids(np.arange(0, N, 11))
    twin = duplicate(index)
    for each in (index, twin):
        each.remove_ids(np.arange(0, N, 13))
        each.add_with_ids(rows(100, seed=4), N + np.arange(100))
    assert_array_equal(serialize_index(twin), serialize_index(index))
    assert_equal(twin.search(QUERIES, 10), index.search(QUERIES, 10))


@duplicates
def test_an_untrained_index_trains_as_it_would_have(duplicate):
    index = index_factory(D, EVERYTHING, IP)
    index.nprobe = 3
    index.train_queries(slanted(200))
    twin = duplicate(calibrate(index))
    assert not twin.is_trained and (twin.links, twin.by_distance, twin.target_recall) == (8, True, 0.9)
    twin.train(X)
    twin.add(X)
    assert_array_equal(serialize_index(twin), serialize_index(with_everything()))


@FLAGS
def test_an_empty_index(flag, path):
    write_index(calibrate(empty(EVERYTHING, IP, shaped=True)), path)
    loaded = read_index(path, flag)
    assert (loaded.search(QUERIES, 3)[1] == -1).all()
    index = clone_index(loaded)
    index.add(X)
    assert_array_equal(serialize_index(index), serialize_index(with_everything()))


@duplicates
def test_an_index_without_lists_takes_them_back(duplicate):
    index, bare = with_everything(), with_everything()
    bare.replace_invlists(None, False)
    assert "no_lists" in parts(bare)[0]["index"]["uses"]
    bare = duplicate(bare)
    bare.replace_invlists(index.invlists, False)
    assert_array_equal(serialize_index(bare), serialize_index(index))


@FLAGS
def test_behind_wrappers(flag, path):
    index = index_factory(D, "IDMap2,L2norm,IVF16_Near,Rslm12B+R8_links4", IP)
    index.train(X)
    index.add_with_ids(X[:500], 7 * np.arange(500))
    calibrate(downcast_index(faiss.extract_index_ivf(index)))
    write_index(index, path)
    call = faiss.SearchParameters(sel=faiss.IDSelectorRange(0, 70))
    labels = read_index(path, flag).search(QUERIES, 10, params=call)[1]
    assert_array_equal(np.sort(labels), np.tile(7 * np.arange(10), (len(QUERIES), 1)))


def test_a_mapped_index_changes_its_links_and_copies_but_not_its_vectors(path):
    write_index(with_everything(), path)
    mapped, index = read_index(path, faiss.IO_FLAG_MMAP), with_everything()
    for change in (lambda: mapped.add(X[:1]), lambda: mapped.remove_ids(np.arange(3)), mapped.reset):
        with pytest.raises(RuntimeError, match="read-only"):
            change()
    for each in (mapped, index):
        each.spill, each.links, each.target_recall = 1, 5, 0.99
    assert_array_equal(serialize_index(mapped), serialize_index(index))


@FLAGS
@pytest.mark.parametrize("kind", ["random", "zeros", "shuffled"])
def test_wrong_links_give_no_wrong_result(kind, flag, path):
    header, sections = parts(with_everything())
    rng, old = np.random.default_rng(0), np.frombuffer(sections[-1], "<u4")
    links = {"random": rng.integers(2**32, size=len(old)), "zeros": 0 * old, "shuffled": rng.permutation(old)}[kind]
    path.write_bytes(frame(header, [*sections[:-1], links.astype("<u4").tobytes()]))
    index = read_index(path, flag)
    decoded = index.reconstruct_n(0, N)
    check_results(index, QUERIES, index.search(QUERIES, 10))
    index = clone_index(index)
    index.remove_ids(np.arange(0, N, 2))
    index.add_with_ids(X[:100:2], np.arange(0, 100, 2))
    check_results(index, QUERIES, found := index.search(QUERIES, 10), decoded)
    assert ((found[1] % 2 == 1) | (found[1] < 100)).all()


@FLAGS
@pytest.mark.parametrize(
    ("key", "value", "cause"),
    [
        ("links", 0, "links"),
        ("links", 65, "links"),
        ("links", 7, "links"),
        ("directions", 65, "directions"),
        ("directions", 0, "directions"),
        ("metric", "l2", "L2"),
        ("codec", "Rslm12B+R10", "lists"),
        ("target", None, "target"),
        ("target.recall", 1.5, "target"),
        ("target.points", 11, "calibration"),
        ("target.nprobe", 0, "nprobe"),
        ("target.usual_distance", -1, "target"),
        ("target.k_factor", 0.5, "k_factor"),
        ("target.probe_margin", -1, "probe_margin"),
    ],
)
def test_forged_headers(key, value, cause, flag, path):
    header, sections = parts(with_everything())
    outer, _, name = key.rpartition(".")
    (header["index"][outer] if outer else header["index"])[name] = value
    path.write_bytes(frame(header, sections))
    with pytest.raises(FormatError, match=cause):
        read_index(path, flag)


@pytest.mark.parametrize(("number", "cause"), [(2, "directions"), (3, "calibration"), (4, "mean")])
@pytest.mark.parametrize("value", [np.nan, np.inf, 1e30])
def test_forged_sections(number, cause, value):
    header, sections = parts(with_everything())
    sections[number] = sections[number][:-4] + np.float32(value).tobytes()
    with pytest.raises(FormatError, match=cause):
        deserialize_index(frame(header, sections))


def test_a_flipped_bit_in_any_section_is_found():
    data = serialize_index(with_everything()).tobytes()
    for section in unframe(data)[1]:
        damaged = bytearray(data)
        damaged[data.index(section) + len(section) // 2] ^= 1
        with pytest.raises(FormatError):
            deserialize_index(damaged)
