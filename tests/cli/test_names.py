"""The commands say what they read, and names from the user's files stay text wherever they are shown."""

import os
import pickle
import re
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from sample_files import IDS, ROWS, X, assert_reads, in_scratch_folder, parquet, refusal, text

from faiss_rslm.cli import main

pytestmark = in_scratch_folder

NAMES = ["a$(touch MARK)", "bob's", 'say "`touch MARK`"!', "two  spaces\\", "-x", "red\x1b[31m\n", "größe: 1", "\udcff"]
QUICK = ["--index", "Rslm4", "--k", "5", "--recall", "0.5"]


def shell(command):
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    result = subprocess.run(["bash", "-c", command], env=os.environ | {"PATH": path}, capture_output=True, check=True)
    assert not Path("MARK").exists()
    return result.stdout


def words(command):
    return [os.fsdecode(word) for word in shell(f"printf '%s\\0' {command}").split(b"\0")[:-1]]


def error(capsys, *arguments):
    assert main(list(arguments)) == 1
    line = capsys.readouterr().err.removesuffix("\n")
    assert line.isprintable()
    return line


@pytest.mark.parametrize("name", NAMES)
def test_the_command_that_converts_a_pickle(name, capsys):
    Path(f"{name}.pkl").write_bytes(pickle.dumps(list(X)))
    shell(error(capsys, "build", f"./{name}.pkl", "out").partition("convert it: ")[2])
    assert_reads("vectors.npy")


def test_that_command_overwrites_no_file():
    np.save("vectors.npy", np.array([*X, None], object)[:-1])
    shell(refusal("vectors.npy", "pickle").partition("convert it: ")[2])
    assert_reads("vectors2.npy")


@pytest.mark.parametrize("name", ["length (cm)", *NAMES[:-1]])
def test_the_column_that_is_suggested(name, capsys):
    parquet(year=[1990] * 100, **dict(zip([name, *"bcdefghijklmnop"], X.T, strict=True)))
    suggested = re.search("vectors with (.*), or with", error(capsys, "build", "x.parquet", "out"))[1]
    assert main(["build", "x.parquet", "Rslm4", "out", *words(suggested)]) == 0
    assert "d=16" in capsys.readouterr().out


def test_an_escape_in_a_header_or_a_folder():
    refusal(text("x.csv", ["n,\x1b[2Ja,b", "1,0.5,1.5", "2,0.5,1.5"]), r"\\033\[2Ja")
    Path("bob's").mkdir()
    text("bob's/\x1b[2J.csv", [])
    refusal("bob's", r"\\x1b\[2J.csv: the file is empty")
    text("bob's/x.npy", [])
    assert words(refusal("bob's", "glob").partition("such as ")[2]) == ["bob's/**/*.csv"]


@pytest.mark.filterwarnings("ignore:Glyph")
@pytest.mark.parametrize("name", ["$\\frac$ <&> $(touch MARK)", "-\x1b[31m'\udcff"])
def test_the_advice_and_the_plot(name, capsys):
    np.savez(f"{name}.npz", **{"-v $x": X})
    assert main(["compare", *QUICK, "--column=-v $x", "--plot", "x.svg", "--", f"{name}.npz"]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert all(map(str.isprintable, lines))
    assert "mathtext" not in ElementTree.tostring(ElementTree.parse("x.svg").getroot(), "unicode")
    assert main(words(next(line for line in lines if "faiss-rslm build" in line))[1:]) == 0


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        (
            "t --ids id --skip-bad-rows",
            "t (2 files), column 'v': 99 rows, d=16; ids from the column 'id'; skipped 1 bad row",
        ),
        ("x.npy", "x.npy: 100 rows, d=16; ids are row numbers; no rows skipped"),
        ("x.npy --ids ids.txt", "x.npy: 100 rows, d=16; ids from the file 'ids.txt'; no rows skipped"),
    ],
)
def test_the_commands_first_say_what_they_read(arguments, expected, capsys):
    parquet("t/a.parquet", id=IDS[:50], v=ROWS[:50])
    parquet("t/b.parquet", id=IDS[50:], v=[None, *ROWS[51:]])
    np.save("x.npy", X)
    text("ids.txt", IDS)
    assert main(["compare", *arguments.split(), *QUICK]) == 0
    assert capsys.readouterr().out.splitlines()[0] == f"read {expected}"
    assert main(["build", *arguments.split(), "Rslm4", "out"]) == 0
    assert capsys.readouterr().err.splitlines()[0] == f"faiss-rslm: note: read {expected}"
