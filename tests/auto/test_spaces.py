"""`auto_index` under inner product, with uneven lengths and queries that are unlike the rows."""

import faiss
import numpy as np
import pytest
from features import work_of
from tuned import recall

from faiss_rslm import _warping, auto_index
from faiss_rslm.cli import main
from faiss_rslm.files import read_index

D = 64
RANDOM = np.random.default_rng(0)
X = ((RANDOM.standard_normal((12_000, D)) + 1) * RANDOM.uniform(0.7, 1.3, (12_000, 1))).astype("f4")
# They vary in a few directions, to which the rows give no weight.
SAMPLE, UNSEEN = np.split(
    (RANDOM.standard_normal((1500, D)) * np.where(np.arange(D) < 6, 1, 0.05)).astype("f4"), [1000]
)


@pytest.fixture(scope="module")
def shaped():
    return auto_index(X, metric="ip", queries=SAMPLE)


def test_a_sample_shapes_the_index_where_that_pays(shaped):
    assert shaped.by_distance and len(_warping.held_by(shaped).stretches) >= 6
    assert recall(shaped, X, UNSEEN) > 0.94
    unshaped = auto_index(X, metric="ip", queries=SAMPLE[:90])
    assert 3 * work_of(shaped, UNSEEN)[1] < work_of(unshaped, UNSEEN)[1]


def test_the_command_does_the_same(shaped, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("x.npy", X)
    np.save("q.npy", SAMPLE)
    assert main(["build", "x.npy", "out", "--metric", "ip", "--queries", "q.npy"]) == 0
    assert np.array_equal(read_index("out").search(UNSEEN, 10)[1], shaped.search(UNSEEN, 10)[1])


def test_queries_like_the_rows_shape_nothing():
    x = RANDOM.standard_normal((12_500, 16), np.float32)
    faiss.normalize_L2(x)
    assert not len(_warping.held_by(auto_index(x[500:], queries=x[:500])).stretches)


@pytest.mark.parametrize(
    "sample", [SAMPLE[:3], np.repeat(SAMPLE[:1], 500, axis=0), np.zeros((500, D), "f4")], ids=["few", "alike", "zero"]
)
def test_a_poor_sample_is_no_worse_than_none(sample):
    assert recall(auto_index(X[500:], metric="ip", queries=sample), X[500:], X[:500]) > 0.935


@pytest.mark.parametrize(
    ("sample", "message"),
    [(SAMPLE[:, :9], "queries: has 9 dimensions"), (np.vstack([SAMPLE, np.full((1, D), np.nan)]), "queries.*1,?000")],
)
def test_a_wrong_sample_is_refused(sample, message):
    with pytest.raises(ValueError, match=message):
        auto_index(X, metric="ip", queries=sample)
