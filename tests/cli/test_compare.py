"""``faiss-rslm compare``, from the command line to its table, JSON and plot."""

import json
import shlex
import subprocess
import sys
from pathlib import Path

import faiss
import h5py
import numpy as np
import pytest

import faiss_rslm
from faiss_rslm.cli import main
from faiss_rslm.evaluation import contenders, data, plot, timing


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(timing, "SHORTEST_TURN", 1e-9)
    np.save("x.npy", vectors(600, 16))


def vectors(n, d, seed=0):
    return np.random.default_rng(seed).standard_normal((n, d), dtype=np.float32)


def compare(*arguments):
    assert main(["compare", *arguments, "--json", "out.json"]) == 0
    with open("out.json") as file:
        return json.load(file)


def recall(entry, point=-1):
    return entry["points"][point]["recalls"]["recall@20@30"]["mean"]


def test_default_contenders_with_every_output(tmp_path, capsys):
    result = compare("x.npy", "--nlist", "4", "--nprobe", "1", "4", "--plot", "out.png")
    printed = capsys.readouterr()
    entries = {entry["index"]: entry for entry in result["results"]}

    assert (result["n"], result["d"], result["queries"], result["metric"]) == (540, 16, 60, "L2")
    assert f"SIMD level: {faiss_rslm.simd_level()}" in printed.out
    assert printed.err == ""
    assert all(index in printed.out for index in entries)
    assert (tmp_path / "out.png").read_bytes().startswith(b"\x89PNG")

    sizes = {"IVF4,Rslm1G": 6, "IVF4,Rslm2G": 8, "IVF4,Rslm4G": 12, "IVF4,Rslm1G+2G": 14, "IVF4,PQ8x4fsr": 4}
    sizes |= {"IVF4,PQ4x8np": 4, "IVF4,SQ4": 8, "RR,IVF4,RaBitQfs": 10, "IVF4,PQ4x4fsr,Refine(SQ8)": 18}
    assert {index: entries[index]["code_bytes"] for index in sizes} == sizes
    assert {index for index, entry in entries.items() if entry["k_factor"]} == {
        "IVF4,Rslm1G+2G",
        "IVF4,PQ4x4fsr,Refine(SQ8)",
    }
    assert recall(entries["IVF4,Rslm1G"]) < recall(entries["IVF4,Rslm2G"]) < recall(entries["IVF4,Rslm4G"])
    assert recall(entries["IVF4,Rslm1G"]) < recall(entries["IVF4,Rslm1G+2G"])
    assert recall(entries["IVF4,Rslm4G"], point=0) < 95 < recall(entries["IVF4,Rslm4G"])
    assert recall(entries["IVF4,Flat"]) == 100
    for entry in entries.values():
        assert entry["file_bytes"] >= entry["code_bytes"]
        assert [point["nprobe"] for point in entry["points"]] == [1, 4]


@pytest.mark.parametrize(("n", "d"), [(22, 1), (100, 7), (120, 10)])
def test_small_files_and_odd_dimensions(n, d):
    np.save("x.npy", vectors(n, d))
    result = compare("x.npy")
    assert len(result["results"]) == 17
    assert all(recall(entry) > 0 for entry in result["results"])


def test_own_strings_with_and_without_lists():
    strings = ["Flat", "IVF4,Flat", "IDMap,Flat", "HNSW8,SQ8", "PCA8,IVF4,Flat", "Rslm4"]
    flat, ivf, id_map, *_ = entries = compare("x.npy", "--index", *strings, "--nprobe", "99")["results"]
    assert [entry["index"] for entry in entries] == strings
    assert [entry["code_bytes"] for entry in entries] == [64, 64, 64, 16, 32, 10]
    assert [entry["points"][0]["nprobe"] for entry in entries] == [None, 4, None, None, 4, None]
    for exact in (flat, ivf, id_map):
        assert [estimate["mean"] for estimate in exact["points"][0]["recalls"].values()] == [100] * 4


def test_k_sets_the_recall_and_a_graph_is_swept(capsys):
    result = compare("x.npy", "--k", "5", "--index", "HNSW4,Flat", "IVF4,Rslm1G+4G", "--ef-search", "5", "200")
    graph, two_stages = result["results"]
    assert (result["k"], two_stages["k_factor"]) == (5, 4)
    assert [point["ef_search"] for point in graph["points"]] == [5, 200]
    narrow, wide = (point["recalls"]["recall@5@5"]["mean"] for point in graph["points"])
    assert narrow < 90 < wide
    assert "efSearch=200" in capsys.readouterr().out


def test_the_recommended_command_builds_what_it_promises(capsys):
    x = vectors(600, 16)
    x /= np.linalg.norm(x, axis=1, keepdims=True)
    x[:3] = 0
    np.savez("my vectors.npz", unit=x, other=-x)
    strings = ["IVF4,Rslm1G", "IVF4,Rslm4G"]
    compare("my vectors.npz", "--column", "unit", "--index", *strings, "--nprobe", "4", "--k", "10", "--recall", "80%")
    named, chosen = (shlex.split(line) for line in capsys.readouterr().out.splitlines() if "faiss-rslm build" in line)
    assert "IVF4,Rslm4G" in named
    for command in (named, chosen, ["faiss-rslm", "build", "my vectors.npz", "vectors.index", "--column", "unit"]):
        assert main(command[1:]) == 0
        index = faiss_rslm.read_index("vectors.index")
        assert (index.ntotal, index.metric_type) == (600, faiss.METRIC_INNER_PRODUCT)


