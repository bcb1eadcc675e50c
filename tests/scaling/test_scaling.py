"""Chunked adds, merging index files, and ``faiss-rslm build``: each must give what one plain `add` gives."""

import os
import tracemalloc
from pathlib import Path

import faiss
import h5py
import numpy as np
import pytest

from faiss_rslm import (
    FormatError,
    add_in_chunks,
    build_index_file,
    clone_index,
    index_factory,
    merge_index_files,
    read_index,
    serialize_index,
    write_index,
)
from faiss_rslm.cli import main
from faiss_rslm.scaling.shards import default_shard_size

D = 24
X = np.random.default_rng(0).standard_normal((3000, D), dtype=np.float32)
SHARDABLE = ["IVF16,Rslm2G", "IVF16,Rslm1G+2G", "IVF16_HNSW8,Rslm3", "IMI2x2,Rslm4", "L2norm,Pad32,IVF16,Rslm1"]


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("x.npy", X)


def trained(factory="IVF16,Rslm2G", metric=faiss.METRIC_L2, on=X):
    index = index_factory(D, factory, metric)
    index.train(on)
    return index


def filled(template, x=X, ids=None):
    index = clone_index(template)
    index.add(x) if ids is None else index.add_with_ids(x, ids)
    return index


def saved(index, name):
    write_index(index, name)
    return name


def same_bytes(path, index):
    return Path(path).read_bytes() == serialize_index(index).tobytes()


def files_here():
    return {path.name: path.read_bytes() for path in Path().iterdir()}


@pytest.mark.parametrize("factory", ["IVF16,Rslm2G", "Rslm4", "IVF16,SQ8"])
@pytest.mark.parametrize("source", ["memmap", "path", "hdf5", "float64", "list"])
def test_chunked_add_equals_one_add(factory, source):
    with h5py.File("x.h5", "w") as file:
        x = {
            "memmap": np.load("x.npy", mmap_mode="r"),
            "path": Path("x.npy"),
            "hdf5": file.create_dataset("x", data=X),
            "float64": np.asfortranarray(X, np.float64),
            "list": X.tolist(),
        }[source]
        index = trained(factory)
        expected = filled(index)
        add_in_chunks(index, x, chunk_size=701)
    np.testing.assert_array_equal(serialize_index(index), serialize_index(expected))


def test_chunked_add_takes_ids():
    index, ids = trained(), np.arange(len(X))[::-1] * 2**33
    expected = filled(index, ids=ids)
    add_in_chunks(index, X, ids, chunk_size=999)
    np.testing.assert_array_equal(serialize_index(index), serialize_index(expected))


def test_chunked_add_never_converts_the_whole_array():
    x = np.tile(X.astype(np.float16), (30, 1))
    index = trained()
    tracemalloc.start()
    try:
        add_in_chunks(index, x, chunk_size=1000, progress=False)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert index.ntotal == len(x)
    assert peak < x.nbytes / 4


@pytest.mark.parametrize("progress", [True, False])
def test_progress_shows_on_a_terminal(progress, capsys, monkeypatch):
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    add_in_chunks(trained(), X, progress=progress)
    assert ("adding: 100%" in capsys.readouterr().err) == progress


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"x": X[:, :5]}, "has 5 dimensions, but the index has 24"),
        ({"x": X[0]}, "expected a 2-D array"),
        ({"x": "missing.npy"}, "missing.npy: No such file"),
        ({"x": X, "ids": [1, 2]}, r"ids must have shape \(3000,\)"),
        ({"x": X, "chunk_size": 0}, "chunk_size must be at least 1"),
    ],
)
def test_chunked_add_checks_before_it_adds(arguments, message):
    index = trained()
    with pytest.raises(ValueError, match=message):
        add_in_chunks(index, **arguments)
    assert index.ntotal == 0


def test_chunked_add_needs_a_trained_index():
    with pytest.raises(RuntimeError, match="not trained"):
        add_in_chunks(index_factory(D, "IVF16,Rslm2"), X)


