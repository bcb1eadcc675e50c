"""Each example runs, and prints what it sets out to show."""

import runpy
from pathlib import Path

import pytest

import faiss_rslm

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture
def run(capsys):
    def run_example(name):
        runpy.run_path(str(EXAMPLES / name), run_name="__main__")
        return dict(line.split(": ", 1) for line in capsys.readouterr().out.splitlines())

    yield run_example
    faiss_rslm.unregister()


def test_switch_pipeline(run):
    before, after = (line.replace(",", "").split(" bytes ") for line in run("switch_pipeline.py").values())
    assert before[1] == after[1] == "finds [1000000 1000001 1000002]"
    assert int(after[0]) < 0.4 * int(before[0])


def test_compare_recall(run):
    recall = {codec: float(line.split()[-1]) for codec, line in run("compare_recall.py").items()}
    assert 60 < recall["Rslm1G"] < recall["Rslm2G"] < recall["Rslm4Lite"]
    assert recall["Rslm2G"] > recall["PQ128x4fsr"]


def test_save_and_load(run):
    lines = run("save_and_load.py")
    assert lines["built"] == lines["loaded"] == lines["mapped"]
    assert "wrong checksum" in lines["refused"]


def test_two_stage(run):
    shallow, middle, deep = (float(line.split()[-1]) for line in run("two_stage.py").values())
    assert shallow < middle < deep
    assert deep > 90
