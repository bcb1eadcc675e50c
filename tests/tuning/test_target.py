"""An index that was tuned once, for 95% at k=10, keeps that at any k and under any selector."""

import faiss
import numpy as np
import pytest
from tuned import clustered, filled, recall

import faiss_rslm
from faiss_rslm.cli import main

X, QUERIES = clustered(60_000, 1, 32), clustered(1000, 2, 32)


@pytest.fixture(scope="module", params=["chosen", "IVF256,Rslm16B+R8_spill_links8", "IVF128,Rslm2G+4G"])
def index(request):
    if request.param == "chosen":
        tuned = faiss_rslm.auto_index(X, metric="ip")
    else:
        faiss_rslm.tune(tuned := filled(request.param, x=X), X)
    return faiss_rslm.deserialize_index(faiss_rslm.serialize_index(tuned))


def under(index, passes, wrap=lambda selector: selector):
    ids = np.flatnonzero(passes)
    params = faiss.SearchParameters(sel=wrap(faiss.IDSelectorBatch(ids)))
    k = min(10, len(ids))
    assert (index.search(QUERIES[:50], 10, params=params)[1] >= 0).sum() == 50 * k
    return recall(index, X[ids], QUERIES[:400], k, ids, params)


@pytest.mark.parametrize("k", [1, 3, 10, 30, 100, 1000, 3000])
def test_any_k(index, k):
    assert 0.935 < recall(index, X, QUERIES[: 100_000 // max(k, 100)], k) < 0.99


@pytest.mark.parametrize("share", [0.5, 0.1, 0.01, 0.001, 0.0001])
def test_random_filters(index, share):
    passes = np.random.default_rng(5).random(len(X)) < share
    assert under(index, passes) > 0.935
    assert under(index, passes, faiss_rslm.IDSelectorCached) > 0.935


def test_topic_filters(index):
    topics = faiss.knn(X, X[:20], 1)[1].ravel()
    for topic in (0, 1):
        assert under(index, topics == topic) > 0.92
        assert under(index, topics == topic, faiss_rslm.IDSelectorCached) > 0.92


@pytest.mark.parametrize("asked", [0.8, 0.9, 0.97])
def test_a_call_names_another_recall(index, asked):
    params = faiss_rslm.IVFRslmSearchParameters(target_recall=asked)
    assert recall(index, X, QUERIES, params=params) == pytest.approx(asked + 0.005, abs=0.02)


def test_info_shows_what_the_codes_allow(tmp_path, capsys):
    index = filled("IVF64,Rslm4G", x=X[:5000])
    faiss_rslm.tune(index, X[:5000], recall=0.8)
    faiss_rslm.write_index(index, tmp_path / "a.index")
    assert main(["info", str(tmp_path / "a.index")]) == 0
    printed = capsys.readouterr().out
    assert "target_recall=0.8;" in printed
    index.nprobe, index.probe_margin = 64, np.inf
    allowed = float(printed.partition("recall@10 of about ")[2].partition("%")[0]) / 100
    assert allowed == pytest.approx(recall(index, X[:5000], QUERIES), abs=0.02)


def test_unusual_queries_get_the_same_results_from_a_mapped_file(index, tmp_path):
    faiss_rslm.write_index(index, tmp_path / "a.index")
    mapped, queries = faiss_rslm.read_index(tmp_path / "a.index", faiss.IO_FLAG_MMAP), QUERIES + QUERIES[::-1] / 2
    assert (mapped.search(queries, 10)[1] == index.search(queries, 10)[1]).mean() > 0.999
