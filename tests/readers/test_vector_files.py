"""Every format reads back what was written, lazily, and a bad file gets one clear line."""

import tracemalloc

import h5py
import numpy as np
import pytest

from faiss_rslm import vector_files
from faiss_rslm.readers import vector_file
from faiss_rslm.vector_files import open_vectors

X = np.random.default_rng(0).integers(1, 100, size=(50, 7)).astype(np.float32)


def write(path, x):
    dtype = {".bvecs": "u1", ".u8bin": "u1", ".i8bin": "i1"}.get(path.suffix, "<f4")
    if path.suffix == ".npy":
        np.save(path, x)
    elif path.suffix.endswith("vecs"):
        path.write_bytes(b"".join(np.int32(len(row)).tobytes() + row.astype(dtype).tobytes() for row in x))
    elif path.suffix.endswith("bin"):
        path.write_bytes(np.array(x.shape, "<u4").tobytes() + x.astype(dtype).tobytes())
    else:
        write_hdf5(path, train=x)
    return path


def write_hdf5(path, distance=None, **data_sets):
    with h5py.File(path, "w") as file:
        file.update(data_sets)
        if distance is not None:
            file.attrs["distance"] = distance
    return path


def refusal(path, match):
    with pytest.raises(ValueError, match=match) as caught:
        open_vectors(path).read()
    assert path.name in str(caught.value)
    assert "\n" not in str(caught.value)


@pytest.fixture(params=vector_files.SUFFIXES)
def path(request, tmp_path):
    return tmp_path / f"vectors{request.param}"


def test_reads_whole_in_slices_and_in_chunks(path, monkeypatch):
    monkeypatch.setattr(vector_file, "CHUNK_BYTES", 8 * 4 * 7)
    file = open_vectors(write(path, X))
    assert (len(file), file.d, file.metric, file.queries) == (50, 7, None, None)
    np.testing.assert_array_equal(file.read(), X, strict=True)
    np.testing.assert_array_equal(file.read(13, 999), X[13:])
    assert [len(chunk) for chunk in file.chunks(20)] == [20, 20, 10]
    np.testing.assert_array_equal(np.concatenate(list(file.chunks())), X)


def test_sample_is_seeded_distinct_rows(path):
    file = open_vectors(write(path, X))
    sample = file.sample(20)
    assert len({row.tobytes() for row in sample} & {row.tobytes() for row in X}) == 20
    np.testing.assert_array_equal(sample, file.sample(20))
    np.testing.assert_array_equal(file.sample(999), X)


@pytest.mark.parametrize("dtype", ["f2", "f8", ">f4", "i1", "u1", "i8", "u2"])
@pytest.mark.parametrize("order", "CF")
def test_any_numeric_type_and_order_becomes_clean_float32(tmp_path, dtype, order):
    x = open_vectors(write(tmp_path / "x.npy", X.astype(dtype, order=order))).read()
    np.testing.assert_array_equal(x, X, strict=True)
    assert x.flags.c_contiguous and x.flags.writeable


@pytest.mark.parametrize("suffix", [".npy", ".fvecs", ".fbin", ".hdf5"])
def test_streaming_holds_only_a_few_chunks(tmp_path, suffix):
    x = np.ones((4000, 256), np.float32)
    path = write(tmp_path / f"x{suffix}", x)
    tracemalloc.start()
    rows = sum(len(chunk) for chunk in open_vectors(path).chunks(100))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert rows == len(x)
    assert peak < x.nbytes / 4


@pytest.mark.parametrize("distance", ["angular", np.bytes_(b"angular")])
def test_angular_hdf5_is_read_at_unit_length(tmp_path, distance):
    train = np.vstack([X, np.zeros((1, 7))])
    neighbors = np.arange(15).reshape(5, 3)
    file = open_vectors(write_hdf5(tmp_path / "x.hdf5", distance, train=train, test=X[:5], neighbors=neighbors))
    unit = X / np.linalg.norm(X, axis=1, keepdims=True)
    assert file.metric == "cosine"
    np.testing.assert_allclose(file.read(), np.vstack([unit, np.zeros((1, 7))]), rtol=1e-6)
    np.testing.assert_allclose(file.queries.read(), unit[:5], rtol=1e-6)
    np.testing.assert_array_equal(file.neighbors, neighbors)


def test_euclidean_hdf5_is_read_as_stored(tmp_path):
    file = open_vectors(write_hdf5(tmp_path / "x.hdf5", "euclidean", train=X))
    assert file.metric == "l2"
    np.testing.assert_array_equal(file.read(), X)


@pytest.mark.parametrize(
    ("contents", "match"),
    [
        ({"a": X, "b": X}, "any of 'a', 'b'"),
        ({"train": X, "distance": "hamming"}, "hamming"),
        ({"train": X, "test": X[:, :3]}, "3 dimensions"),
        ({"train": X, "test": X[:4], "neighbors": np.zeros((5, 20), int)}, "neighbors"),
        ({"train": X[0]}, "2-D"),
    ],
)
def test_refuses_other_hdf5_layouts(tmp_path, contents, match):
    refusal(write_hdf5(tmp_path / "x.hdf5", **contents), match)


def test_refuses_missing_empty_cut_off_and_foreign_files(path):
    refusal(path, "No such file")
    whole = write(path, X).read_bytes()
    for kept in (1, 3, 9, len(whole) // 2 + 1, len(whole) - 1):
        path.write_bytes(whole[:kept])
        refusal(path, "cut off")
    path.write_bytes(b"")
    refusal(path, "empty")
    path.write_text("id,embedding\n1,0.25\n")
    refusal(path, "or not a")


@pytest.mark.parametrize(
    ("array", "match"),
    [
        (X[0], "2-D"),
        (X[None], "2-D"),
        (X[:0], "no vectors"),
        (X[:, :0], "no vectors"),
        (X.astype(complex), "real numbers"),
        (X.astype(str), "real numbers"),
        (X.astype(object), "numbers"),
    ],
)
def test_refuses_arrays_that_are_not_vectors(tmp_path, array, match):
    refusal(write(tmp_path / "x.npy", array), match)


@pytest.mark.parametrize("value", [np.nan, -np.inf, 1e300])
def test_names_the_row_that_is_not_finite(tmp_path, value):
    x = X.astype(np.float64)
    x[31, 2] = value
    file = open_vectors(write(tmp_path / "x.npy", x))
    np.testing.assert_array_equal(file.read(0, 31), X[:31])
    with pytest.raises(ValueError, match="row 31 "):
        list(file.chunks(10))


def test_names_the_row_with_another_dimension(tmp_path):
    path = write(tmp_path / "x.fvecs", [*X[:3], np.ones(15), *X[3:]])  # As long as two rows, so the size looks right.
    refusal(path, "row 3 declares 15")


def test_refuses_unknown_suffix_and_folder(tmp_path):
    (tmp_path / "x.doc").write_text("1,2")
    refusal(tmp_path / "x.doc", r"\.fvecs")
    refusal(tmp_path, "the folder has no file")
