"""Import: the choice of an extension, the check of Faiss's ABI, and the package's metadata."""

import ctypes
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import faiss
import pytest
from packaging.requirements import Requirement

import faiss_rslm
from faiss_rslm import _loader
from faiss_rslm._abi import fields, virtuals

ROOT = Path(__file__).parents[2]
SUPPORTED = _loader.supported_versions()
FOLDERS = _loader.extensions()
EXTENSION = ctypes.CDLL(_loader.native._native.__file__)


def run_python(code, cwd, **environment):
    environment = {**os.environ, **environment}
    return subprocess.run(
        [sys.executable, "-c", code], cwd=cwd, env=environment, capture_output=True, text=True, check=False
    )


def import_error(prelude, cwd):
    """The message with which import fails after `prelude`. A crash would end the process by a signal."""
    result = run_python(f"import faiss\n{prelude}\nimport faiss_rslm", cwd)
    assert result.returncode == 1, result.stderr
    last_line = result.stderr.splitlines()[-1]
    assert last_line.startswith(f"ImportError: faiss_rslm works with faiss-cpu {', '.join(SUPPORTED)}")
    return last_line


def test_import_is_silent(tmp_path):
    result = run_python("import faiss_rslm", tmp_path, PYTHONWARNINGS="error::UserWarning")
    assert (result.returncode, result.stdout, result.stderr) == (0, "", "")


@pytest.mark.parametrize("version", ["1.13.2", "1.14.1", "1.17.0", "1.16.1.dev0"])
def test_an_unknown_release_is_refused(version, tmp_path):
    assert f"not {version}" in import_error(f"faiss.__version__ = {version!r}", tmp_path)


@pytest.mark.parametrize(
    "version", [version for version in SUPPORTED if FOLDERS[version] != FOLDERS[faiss.__version__]]
)
def test_a_library_that_passes_for_another_release_is_refused(version, tmp_path):
    message = import_error(f"faiss.__version__ = {version!r}", tmp_path)
    assert f"calls itself {version}, but differs" in message


def test_a_moved_field_is_refused(tmp_path):
    swap = "p = faiss.SearchParametersIVF; p.nprobe, p.max_codes = p.max_codes, p.nprobe"
    assert "SearchParametersIVF.nprobe is at byte 24, not 16" in import_error(swap, tmp_path)


def test_a_field_of_another_kind_is_noticed(monkeypatch):
    monkeypatch.setattr(faiss.InvertedListScanner, "sel", faiss.InvertedListScanner.list_no)
    assert list(fields.differences(_loader.native)) == ["InvertedListScanner.sel is not a pointer"]


def test_a_renamed_field_is_noticed(monkeypatch):
    monkeypatch.setattr(faiss.InvertedLists, "iterates", faiss.InvertedLists.use_iterator, raising=False)
    monkeypatch.delattr(faiss.InvertedLists, "use_iterator")
    expected = ["InvertedLists has no field use_iterator"]
    if not _loader.native.built_from_faiss_headers():
        expected.append("InvertedLists has a new field iterates")
    assert list(fields.differences(_loader.native)) == expected


def test_virtual_functions_are_read_in_order():
    table = virtuals.read_table(EXTENSION, "faiss_rslm", "BlockedInvertedLists")
    assert table[0].signature == "the destructor"
    assert table[2] == ("ModelledLists", "list_size(unsigned long) const")
    assert table[-1] == ("BlockedInvertedLists", "reset()")
    assert virtuals.read_table(EXTENSION, "faiss", "NoSuchClass") is None


def test_virtual_functions_in_another_order_are_noticed(monkeypatch):
    read_table = virtuals.read_table

    def with_two_swapped(library, namespace, name):
        table = read_table(library, namespace, name)
        if name == "ArrayInvertedLists":
            table[3], table[4] = table[4], table[3]
        return table

    monkeypatch.setattr(virtuals, "read_table", with_two_swapped)
    (difference,) = virtuals.differences(EXTENSION)
    assert re.fullmatch(r"virtual slot 3 of ArrayInvertedLists is get_ids\(.*, not get_codes\(.*", difference)


def test_a_checkout_without_an_extension_uses_the_installed_one(tmp_path):
    shutil.copytree(ROOT / "faiss_rslm", tmp_path / "faiss_rslm", ignore=shutil.ignore_patterns("_native"))
    code = "import faiss_rslm; print(faiss_rslm.__file__, faiss_rslm.RslmCodec(100, 'Rslm2G').code_size)"
    result = run_python(f"import sys; sys.path.insert(0, '.'); {code}", tmp_path)
    assert result.stdout.split() == [str(tmp_path / "faiss_rslm/__init__.py"), "29"], result.stderr

    hide = "[p for p in sys.path if not glob.glob(p + '/faiss_rslm/_native')]"
    result = run_python(f"import faiss, glob, sys; sys.path = ['.'] + {hide}; {code}", tmp_path)
    assert "has no compiled extension: run `pip install .`" in result.stderr


def test_the_build_files_agree_on_versions():
    project, cmake = (ROOT / "pyproject.toml").read_text(), (ROOT / "CMakeLists.txt").read_text()
    assert f'version = "{faiss_rslm.__version__}"' in project
    assert f"VERSION {faiss_rslm.__version__} " in cmake

    built = re.search(r'RSLM_FAISS_VERSIONS "(.*?)"', cmake)[1].split(";")
    admitted = Requirement(re.search(r'"(faiss-cpu.*?)"', project)[1]).specifier
    neighbours = {"1.13.2", "1.14.0", "1.14.1"}
    for major, minor, patch in (map(int, version.split(".")) for version in built):
        neighbours |= {f"{major}.{minor}.{patch + 1}", f"{major}.{minor + 1}.0"}
    assert set(admitted.filter({*built, *neighbours})) == set(built)
    assert set(_loader._SAME_CLASSES) < set(built)
    assert f"| faiss-cpu | {', '.join(built)} |" in (ROOT / "docs/installation.md").read_text()


def test_type_checkers_see_our_types_and_those_of_faiss(tmp_path):
    (tmp_path / "use.py").write_text(
        "import faiss, faiss_rslm\n"
        "index = faiss_rslm.IndexIVFRslm(faiss.IndexFlatL2(8), 8, 4, 'Rslm2G')\n"
        "reveal_type(index.codec)\n"
        "reveal_type(index.nprobe)\n"
        "faiss_rslm.RslmCodec('Rslm2G', 8)\n"
    )
    mypy = [sys.executable, "-m", "mypy", "--follow-imports=silent", "use.py"]
    report = subprocess.run(mypy, cwd=tmp_path, capture_output=True, text=True, check=False).stdout
    assert re.findall(r'Revealed type is "(?:builtins\.)?(\w+)"', report) == ["str", "int"], report
    assert re.findall(r"use.py:(\d+): error", report) == ["5", "5"], report