def test_a_recall_that_nothing_reaches_is_left_to_build(capsys):
    compare("x.npy", "--index", "IVF4,Rslm1G")
    advice = capsys.readouterr().out.split("\n\n")[-1]
    assert advice.startswith("No setting above reaches recall@20 of 95%")
    assert "Rslm" not in advice


def test_no_two_default_curves_look_alike():
    strings = contenders.default_factories(128, 256, 10**5)
    styles = plot._styles(
        [plot.Curve(string, string.translate(dict.fromkeys(b"0123456789")), [], []) for string in strings], {}
    )
    assert len({style[:2] for style in styles.values()}) == len(strings)


def test_k_factor_reaches_both_kinds_of_two_stage_index():
    arguments = ["x.npy", "--index", "IVF1,Rslm1G+4G", "IVF1,PQ4x4fsr,Refine(SQ8)", "--k-factor"]
    for narrow, wide in zip(compare(*arguments, "1")["results"], compare(*arguments, "20")["results"], strict=True):
        assert recall(narrow) < 95 < recall(wide)


@pytest.mark.parametrize("factory", ["IVF8,Rslm2G", "RR,IVF8,RaBitQfs", "Pad8,IVF8,PQ2x4fsr,Refine(SQ8)"])
def test_contenders_share_their_partitions(factory):
    x = vectors(400, 7)
    index = contenders.create(7, factory, faiss.METRIC_L2)
    contenders.train(index, x, lambda nlist: x[:nlist])
    contenders.add(index, x)
    sizes = [contenders.ivf_of(index).invlists.list_size(i) for i in range(8)]
    assert sizes == np.bincount(faiss.knn(x, x[:8], 1)[1].ravel()).tolist()


def test_hdf5_brings_its_metric_queries_and_truth():
    base, queries = vectors(300, 8), vectors(9, 8, seed=1)
    farthest = np.argsort(queries @ (base / np.linalg.norm(base, axis=1, keepdims=True)).T, axis=1)[:, :20]
    with h5py.File("x.hdf5", "w") as file:
        file.update(train=base, test=queries, neighbors=farthest)
        file.attrs["distance"] = "angular"
    result = compare("x.hdf5", "--index", "Flat")
    assert (result["n"], result["queries"], result["metric"]) == (300, 9, "inner product")
    assert recall(result["results"][0]) == 0  # The file's truth was used, wrong as it is.
    for changed in (["--limit", "200"], ["--metric", "l2"]):
        assert recall(compare("x.hdf5", "--index", "Flat", *changed)["results"][0]) == 100


def test_unit_vectors_default_to_inner_product_and_queries_may_be_given():
    x = vectors(100, 16)
    np.save("unit.npy", (x / np.linalg.norm(x, axis=1, keepdims=True)).astype(np.float16))
    result = compare("unit.npy", "--index", "Flat", "--queries", "x.npy", "--nq", "7")
    assert (result["n"], result["queries"], result["metric"]) == (100, 7, "inner product")


def test_default_data_is_read_without_importing_wordllama(capsys):
    table = data.wordllama_table()
    assert (len(table), table.d) == (32_000, 256)
    result = compare("--limit", "1000", "--index", "IVF4,Rslm4G", "--nprobe", "4")
    assert result["metric"] == "inner product"
    assert recall(result["results"][0]) > 90
    assert "wordllama" not in sys.modules
    assert "synthetic" not in capsys.readouterr().out


@pytest.mark.parametrize("missing", ["wordllama", "safetensors"])
def test_default_data_is_synthetic_without_the_demo_extra(missing, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, missing, None)
    result = compare("--limit", "1000", "--index", "IVF4,Rslm4G", "--nprobe", "4")
    assert (result["data"], result["d"]) == ("Faiss's synthetic vectors", 256)
    assert recall(result["results"][0]) > 90
    last_line = capsys.readouterr().out.splitlines()[-1]
    assert "synthetic" in last_line
    assert "faiss-rslm[demo]" in last_line
    with pytest.raises(ValueError, match="demo extra"):
        data.wordllama_table()


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        (["missing.npy"], "missing.npy"),
        (["nan.npy"], "row 0"),
        (["few.npy"], "needs 20 vectors"),
        (["x.npy", "--queries", "few.npy"], "has 3 dimensions"),
        (["x.npy", "--index", "Flat", "IVF4,Rslm9"], "'IVF4,Rslm9'"),
        (["x.npy", "--index", "IVF4,PQ5"], "multiple"),
        (["x.npy", "--index", "IVF4096,Rslm2G"], "4096 lists"),
        (["x.npy", "--k-factor", "0.5"], "--k-factor"),
        (["x.npy", "--json", "missing/out.json"], "cannot write"),
        (["x.npy", "--json", "."], "cannot write"),
        (["x.npy", "--json", "x.npy"], "is an input"),
        (["x.npy", "--plot", "out.txt"], ".png"),
    ],
)
def test_bad_input_gets_one_line_before_any_work(arguments, expected, capsys):
    np.save("nan.npy", np.full((50, 3), np.nan))
    np.save("few.npy", vectors(5, 3))
    assert main(["compare", *arguments]) == 1
    printed = capsys.readouterr()
    (line,) = printed.err.splitlines()
    assert line.startswith("faiss-rslm: error: ")
    assert expected in line
    assert ".cpp" not in line
    assert printed.out == ""


def test_runs_as_a_module():
    command = [sys.executable, "-m", "faiss_rslm", "compare", "missing.npy"]
    done = subprocess.run(
        command, cwd=Path(faiss_rslm.__file__).parents[1], capture_output=True, text=True, check=False
    )
    assert (done.returncode, done.stderr) == (1, "faiss-rslm: error: missing.npy: No such file or directory\n")