@pytest.mark.parametrize(("value", "message"), [(np.nan, "row 2500 holds NaN"), (1e30, "starts at row 2000: .*500")])
def test_a_bad_row_is_named_and_earlier_chunks_stay(value, message):
    index, x = trained(), X.copy()
    x[2500, 3] = value
    with pytest.raises((ValueError, RuntimeError), match=message):
        add_in_chunks(index, x, chunk_size=1000)
    assert index.ntotal == 2000


@pytest.mark.parametrize("factory", SHARDABLE)
@pytest.mark.parametrize("shift_ids", [False, True])
def test_merged_files_equal_one_build(factory, shift_ids):
    template = trained(factory)
    parts = np.split(np.arange(len(X)), [0, 1000, 1001])  # The first is empty, and the third has one vector.
    shards = [saved(filled(template, X[ids], None if shift_ids else ids), f"{i}.index") for i, ids in enumerate(parts)]
    before = files_here()
    merge_index_files(shards, "all.index", shift_ids=shift_ids)

    whole = filled(template)
    assert files_here() == {**before, "all.index": serialize_index(whole).tobytes()}
    found, expected = read_index("all.index", faiss.IO_FLAG_MMAP).search(X[:50], 10), whole.search(X[:50], 10)
    np.testing.assert_array_equal(found[1], expected[1])
    np.testing.assert_allclose(found[0], expected[0], rtol=1e-5, atol=1e-5)


def test_a_merge_may_grow_one_of_its_shards():
    template = trained()
    shards = [saved(filled(template, X[:1000]), "a"), saved(filled(template, X[1000:]), "b")]
    merge_index_files(shards, "a", shift_ids=True)
    assert same_bytes("a", filled(template))


def damaged(name):
    data = bytearray(Path(saved(filled(trained()), name)).read_bytes())
    data[-1000] ^= 1
    Path(name).write_bytes(data)


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda b: saved(trained("IVF16,Rslm3"), b), ValueError, "cannot merge b: .*differ in codec"),
        (lambda b: saved(trained(metric=faiss.METRIC_INNER_PRODUCT), b), ValueError, "differ in metric"),
        (lambda b: saved(trained(on=X[:1000]), b), ValueError, "differ in training"),
        (lambda b: saved(trained("RR,IVF16,Rslm2G"), b), ValueError, "differ in their transforms"),
        (lambda b: saved(index_factory(D, "IVF16,Rslm2G"), b), ValueError, "not trained"),
        (lambda b: saved(trained("IVF16,Rslm2G,RFlat"), b), ValueError, "found an IndexRefineFlat"),
        (lambda b: saved(trained("IVF16,SQ8"), b), FormatError, "b: not an Rslm index file"),
        (damaged, FormatError, "b: the file is damaged"),
        (lambda b: os.symlink("a", b), ValueError, "named twice"),
        (lambda b: None, OSError, "No such file"),
    ],
)
def test_a_wrong_shard_changes_no_file(make, error, message):
    saved(filled(trained()), "a")
    make("b")
    Path("all").write_text("old")
    before = files_here()
    with pytest.raises(error, match=message):
        merge_index_files(["a", "b"], "all")
    assert files_here() == before


def test_a_merge_needs_a_list_of_shards():
    with pytest.raises(ValueError, match="no shards"):
        merge_index_files([], "all")
    with pytest.raises(TypeError, match="list of paths"):
        merge_index_files("shard", "all")


@pytest.mark.parametrize("factory", SHARDABLE)
@pytest.mark.parametrize("shard_size", [None, 701])
def test_a_built_file_equals_one_build(factory, shard_size):
    index = index_factory(D, factory)
    build_index_file(index, "x.npy", "out", shard_size=shard_size)
    assert index.is_trained and index.ntotal == 0
    assert same_bytes("out", filled(trained(factory)))
    assert sorted(files_here()) == ["out", "x.npy"]


