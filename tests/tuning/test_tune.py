"""`tune`, `auto_index` and `faiss-rslm build`: each must reach its recall on queries that it has not seen."""

import re
from pathlib import Path

import faiss
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from samples import exact_scores
from tuned import UNSEEN, X, clustered, filled, recall

import faiss_rslm
from faiss_rslm import auto_index, read_index, serialize_index, tune
from faiss_rslm.auto import designs, planning
from faiss_rslm.cli import main
from faiss_rslm.neighbors import nearest
from faiss_rslm.tuning.knobs import Knobs
from faiss_rslm.vector_files import VectorFile, normalized

pytestmark = pytest.mark.usefixtures("small_exams")
IDS = np.arange(len(X))[::-1] * 3 + 2**40


@pytest.mark.parametrize("own", [False, True])
def test_streamed_neighbours_are_exact_far_from_the_origin(metric, own, monkeypatch):
    monkeypatch.setattr(nearest, "_BLOCK_ROWS", 100)
    x = X[np.argsort(X[:, 0])] + (1000 if metric == faiss.METRIC_L2 else 0)  # Sorted, so that late blocks win.
    rows = np.arange(0, len(x), 200)
    seeker = nearest.Nearest(x[rows], 150, metric, np.zeros(len(rows), "f4") if own else None)
    nearest.scan(VectorFile("x", x), [(seeker, None)], False)
    costs = exact_scores(x[rows], x, metric) * (1 if metric == faiss.METRIC_L2 else -1)
    if own:
        costs[np.arange(len(rows)), rows] = np.inf
    assert_allclose(seeker.result()[0][:, :140], np.sort(costs)[:, :140], rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize(
    ("description", "names", "metric"),
    [
        ("IVF64,Rslm4G", {"nprobe"}, faiss.METRIC_INNER_PRODUCT),
        ("IVF64,Rslm1G+4G", {"nprobe", "k_factor"}, faiss.METRIC_L2),
        ("IVF64,Rslm2G,RFlat", {"nprobe", "k_factor"}, faiss.METRIC_INNER_PRODUCT),
        ("Rslm1+4G", {"k_factor"}, faiss.METRIC_L2),
        ("IVF64,SQ8", {"nprobe"}, faiss.METRIC_L2),
    ],
)
def test_tuning_reaches_the_recall_and_little_more(description, names, metric):
    index = filled(description, metric)
    options = tune(index, X, recall=0.8)
    assert set(options) - {"probe_margin"} == names
    assert 0.8 <= options.recall < 0.87
    assert recall(faiss_rslm.clone_index(index)) == pytest.approx(options.recall, abs=0.04)


def test_no_setting_of_a_grid_is_much_cheaper():
    index = filled("IVF64,Rslm1G+4G")
    options = tune(index, X, recall=0.8, queries=UNSEEN[:300])
    knobs, setting = Knobs(index), faiss_rslm.tuning.knobs.Setting
    tuned = knobs.search(UNSEEN[:300], 10, setting(options.nprobe, options.k_factor, options.probe_margin or np.inf))[1]
    costs = []
    right = faiss.knn(UNSEEN[:300], X, 10)[1]
    for nprobe in (4, 6, 9, 14, 20):
        for k_factor in (3, 4, 6, 10):
            found, cost = knobs.search(UNSEEN[:300], 10, setting(nprobe, k_factor))
            costs += [cost] * int((right[:, :, None] == found[:, None]).any(axis=2).mean() >= options.recall)
    assert tuned <= 1.05 * min(costs)


def test_a_row_that_finds_itself_earns_nothing():
    index = filled("IVF64,Flat")
    assert tune(index, X, recall=0.9, k=1).nprobe > 1
    assert recall(index, k=1) > 0.86


def test_a_node_of_a_graph_is_not_led_to_its_neighbours_by_its_own_links():
    index = filled("HNSW6,Flat")
    links = faiss.vector_to_array(index.hnsw.neighbors)
    assert tune(index, X, recall=0.8).efSearch == index.hnsw.efSearch
    assert 0.78 < recall(index) < 0.92
    assert_array_equal(faiss.vector_to_array(index.hnsw.neighbors), links)


def test_a_large_k():
    index = filled("IVF16,SQ8", x=X[:1000])
    assert tune(index, X[:1000], recall=0.9, k=200).recall == pytest.approx(
        recall(index, X[:1000], UNSEEN[:99], 200), abs=0.03
    )


def test_ties_count_as_found():
    x = np.repeat(X[:400], np.tile([1, 1, 5, 40], 100), axis=0)
    assert tune(filled("IVF8,Flat", x=x), x, recall=1).recall == 1


def test_ids_cosine_and_a_mapped_index():
    faiss_rslm.write_index(filled("L2norm,IVF32,Rslm4G", faiss.METRIC_INNER_PRODUCT, ids=IDS), "index")
    index = read_index("index", faiss.IO_FLAG_MMAP)
    np.save("x.npy", X)
    tune(index, "x.npy", recall=0.8, ids=IDS)
    assert recall(index, normalized(X), ids=IDS) > 0.77


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"recall": 0.99}, r"99.0% is out of reach: the index gives \d\d\.\d% at most, and needs a longer code"),
        ({"ids": IDS[:200]}, "may not hold these vectors under these ids"),
        ({"recall": 95}, "as in 0.95"),
        ({"k": 0}, "k must be at least 1"),
        ({"x": X[:99]}, "has 99 vectors, but the index holds 200"),
        ({"queries": X[:, :5]}, "queries: has 5 dimensions"),
    ],
)
def test_a_refusal_leaves_the_index_as_it_was(arguments, message):
    index = filled("IVF8,Rslm1G+1G", x=X[:200])
    index.nprobe = 3
    before = serialize_index(index)
    with pytest.raises(ValueError, match=message):
        tune(index, **{"x": X[:200], **arguments})
    assert_array_equal(serialize_index(index), before)


