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


class Predictable:
    """Finds two true neighbours for each list probed, but no more than twice its k_factor."""

    def batch(self, queries, call):
        found = min(2 * call.nprobe, 2 * call.k_factor)
        return np.where(np.arange(10) < found, np.arange(10), -1)[None]


ONE_QUERY = SimpleNamespace(queries=np.zeros((1, 4), np.float32), truth=np.arange(10)[None])


def test_speed_is_interpolated_between_the_settings_next_to_a_recall(module):
    sweeps = module("sweeps")
    sweep = sweeps.over_nprobe(sweeps.Entrant("index", Predictable(), range(1, 9)), 4)
    bracket = sweep.bracket(50, ONE_QUERY)
    assert (bracket.below.nprobe, bracket.above.nprobe) == (2, 3)
    assert bracket.interpolate(400, 100) == pytest.approx(200)
    assert sweep.bracket(60, ONE_QUERY).interpolate(400, 100) == pytest.approx(100)
    assert sweep.bracket(10, ONE_QUERY).above.nprobe == 1
    assert sweep.bracket(81, ONE_QUERY) is None


def test_the_shallowest_second_stage_that_reaches_a_recall_is_timed(module):
    sweeps = module("sweeps")
    entrant = sweeps.Entrant("index", Predictable(), range(1, 9), k_factors=(2, 4, 8))
    assert [(call.nprobe, call.k_factor) for call in sweeps.promising(entrant, 70, ONE_QUERY).values()] == [(4, 4)]


def test_pages_show_the_file_of_cells(module):
    text = "".join(page.read_text() for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")])
    regions = module("summaries").regions(module("cells").read(ROOT / "docs"))
    assert {"ratios", "quality"} <= regions.keys()
    for name, region in regions.items():
        assert f"<!-- begin:{name} -->\n{region}\n<!-- end:{name} -->" in text, "run python -m benchmarks --redraw"