def test_a_build_keeps_the_training_that_it_is_given():
    index = trained(on=X[:700])
    build_index_file(index, X, "out")
    assert same_bytes("out", filled(trained(on=X[:700])))


def test_a_build_refuses_a_used_index_and_its_own_input():
    with pytest.raises(ValueError, match="must be empty, but holds 3000"):
        build_index_file(filled(trained()), X, "out")
    with pytest.raises(ValueError, match="it holds the vectors"):
        build_index_file(trained(), np.load("x.npy", mmap_mode="r"), "x.npy")
    index = trained()
    index.make_direct_map()
    with pytest.raises(ValueError, match="direct map"):
        build_index_file(index, X, "out")
    np.testing.assert_array_equal(np.load("x.npy"), X)


def test_default_shards_keep_memory_far_below_the_size_of_the_index():
    index, n = index_factory(128, "IVF65536,Rslm2G"), 10**9
    size = default_shard_size(index, n)
    one_shard, all_centroids = size * (index.code_size + 8), n / size * 65536 * 128 * 8
    assert max(one_shard, all_centroids) < n * index.code_size / 15


@pytest.mark.parametrize("metric", ["l2", "ip", "cosine"])
def test_the_command_builds_what_the_library_does(metric, capsys):
    options = ["--metric", metric, "--nprobe", "4", "--shard-size", "1000"]
    assert main(["build", "x.npy", "IVF16,Rslm4G", "out", *options]) == 0
    assert capsys.readouterr().out.startswith(f"out: 3,000 vectors, d=24, IVF16,Rslm4G, {metric}, ")

    index = read_index("out", faiss.IO_FLAG_MMAP)
    assert (index.ntotal, index.nprobe, index.metric_type == faiss.METRIC_L2) == (3000, 4, metric == "l2")
    x = X / np.linalg.norm(X, axis=1, keepdims=True) if metric == "cosine" else X
    assert np.linalg.norm(index.reconstruct_n(0, 3000) - x) < 0.12 * np.linalg.norm(x)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("missing.npy IVF16,Rslm2 out", "missing.npy: No such file"),
        ("x.npy IVF16,Rslm9 out", "Rslm9"),
        ("x.npy IVF16,SQ8 out", "found an IndexIVFScalarQuantizer"),
        ("x.npy Rslm2 out --nprobe 4", "has none"),
        ("x.npy IVF16,Rslm2", "the last name must be OUT"),
        ("x.npy nan.npy", "the last name must be OUT"),
        ("x.npy out --nprobe 4", "--nprobe needs STRING"),
        ("x.npy IVF16,Rslm2 out --memory 1GB", "not both"),
        ("x.npy IVF16,Rslm1 out --recall 0.9", "90.0% is out of reach"),
        ("x.npy out --memory 45kB --k 5", "recall@5 of 95.0% takes about"),
        ("x.npy IVF4096,Rslm2 out", "4096 lists needs at least as many vectors"),
        ("x.npy IVF16,Rslm2 x.npy", "it holds the vectors"),
        ("x.npy IVF16,Rslm2 nowhere/out", "cannot write nowhere/out"),
        ("nan.npy IVF16,Rslm2 out --train-size 700 --shard-size 500", "nan.npy: row 3000 holds NaN"),
    ],
)
def test_the_command_fails_in_one_line_and_changes_no_file(arguments, message, capsys):
    np.save("nan.npy", np.vstack([X, np.full((1, D), np.nan)]))
    Path("out").write_text("old")
    before = files_here()
    assert main(["build", *arguments.split()]) == 1
    *read, line = capsys.readouterr().err.splitlines()
    assert message in line
    has_begun = any(word in arguments for word in ("--recall", "45kB", "IVF4096", "--train-size"))
    assert [note.startswith("faiss-rslm: note: read ") for note in read] == [True] * has_begun
    assert files_here() == before
