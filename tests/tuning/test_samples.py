"""Rows that would fool a tuner which took them for queries, and samples of queries that are of little use."""

import faiss
import numpy as np
import pytest
from tuned import UNSEEN, X, clustered, filled, recall, recall_with_ties

from faiss_rslm import auto_index, tune
from faiss_rslm.cli import main

IP = faiss.METRIC_INNER_PRODUCT


@pytest.mark.parametrize(("times", "k"), [(12, 10), (2, 1)])
@pytest.mark.parametrize("noise", [0, 1e-3], ids=["copies", "near copies"])
def test_rows_that_come_again(times, k, noise):
    x = np.repeat(X[:1000], times, axis=0)
    x += noise * np.random.default_rng(0).standard_normal(x.shape, np.float32)
    index = filled("IVF64,Rslm12B+R10", x=x) if noise == 0 else filled("IVF64,Flat", x=x)
    options = tune(index, x, k=k)
    assert recall_with_ties(index, x, k=k) > 0.93
    assert options.recall < 0.99
    assert recall_with_ties(auto_index(x, k=k), x, k=k) > 0.93


def test_half_the_rows_are_zero():
    x = X * (np.arange(len(X)) % 2)[:, None].astype("f4")
    for index in (filled("IVF64,Rslm1G+4G", IP, x), filled("IVF64,SQ8", IP, x)):
        reported = tune(index, x, recall=0.9).recall
        assert recall(index, x) == pytest.approx(reported, abs=0.025)
        assert recall(index, x) > 0.885


@pytest.mark.parametrize("description", ["IVF64,Rslm12B+R8", "IVF64,SQ8"])
def test_ids_that_many_rows_share(description):
    shared, apart = filled(description, ids=np.arange(len(X)) % 7), filled(description)
    tune(shared, X, ids=np.arange(len(X)) % 7)
    tune(apart, X)
    assert np.array_equal(shared.search(UNSEEN, 10)[0], apart.search(UNSEEN, 10)[0])
    assert recall(apart) > 0.935


@pytest.mark.parametrize("first", [1, 12, 300])
def test_an_index_of_a_few_rows_has_a_code_for_many(first):
    x = clustered(8000, 3)
    index = auto_index(x[:first], metric="l2")
    index.add(x[first:])
    assert recall(index, x) > 0.94


@pytest.mark.parametrize("rows", [10_000, 10_001])
@pytest.mark.parametrize("kind", [faiss.SearchParameters, faiss.SearchParametersIVF])
def test_a_selector_that_passes_everything_costs_no_recall(kind, rows):
    x = clustered(rows, 3)
    index = auto_index(x)
    assert (faiss.try_extract_index_ivf(index) is None) == (rows == 10_000)
    assert recall(index, x, params=kind(sel=faiss.IDSelectorAll())) > 0.94


def test_the_command_says_when_rows_stood_in_for_queries(small_exams, capsys):
    np.save("x.npy", X)
    np.save("q.npy", UNSEEN)
    for options, is_said in (([], True), (["--queries", "q.npy"], False)):
        assert main(["build", "x.npy", "out", *options]) == 0
        assert ("queries like the rows" in capsys.readouterr().out) == is_said
