"""Vectors as people keep them: each source gives what a .npy file does, or one line that names the fault."""

import codecs
import gzip
import json
import os
import pickle
import re
import resource
import subprocess
import sys
import tracemalloc
from pathlib import Path

import faiss
import h5py
import numpy as np
import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet as pq
import pytest
import safetensors.numpy
from numpy.testing import assert_array_equal

from faiss_rslm import add_in_chunks, build_index_file, index_factory, read_index, serialize_index, write_index
from faiss_rslm.readers import arrow, json_lines
from faiss_rslm.vector_files import open_vectors

X = np.random.default_rng(0).standard_normal((200, 12), np.float32)
IDS = np.arange(len(X)) * 7 + 2**60
NAMES = [f"e{i}" for i in range(X.shape[1])]


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def lines(separator=",", x=X, before=lambda row: []):
    return [separator.join([*before(row), *map(repr, values)]) for row, values in enumerate(x.tolist())]


def text(name, rows, encoding="utf-8", end="\n"):
    Path(name).write_bytes("".join(row + end for row in rows).encode(encoding))
    return name


def table(x=X, kind=None):
    return pa.table({"id": IDS[: len(x)], "title": ["a"] * len(x), "vector": pa.array(list(x), kind)})


def saved(name, save):
    save(name)
    return name


def parquet(name, data, **options):
    return saved(name, lambda name: pq.write_table(data, name, **options))


def arrow_stream(name, data):
    with pa.ipc.new_stream(name, data.schema, options=pa.ipc.IpcWriteOptions(compression="zstd")) as writer:
        writer.write_table(data, max_chunksize=33)
    return name


def hdf5(name, distance=None, **sets):
    with h5py.File(name, "w") as file:
        file.update(sets)
        file.attrs.update({"distance": distance} if distance else {})
    return name


def appended(name, *arrays):
    with open(name, "wb") as file:
        for array in arrays:
            np.save(file, array)
    return name


def shards(write=np.save, suffix=".npy", count=12):
    """Numbered so that alphabetical order is the wrong one, beside what else such a folder has."""
    Path("data/.cache").mkdir(parents=True)
    for name in ("_SUCCESS", "README.txt", "state.json", f".cache/old{suffix}"):
        Path("data", name).write_text("notes")
    names = [f"data/part{number}{suffix}" for number in range(count)]
    for name, part in zip(names, [X[:0], *np.array_split(X, count - 1)], strict=True):
        write(name, part)
    return names


def labelled(row):
    return [str(IDS[row]), "some text"]


def listed(spell=str):
    return ["id,text,vector", *(f'{i},"a, ""b""\nc",{spell(row)}' for i, row in zip(IDS, X.tolist(), strict=True))]


def records(x=X):
    return [{"id": int(i), "tags": [1, 2], "data": [{"vector": row}]} for i, row in zip(IDS, x.tolist(), strict=False)]


def flat_index(name):
    index = faiss.IndexFlatL2(X.shape[1])
    index.add(X)
    return saved(name, lambda name: write_index(index, name))


