"""The code in the README and on the API page runs, and the manual's links lead somewhere."""

import re
import runpy
from pathlib import Path

import faiss
import numpy as np
import pytest
from tuned import clustered

import faiss_rslm

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def snippets(page):
    return re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


@pytest.fixture
def run(tmp_path, monkeypatch):
    def run_snippet(code, **names):
        Path("snippet.py").write_text(code)
        return runpy.run_path("snippet.py", names)

    monkeypatch.chdir(tmp_path)
    yield run_snippet
    faiss_rslm.unregister()


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading).lower().replace(" ", "-") for heading in headings}


def test_readme_example(run):
    (example,) = snippets("README.md")
    names = run(example)
    assert names["I"][:, 0].tolist() == [0, 1, 2, 3, 4]
    assert f"{names['index'].code_size} bytes a code" in example


def test_api_examples(run):
    x = np.random.default_rng(0).standard_normal((2000, 64), np.float32)
    given = {"faiss": faiss, "faiss_rslm": faiss_rslm, "np": np, "d": 64, "x": x, "centroids": x[-8:], "queries": x[:3]}
    two_stages, rescoring = snippets("docs/api.md")
    assert run(two_stages, **given)["I"][:, 0].tolist() == [0, 1, 2]

    names = run(rescoring, **given)
    exact = x[names["hits"][0]] @ x[0]
    assert names["best"][0] == 0
    assert np.abs(names["better"] - exact).mean() < 0.5 * np.abs(names["scores"][0] - exact).mean()


def test_tuning_and_migrating_examples(run):
    x = np.random.default_rng(0).standard_normal((700, 8), np.float32)
    given = {"faiss": faiss, "faiss_rslm": faiss_rslm, "d": 8, "x": x, "queries": x[:3]}
    choosing, filtering, tuning = snippets("docs/tuning.md")
    chosen = run(choosing, **given)
    assert chosen["I"][:, 0].tolist() == [0, 1, 2]
    found = run(filtering, index=chosen["index"], **given)["I"]
    assert found[:, 0].tolist() == [0, 1, 2] and 0 <= found.min() and found.max() < 100
    assert run(tuning, **given)["options"].recall >= 0.9

    old = faiss.IndexFlatL2(8)
    old.add(x)
    faiss.write_index(old, "old.index")
    assert run(snippets("docs/migrating.md")[0], **given)["index"].ntotal == len(x)


def test_service_example(run, small_exams):
    x, ids = clustered(36_000, 1, 16), np.arange(36_000)
    batches = [(x[at : at + 12_000], ids[at : at + 12_000], ids[at - 500 : at]) for at in (12_000, 24_000)]
    given = {"faiss": faiss, "faiss_rslm": faiss_rslm, "x": x[:12_000], "ids": ids[:12_000], "batches": batches}
    names = run(*snippets("docs/service.md"), queries=x[:1000], **given)
    answers, saved = np.array(list(names["answers"])), faiss_rslm.read_index("service.index")
    assert (answers[:, 0] == ids[:1000]).mean() > 0.98 and 0 <= answers.min() and answers.max() < 1000
    assert saved.ntotal == 35_000 and saved._arrivals < 24_000


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for file, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"
