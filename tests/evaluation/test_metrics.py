"""Recall, its intervals and the ground truth, on cases small enough to work out by hand."""

import faiss
import numpy as np
import pytest

from faiss_rslm.evaluation import data, metrics, timing


def on_a_line(values, query, metric):
    """A one-query data set of one-dimensional vectors, whose first two are the true neighbours."""
    base, queries = np.float32(values)[:, None], np.float32([[query]])
    return data.Dataset("line", base, queries, metric, np.array([[0, 1]]))


def test_recall_counts_true_neighbours_within_the_cutoff():
    truth = np.arange(25)[None]
    found = np.concatenate([np.arange(10), np.arange(100, 110), np.arange(10, 15), np.full(5, -1), np.arange(15, 25)])
    assert [metrics.recall(found[None], truth, at).item() for at in (20, 30, 40)] == [0.5, 0.75, 1.0]


def test_recall_counts_a_repeated_result_once():
    assert metrics.recall(np.zeros((1, 30), np.int64), np.arange(20)[None], 30).item() == 0.05


@pytest.mark.parametrize(
    ("values", "query", "metric"),
    [
        ([100, 99.9, 99.5, 99.4, 90], 1, faiss.METRIC_INNER_PRODUCT),
        ([-100, -100.1, -100.5, -100.6, -110], 1, faiss.METRIC_INNER_PRODUCT),
        ([100, 100.1, 100.8, 100.9, 110], 0, faiss.METRIC_L2),
    ],
)
@pytest.mark.parametrize(
    ("found", "expected"),
    [([1, 0], 1), ([0, 2], 1), ([3, 2], 1), ([0, 4], 0.5), ([2, 4], 0.5), ([1, -1], 0.5), ([4, -1], 0)],
)
def test_tolerant_recall_forgives_each_near_tie_once(values, query, metric, found, expected):
    assert metrics.tolerant_recall(np.array([found]), on_a_line(values, query, metric), k=2).item() == expected


def test_interval_agrees_with_the_normal_approximation():
    per_query = np.random.default_rng(0).binomial(20, 0.7, size=500) / 20
    result = metrics.estimate(per_query)
    half_width = 196 * per_query.std() / np.sqrt(500)
    assert result.mean == pytest.approx(100 * per_query.mean())
    assert result.high - result.mean == pytest.approx(half_width, rel=0.1)
    assert result.mean - result.low == pytest.approx(half_width, rel=0.1)
    assert result == metrics.estimate(per_query)


def test_interval_stays_within_0_and_100():
    assert metrics.estimate(np.ones(10)) == metrics.Estimate(100, 100, 100)
    assert metrics.estimate(np.array([0.0] + [1.0] * 49)).high == 100


@pytest.mark.parametrize(("metric", "shift"), [("ip", 0), ("l2", 0), ("l2", 100)])
def test_ground_truth_matches_float64(metric, shift):
    x = (np.random.default_rng(0).standard_normal((2040, 32)) + shift).astype(np.float32)
    base, queries = x[40:].astype(np.float64), x[:40].astype(np.float64)
    costs = -queries @ base.T if metric == "ip" else ((queries[:, None] - base) ** 2).sum(axis=2)
    truth = data.ground_truth(x[40:], x[:40], data.METRICS[metric])
    np.testing.assert_allclose(np.take_along_axis(costs, truth, axis=1), np.sort(costs, axis=1)[:, :20], rtol=1e-6)


def test_held_out_queries_leave_the_base():
    base, queries = data.hold_out(np.arange(100, dtype=np.float32)[:, None], 10)
    assert len(queries) == 10
    assert sorted([*base.ravel(), *queries.ravel()]) == list(range(100))


def test_timing_interleaves_jobs_and_cuts_slow_ones_short(monkeypatch):
    now, calls = [0.0], []
    monkeypatch.setattr(timing.time, "perf_counter", lambda: now[0])

    def job(name, seconds_an_item):
        def run(count):
            now[0] += count * seconds_an_item
            calls.append((name, count, faiss.omp_get_max_threads()))

        return timing.Job(run, 500)

    threads = faiss.omp_get_max_threads()
    rates = timing.rates({"fast": job("fast", 1e-4), "slow": job("slow", 1.0)}, rounds=3)
    assert rates == pytest.approx({"fast": 1e4, "slow": 1.0})
    assert calls[-6:] == [("fast", 500, 1), ("slow", timing.FEWEST_ITEMS, 1)] * 3
    assert faiss.omp_get_max_threads() == threads