WITH_IDS = {
    "parquet": lambda: parquet("x.parquet", table(), row_group_size=70),
    "parquet of fixed lists": lambda: parquet("x.parquet", table(kind=pa.list_(pa.float32(), 12))),
    "parquet of doubles": lambda: parquet("x.parquet", table(X.astype("f8"), pa.large_list(pa.float64()))),
    "parquet of columns": lambda: parquet("x.pq", pa.table({"id": IDS, **dict(zip(NAMES, X.T, strict=True))})),
    "feather": lambda: saved("x.feather", lambda name: pa.feather.write_feather(table(), name, chunksize=70)),
    "arrow stream": lambda: arrow_stream("x.arrow", table()),
    "arrow tensors": lambda: arrow_stream(
        "x.arrow", pa.table({"id": IDS, "vector": pa.FixedShapeTensorArray.from_numpy_ndarray(X)})
    ),
    "npz": lambda: saved("x.npz", lambda name: np.savez(name, id=IDS, vectors=np.asfortranarray(X))),
    "compressed npz": lambda: saved("x.npz", lambda name: np.savez_compressed(name, X, id=IDS)),
    "safetensors": lambda: saved("x.safetensors", lambda name: safetensors.numpy.save_file({"id": IDS, "v": X}, name)),
    "hdf5": lambda: hdf5("x.h5", **{"id": IDS, "group/vectors": X}),
    "csv": lambda: text("x.csv", [",".join(["id", "text", *NAMES]), *lines(before=labelled)]),
    "csv of lists": lambda: text("x.csv", listed(lambda row: f'"{row}"')),
    "csv of lists without quotes": lambda: text("x.csv", listed()),
    "csv of numpy lists": lambda: text(
        "x.csv", listed(lambda row: f'"{np.array2string(np.array(row), precision=17)}"')
    ),
    "csv of numpy scalars": lambda: text("x.csv", listed(lambda row: f'"{list(np.float32(row))}"')),
    "csv from postgres": lambda: text("x.csv", listed(lambda row: '"{' + str(row)[1:-1] + '}"')),
    "json lines": lambda: text("x.jsonl", map(json.dumps, records())),
    "json array": lambda: text("x.json", [json.dumps(records(), indent=1)]),
}
WORDS = ['"', ",", "#", ". . .", "\N{NO-BREAK SPACE}", "\x85", "total", "1990", "nan", "[", "]", *["word"] * len(X)]
SOURCES = WITH_IDS | {
    "npy saved to five times": lambda: appended("x.npy", *np.array_split(X, 5)),
    "npy saved to row by row": lambda: appended("x.npy", *X),
    "folder": lambda: shards() and "data",
    "glob": lambda: shards() and "data/part*.npy",
    "list": shards,
    "folder of parquet": lambda: shards(lambda name, x: parquet(name, table(x)), ".parquet") and "data",
    "folder of csv": lambda: shards(lambda name, x: text(name, [",".join(NAMES), *lines(x=x)]), ".csv") and "data",
    "savetxt": lambda: saved("x.txt", lambda name: np.savetxt(name, X, header=" ".join(NAMES))),
    "tsv": lambda: text("x.tsv", lines("\t")),
    "tsv with stray quotes": lambda: text("x.tsv", lines("\t", before=lambda row: ['"a' if row % 90 == 80 else "b"])),
    "csv from pandas": lambda: text("x.csv", ["," + ",".join(map(str, range(12))), *lines(before=lambda r: [str(r)])]),
    "glove": lambda: text("x.txt", lines(" ", before=lambda row: [WORDS[row]])),
    "word2vec": lambda: text("x.vec", ["200 12", *(line + " " for line in lines(" ", before=lambda r: [str(r)]))]),
    "gzip": lambda: saved("x.csv.gz", lambda name: Path(name).write_bytes(gzip.compress("\n".join(lines()).encode()))),
    "json lines of lists": lambda: text("x.ndjson", map(str, X.tolist())),
    "json response": lambda: text("x.json", [json.dumps({"model": "m", "data": records()})]),
    "ids and bare lists": lambda: text("x.tsv", [f"{row}\t{line}" for row, line in enumerate(lines())]),
    "count and rows": lambda: text("x.txt", ["200 12", *lines(" ")]),
    "index": lambda: flat_index("x.faiss"),
}


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    path = tmp_path_factory.mktemp("expected") / "index"
    build_index_file(index_factory(12, "IVF2,Rslm2G"), X, path, train_size=100)
    return path.read_bytes()


@pytest.mark.parametrize("source", SOURCES)
def test_every_source_gives_the_same_index(source, expected, monkeypatch):
    monkeypatch.setattr(arrow, "_BATCH_VALUES", 12 * 16)
    monkeypatch.setattr(json_lines, "_READ", 100)
    file = open_vectors(SOURCES[source]())
    assert_array_equal(file.read(150, 160), X[150:160])
    assert_array_equal(np.concatenate(list(file.chunks(37))), X, strict=True)
    build_index_file(index_factory(12, "IVF2,Rslm2G"), file, "index", train_size=100)
    assert Path("index").read_bytes() == expected


@pytest.mark.parametrize("source", WITH_IDS)
def test_ids_come_from_a_column(source):
    file = open_vectors(WITH_IDS[source](), ids="id")
    assert_array_equal(file.ids, IDS, strict=True)
    assert_array_equal(file.read(), X)


def test_ids_come_from_a_file_and_reach_the_index():
    shards()
    as_text = open_vectors("data", ids=text("ids.csv", ["id", *map(str, IDS)], "utf-16"))
    for file in (as_text, open_vectors("data", ids=appended("data/ids.npy", IDS[:9], IDS[9:]))):
        build_index_file(index_factory(12, "IVF2,Rslm4G"), file, "index", shard_size=70)
        assert_array_equal(read_index("index").search(X, 1)[1].ravel(), IDS)


