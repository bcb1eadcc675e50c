"""The benchmarks read speed at a recall correctly, and the manual shows what their file of cells holds."""

import importlib
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

ROOT = Path(__file__).parents[2]


@pytest.fixture
def module(monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    return lambda name: importlib.import_module(f"benchmarks.{name}")


@pytest.fixture
def one_query(module):
    return module("sweeps").Task("one", np.zeros((1, 4), np.float32), np.arange(10)[None])


class Predictable:
    """Finds two true neighbours for each unit of effort, but no more than twice its k_factor. Its job is its speed."""

    total_bytes = None

    def __init__(self, speed=1200):
        self.speed = speed

    def batch(self, queries, call):
        found = min(2 * call.effort, 2 * call.k_factor)
        return np.where(np.arange(10) < found, np.arange(10), -1)[None]

    def job(self, queries, call, mode, longest_turn):
        return self.speed / call.effort


def test_speed_is_interpolated_between_the_settings_next_to_a_recall(module, one_query):
    sweeps = module("sweeps")
    entrant = sweeps.Entrant("index", Predictable(), range(1, 9))
    bracket = sweeps.bracket(entrant, 4, 50, one_query)
    assert (bracket.below.effort, bracket.above.effort) == (2, 3)
    assert bracket.interpolate(400, 100) == pytest.approx(200)
    assert sweeps.bracket(entrant, 4, 60, one_query).interpolate(400, 100) == pytest.approx(100)
    assert sweeps.bracket(entrant, 4, 10, one_query).above.effort == 1
    assert sweeps.bracket(entrant, 4, 81, one_query) is None


def test_the_shallowest_second_stage_that_reaches_a_recall_is_timed(module, one_query):
    sweeps = module("sweeps")
    entrant = sweeps.Entrant("index", Predictable(), range(1, 9), k_factors=(2, 4, 8))
    assert [(one.above.effort, one.above.k_factor) for one in sweeps.promising(entrant, 70, one_query)] == [(4, 4)]


def test_a_race_gives_each_family_its_fastest_index(module, one_query, monkeypatch):
    sweeps = module("sweeps")
    monkeypatch.setattr(sweeps, "timing", SimpleNamespace(rates=lambda jobs, rounds: jobs))

    def family(*speeds, k_factor=5):
        return [sweeps.Entrant(str(speed), Predictable(speed), range(1, 9), [k_factor]) for speed in speeds]

    peers = {"fast": family(1200), "close": family(900), "slow": family(300), "short": family(9000, k_factor=1)}
    cells = sweeps.race({"ours": family(30, 60)}, peers, 60, one_query, rounds=1)
    speeds = {name: cell["queries a second"] for name, cell in cells.items()}
    assert speeds == pytest.approx({"ours": 20, "fast": 400, "close": 300, "slow": 100})
    assert [name for name, cell in cells.items() if cell["heats only"]] == ["slow"]


def equal_recall_table(module, ours):
    """Our speed is `ours` in every cell, and that of the faster peer 100."""
    suite = module("suites.equal_recall")
    speeds = {"Rslm": ours, "Glass": 50, "ScaNN": 100}
    names = [suite.row_of(k, recall) for k in suite.KS for recall in suite.RECALLS] + [suite.BATCH_ROW]
    rows = {row: {name: {"queries a second": speed, "bytes": 9} for name, speed in speeds.items()} for row in names}
    built = {name: [{"bytes": 9, "core-seconds": 1}] for name in speeds}
    return {"set": {"vectors": 1000}, suite.BUILT: built, **rows}


def test_the_headline_counts_its_own_sets_and_names_every_lost_cell(module, tmp_path):
    speeds = {"text384": 200, "sift128": 800, "glove100": 5000, "head768": 300}
    sets = {name: equal_recall_table(module, speed) for name, speed in speeds.items()}
    sets["glove100"]["k=10, 99%"]["Rslm"]["queries a second"] = 80
    sets["head768"]["k=10, 90%"]["Rslm"]["queries a second"] = 10
    del sets["sift128"]["k=100, 99%"]["Rslm"]
    record = {"commands": ["run"], "cpu": "A CPU", "simd": "avx2", "sets": sets}
    headline = module("summaries").regions({"equal_recall": record})["headline"]
    assert "**4.00x** at k=10" in headline
    assert "in the 5 of 6 cells" in headline
    lost = "sift128 at k=100, 99% (unreached); glove100 at k=10, 99% (0.80x); head768 at k=10, 90% (0.10x)."
    assert f"It loses {lost}" in headline
    assert "A CPU, Rslm on avx2" in headline

    module("figure").draw(record, tmp_path)
    assert (tmp_path / "equal_recall.png").read_bytes().startswith(b"\x89PNG")


def test_figures_of_two_machines_are_not_mixed(module):
    cells = module("cells")
    earlier = cells.with_table(cells.started("first"), "sift128", {"row": {"column": 1}})
    later = cells.with_table(cells.started("second", earlier), "text384", {})
    assert (later["commands"], list(later["sets"])) == (["first", "second"], ["sift128", "text384"])
    with pytest.raises(RuntimeError, match="another machine"):
        cells.started("second", earlier | {"cpu": "another"})


def test_a_cached_index_is_built_once_and_keeps_its_cost(module, tmp_path):
    builds = iter(["the index"])
    arguments = (builds.__next__, lambda index, path: Path(path).write_text(index), lambda path: Path(path).read_text())
    first = module("cache").cached_index(tmp_path, "IVF4,Flat", *arguments)
    assert first[0] == "the index"
    assert module("cache").cached_index(tmp_path, "IVF4,Flat", *arguments) == first


@pytest.mark.parametrize("name", ["euclidean", "angular", "ip"])
@pytest.mark.parametrize("with_queries", [False, True])
def test_the_class_for_vibe_finds_the_neighbours_under_each_metric(module, name, with_queries):
    rng = np.random.default_rng(0)
    x = rng.standard_normal((1000, 32), np.float32) * rng.uniform(0.5, 2, (1000, 1)).astype(np.float32)
    queries, sample = np.split(rng.standard_normal((400, 32), np.float32), [100])
    lengths = np.linalg.norm(x, axis=1)
    scores = {"euclidean": 2 * queries @ x.T - lengths**2, "angular": queries @ x.T / lengths, "ip": queries @ x.T}

    algorithm = module("vibe").FaissRslm(name)
    if with_queries:
        algorithm.fit_ood(x, sample, None)
    else:
        algorithm.fit(x)
    algorithm.set_query_arguments(0.95)
    algorithm.batch_query(queries, 10)
    found = algorithm.get_batch_results()
    assert module("searcher").recall_of(found, np.argsort(-scores[name])) > 90
    assert algorithm.query(queries[3], 10).tolist() == found[3].tolist()


def test_pages_show_the_file_of_cells(module):
    text = "".join(page.read_text() for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")])
    summaries = module("summaries")
    regions = summaries.regions(module("cells").read(ROOT / "docs"))
    assert {"b_codes", "quality"} <= regions.keys()
    for name in summaries.REGIONS:
        shown = f"{regions[name]}\n" if name in regions else ""
        assert f"<!-- begin:{name} -->\n{shown}<!-- end:{name} -->" in text, "run python -m benchmarks --redraw"