@pytest.mark.parametrize(("goal", "metric"), [(0.7, "ip"), (0.98, faiss.METRIC_L2)])
def test_a_chosen_index_reaches_the_recall(goal, metric):
    index = auto_index(X, recall=goal, metric=metric, ids=IDS, queries=clustered(600, 3))
    assert isinstance(index, faiss_rslm.IndexIVFRslm)
    assert goal - 0.03 < recall(index, ids=IDS) < goal + 0.1


def test_many_lists_get_a_tree(monkeypatch):
    monkeypatch.setattr(designs, "_FEWEST_FOR_A_TREE", 2)
    index = auto_index(X, recall=0.8)
    assert isinstance(faiss_rslm.downcast_index(index.quantizer), faiss_rslm.IndexTree)
    assert recall(index) > 0.77


def test_memory_is_kept_to_or_else_the_error_says_what_each_would_take():
    with pytest.raises(ValueError, match="recall@10 of 95.0% takes about") as caught:
        auto_index(X, max_bytes=28)
    needed, allowed = re.search(
        r"\((\d+) bytes a vector\); 112 kB .* allows about ([\d.]+)%", str(caught.value)
    ).groups()
    for goal, max_bytes in ((0.95, int(needed)), (float(allowed) / 100 - 0.03, 28)):
        index = auto_index(X, recall=goal, max_bytes=max_bytes)
        assert len(serialize_index(index)) <= max_bytes * len(X)
        assert recall(index) > goal - 0.03
    with pytest.raises(ValueError, match="too little for any index"):
        auto_index(X, max_bytes=4)


def test_a_design_that_falls_short_is_followed_by_a_better_one(monkeypatch):
    measure = planning.Trial.code_recall

    def flattering(self, index):
        recall = measure(self, index)
        return type(recall)(min(1, recall.alone + 0.3), recall.nominated)

    monkeypatch.setattr(planning.Trial, "code_recall", flattering)
    assert recall(auto_index(X, recall=0.9)) > 0.87


def test_cosine_scales_later_queries_and_additions():
    index = faiss_rslm.deserialize_index(serialize_index(auto_index(X, recall=0.9, metric="cosine")))
    index.add(1000 * UNSEEN[300:])
    assert recall(index, normalized(np.vstack([X, UNSEEN[300:]])), 50 * UNSEEN[:300]) > 0.86
    assert index.search(50 * X[:1], 1)[0] == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize(("n", "d"), [(1, 24), (2, 1), (7, 3), (900, 24)])
def test_a_small_set_gets_a_flat_index(n, d):
    index = auto_index(X[:n, :d], ids=IDS[:n])
    assert faiss.try_extract_index_ivf(index) is None
    assert recall(index, X[:n, :d], UNSEEN[:, :d], min(n, 10), IDS) > 0.92


def test_a_recall_of_one_is_exact_where_codes_are_not():
    x = X[:500] * np.float32([1e4] + [1] * 23) // 1
    x[:, 0] = np.sign(x[:, 0]) * 1e3
    np.save("x.npy", x)
    assert main(["build", "x.npy", "out", "--recall", "1", "--metric", "ip"]) == 0
    assert isinstance(read_index("out"), faiss.IndexFlat)


def build(*words, capsys):
    assert main(["build", *words]) == 0
    return capsys.readouterr()


def test_the_command_chooses_as_the_library_does_in_shards_too(capsys):
    for number, part in enumerate(np.array_split(X, 3)):
        np.save(f"{number}.npy", part)
    np.save("ids.npy", IDS)
    options = ["--metric", "cosine", "--ids", "ids.npy", "--shard-size", "1500"]
    printed = build("0.npy", "1.npy", "--recall", "90%", "2.npy", "out", *options, capsys=capsys).out
    index = auto_index(X, recall=0.9, metric="cosine", ids=IDS)
    assert Path("out").read_bytes() == serialize_index(index).tobytes()
    assert re.match(r"out: 4,000 vectors, d=24, L2norm,IVF\d+,Rslm\S+, cosine, [\d,]+ bytes\nrecall@10 9\d", printed)
    assert f"queries/s in a batch on {faiss.omp_get_max_threads()} thread" in printed
    assert "mapped" in printed
    assert f"saved nprobe={faiss.extract_index_ivf(index).nprobe}" in printed
    assert sorted(path.name for path in Path().iterdir()) == ["0.npy", "1.npy", "2.npy", "ids.npy", "out"]


@pytest.mark.parametrize("description", ["IVF32,Rslm2G", "Rslm4", "IDMap,HNSW8,Rslm4", "IVF32,SQ4,Refine(Rslm4)"])
def test_the_command_tunes_any_string_to_nearly_its_best(description, capsys):
    np.save("x.npy", np.vstack([X, np.full((2, 24), np.nan)]))
    printed = build("x.npy", description, "out", "--skip-bad-rows", capsys=capsys)
    assert "skipped 2 bad rows" in printed.err
    assert "cannot reach 95% recall" in printed.err
    index = read_index("out")
    tuned, knobs = recall(index), Knobs(index)
    knobs.set(faiss_rslm.tuning.knobs.Setting(min(knobs.widest, 200), 10))
    assert tuned > recall(index) - 0.03