HEADED = [",".join(["id", "text", *NAMES]), *lines(before=labelled)]


@pytest.mark.filterwarnings("ignore:.*only empty cells")
@pytest.mark.parametrize(
    "save",
    [
        *(lambda e=e: text("x.csv", HEADED, e) for e in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        lambda: text("x.csv", [row.replace("some", "café") for row in HEADED], "cp1252"),
        *(lambda end=end: text("x.CSV", HEADED, end=end) for end in ("\r\n", "\r", "\n\n", ",\n", "\n \n,,\n")),
        *(lambda mark=mark: text("x.csv", [row.replace(",", mark) for row in HEADED]) for mark in ("; ", "\t", "|")),
        *(lambda m=m: text("x.csv", [row.replace(",", m).replace(".", ",") for row in HEADED]) for m in ";\t"),
        lambda: text("x.csv", ['"' + row.replace(",", '","').replace(".", ",") + '"' for row in HEADED]),
        lambda: text("x.csv", ["sep=,", "Embeddings, March", "Rows,200", "", *HEADED]),
        lambda: text("x.csv", ["Embeddings,,,,,,,,,,,", *lines()]),
        lambda: text("x.csv", [",".join(reversed(row.split(","))) for row in HEADED]),
        lambda: text("x.csv", [*HEADED[:90], "# more", codecs.BOM_UTF8.decode() + HEADED[0], *HEADED[90:]]),
        lambda: text("x.csv", [row.replace("-", "\N{MINUS SIGN}") for row in HEADED]),
        lambda: text("x.jsonl", ["// vectors", *map(json.dumps, records())], "utf-16", "\r\n\r\n"),
    ],
)
def test_text_as_people_save_it(save):
    assert_array_equal(open_vectors(save()).read(), X)


def test_a_list_may_be_longer_than_the_csv_module_allows():
    x = np.tile(X[:2], 1000)
    assert_array_equal(open_vectors(text("x.csv", [f'a,"{row}"' for row in x.tolist()])).read(), x)


def test_bfloat16():
    header = json.dumps({"v": {"dtype": "BF16", "shape": [200, 12], "data_offsets": [0, 4800]}}).encode()
    Path("x.safetensors").write_bytes(len(header).to_bytes(8, "little") + header + X.view("<u2")[:, 1::2].tobytes())
    assert_array_equal(open_vectors("x.safetensors").read(), (X.view("<u4") & 0xFFFF0000).view("<f4"))


def refusal(source, message, **options):
    with pytest.raises(ValueError, match=message) as caught:
        open_vectors(source, **options).read()
    assert "\n" not in str(caught.value)
    return str(caught.value)


@pytest.mark.parametrize(
    ("save", "column"),
    [
        (lambda: saved("x.npz", lambda name: np.savez(name, a=-X, b=X)), "b"),
        (lambda: hdf5("x.h5", **{"a": -X, "g/b": X}), "/g/b"),
        (lambda: parquet("x.parquet", table(-X).append_column("b", pa.array(list(X)))), "B"),
        (lambda: text("x.jsonl", [json.dumps({"a": [0.5], "b": {"c": row}}) for row in X.tolist()]), "b.c"),
        (lambda: text("x.csv", lines(before=lambda row: [str(row % 3)])), "2:13"),
        (lambda: text("x.csv", ["year," + ",".join("abcdefghijkl"), *lines(before=lambda row: ["1990"])]), "a:"),
    ],
)
def test_an_ambiguous_file_needs_a_column(save, column):
    name = save()
    refusal(name, f"{name}: .*--column")
    refusal(name, f"{name}: .* named 'missing'; it has '", column="missing")
    assert_array_equal(open_vectors(name, column=column).read(), X)


def cut(name, share=0.7525):
    data = Path(name).read_bytes()
    Path(name).write_bytes(data[: int(len(data) * share)])
    return name


RAGGED = [*X.tolist()[:150], X[150, :11].tolist(), *X.tolist()[151:]]


@pytest.mark.parametrize(
    ("save", "message"),
    [
        (lambda: cut(appended("x.npy", X)), "x.npy: cut off in row 149 of 200"),
        (lambda: cut(appended("x.npy", X[:100], X[100:])), "x.npy: cut off in row 149 of 200"),
        (lambda: cut(SOURCES["safetensors"]()), "x.safetensors: cut off in row 141 of 200"),
        (lambda: cut(SOURCES["npz"]()), "x.npz: cut off"),
        (lambda: cut(SOURCES["parquet"]()), "x.parquet: cut off"),
        (lambda: cut(SOURCES["arrow stream"]()), "x.arrow: cut off"),
        (lambda: cut(SOURCES["gzip"]()), "x.csv.gz: cut off"),
        (lambda: cut(SOURCES["index"]()), "x.faiss: cut off"),
        (lambda: cut(SOURCES["tsv"]()), r"x.tsv: row 150 \(line 151\): it has \d+ cells, not 12; the file may be cut"),
        (lambda: cut(SOURCES["csv of lists"]()), r"x.csv: row 150 \(line 302\): the list is cut off"),
        (lambda: cut(SOURCES["json lines"]()), r"x.jsonl: row 150 \(line 151\) is cut off"),
        (lambda: text("x.json", [str(X.tolist())[:-1]]), "x.json: cut off after row 199"),
        (lambda: text("x.vec", ["201 12", *lines(" ", before=lambda row: ["a"])]), "x.vec: cut off after row 199"),
        (
            lambda: parquet("x.parquet", table(RAGGED), row_group_size=70),
            "x.parquet: row 150 has 11 dimensions, not 12",
        ),
        (lambda: text("x.jsonl", map(str, RAGGED)), r"x.jsonl: row 150 \(line 151\) has 11 dimensions, not 12"),
        (lambda: text("x.csv", [lines()[0] + ",1.5", *lines()]), r"x.csv: row 0 \(line 1\): it has 13 cells, not 12"),
        (lambda: text("x.txt", [*lines(" ", before=lambda row: ["a"]), "b" + " 1.5" * 13]), "row 200 .* 14 cells"),
        (lambda: appended("x.npy", X, X[:, :5]), "x.npy: row 200 has 5 dimensions, not 12"),
        (lambda: [*shards(), appended("y.npy", X[:, :5])], "y.npy: row 0 has 5 dimensions, but data/part1.npy has 12"),
        (lambda: [*shards(), appended("y.npy", X[:3], X[:1] * np.nan)], "y.npy: row 3 holds NaN"),
        (lambda: [*shards(), "data/part3.npy"], "part3.npy: the shard is named twice"),
        (lambda: shards() and text("data/x.csv", lines()) and "data", "has .csv and .npy files: choose with a glob"),
        (lambda: "data/*.npy", "none that matches"),
        (lambda: text("x.csv", [*lines(), "one" + ",2.5" * 11]), r"row 200 \(line 201\): 'one' is not a number"),
        (lambda: text("x.csv", ["1,234;5,678", "2,345;6,789"]), "'1,234' may mark decimals or thousands"),
        (lambda: text("x.csv", [row.replace(".", ",") for row in lines()]), "commas seem both to mark decimals"),
        (lambda: text("x.txt", [f"word {line}" for line in lines()]), "column 1 ends in a number that may be part"),
        (lambda: text("x.csv", ["0,5;1,5", "0,25;1.234"]), "'1.234' has another decimal mark"),
        (lambda: text("x.csv", ["a,.5,1.5", "b,1.5,1.5", "Total,2.0,3.0"]), r"\(line 3\) is the total"),
        (lambda: text("x.csv", [f'a,"{np.ones(2000) / 2}"']), "printed with '...'"),
    ],
)
def test_a_fault_gets_one_line_with_the_file_and_the_row(save, message):
    refusal(save(), message)


@pytest.mark.parametrize(
    ("ids", "message"),
    [
        (lambda: "text", r"row 0 \(line 2\): the id 'some text' is not an integer"),
        (lambda: text("ids.txt", ["1", "2.5"]), "ids.txt: line 2: the id '2.5'"),
        (lambda: text("ids.txt", ["1", "2"]), "has 200 vectors, but there are 2 ids"),
        (lambda: appended("ids.npy", IDS.astype(float)), "ids.npy: row 0: the id 1.15"),
        (lambda: appended("ids.npy", np.arange(200) - 1), "row 0: the id -1"),
    ],
)
def test_wrong_ids(ids, message):
    refusal(text("x.csv", HEADED), message, ids=ids())


HOLES = [None if row in (0, 71) else [np.nan] * 12 if row == 199 else values for row, values in enumerate(X.tolist())]


@pytest.mark.parametrize(
    "save",
    [
        lambda: appended("x.npy", np.array([row or [np.inf] * 12 for row in HOLES])),
        lambda: parquet("x.parquet", table(HOLES), row_group_size=70),
        lambda: text("x.jsonl", [json.dumps({"vector": row}) for row in HOLES]),
        lambda: text("x.csv", ["text,vector", *(f'a,"{row}"' if row else "a," for row in HOLES)]),
    ],
)
def test_bad_rows_are_dropped_on_request_and_the_others_keep_their_ids(save):
    name, kept = save(), np.delete(np.arange(200), [0, 71, 199])
    refusal(name, f"{name}: row 0 .*--skip-bad-rows")
    file = open_vectors(name, skip_bad_rows=True)
    assert file.skipped == 3
    assert_array_equal(file.ids, kept)
    assert_array_equal(file.read(), X[kept])


@pytest.mark.parametrize(
    "save",
    [
        lambda: saved("x.pkl", lambda name: Path(name).write_bytes(pickle.dumps(list(X)))),
        lambda: appended("x.npy", np.array([*X, None], object)[:-1]),
    ],
)
def test_a_pickle_is_refused_with_a_line_that_converts_it(save):
    script = re.search(r'python -c "(.*)"', refusal(save(), "pickle"))[1]
    subprocess.run([sys.executable, "-c", script], check=True)
    assert_array_equal(open_vectors("vectors.npy").read(), X)


def test_labels_saved_after_the_vectors_are_left_out_with_a_warning():
    with pytest.warns(UserWarning, match=r"shape \(200,\) holds no vectors"):
        assert_array_equal(open_vectors(appended("x.npy", X, IDS)).read(), X)


def test_a_line_of_empty_cells_among_the_rows_is_skipped_with_a_warning():
    with pytest.warns(UserWarning, match="line 4 has only empty cells"):
        assert_array_equal(open_vectors(text("x.csv", [*lines()[:3], "," * 11, *lines()[3:]])).read(), X)


def test_a_missing_pyarrow_names_the_extra(monkeypatch):
    name = SOURCES["parquet"]()
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    refusal(name, r"faiss-rslm\[parquet\]")


@pytest.mark.parametrize(("suffix", "write"), [(".npy", np.save), (".csv", lambda name, x: text(name, lines(x=x)))])
def test_more_shards_than_a_process_may_hold_open(suffix, write):
    shards(write, suffix, 51)
    Path(f"data/part0{suffix}").unlink()
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (len(os.listdir("/proc/self/fd")) + 20, limits[1]))
    try:
        x = open_vectors("data").read()
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)
    assert_array_equal(x, X)


def test_one_large_row_group_is_not_read_whole(monkeypatch):
    monkeypatch.setattr(arrow, "_BATCH_VALUES", 1 << 14)
    x = np.random.default_rng(0).random((40_000, 128), np.float32)
    parquet("x.parquet", pa.table({"v": pa.FixedSizeListArray.from_arrays(x.ravel(), 128)}), use_dictionary=False)
    before = pa.total_allocated_bytes()
    peak = max(pa.total_allocated_bytes() for _ in open_vectors("x.parquet").chunks(1000))
    assert peak - before < x.nbytes / 3


def test_text_is_not_read_whole(monkeypatch):
    monkeypatch.setattr("faiss_rslm.readers.text._BATCH_VALUES", 1000)
    name = text("x.csv", lines() * 25)
    tracemalloc.start()
    rows, peak = len(open_vectors(name)), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert rows == 5000
    assert peak < Path(name).stat().st_size / 3


def test_an_l2_index_gets_the_rows_of_an_angular_file_as_they_are_stored():
    name = hdf5("x.hdf5", "angular", train=X)
    from_path, from_data_set = index_factory(12, "Rslm4"), index_factory(12, "Rslm4")
    add_in_chunks(from_path, name)
    with h5py.File(name) as file:
        add_in_chunks(from_data_set, file["train"])
    assert_array_equal(serialize_index(from_path), serialize_index(from_data_set))
    for source, target in ((name, "a"), (X, "b")):
        build_index_file(index_factory(12, "IVF2,Rslm2G"), source, target)
    assert Path("a").read_bytes() == Path("b").read_bytes()
