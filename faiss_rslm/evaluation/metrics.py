"""The recall metrics of Lenhardt et al. (arXiv:2608.30384), with 95% intervals."""

from __future__ import annotations

from dataclasses import dataclass

import faiss
import numpy as np
from numpy.typing import NDArray

from faiss_rslm._arrays import Ids
from faiss_rslm.evaluation.data import TRUE_NEIGHBORS, Dataset
from faiss_rslm.neighbors.recall import are_found

PerQuery = NDArray[np.float64]

_RESAMPLES = 2000


@dataclass(frozen=True)
class Estimate:
    """A mean over queries, in percent, and its 95% interval."""

    mean: float
    low: float
    high: float

    def __str__(self) -> str:
        return f"{self.mean:.1f} ±{max(self.high - self.mean, self.mean - self.low):.1f}"


def estimate(per_query: PerQuery) -> Estimate:
    """Average fractions over queries. The interval is a seeded bootstrap, so it stays within 0 to 100."""
    # Recall takes few distinct values, so a resample is just a count of each.
    values, counts = np.unique(per_query, return_counts=True)
    means = np.random.default_rng(0).multinomial(len(per_query), counts / len(per_query), _RESAMPLES) @ values
    means /= len(per_query)
    low, high = 100 * np.quantile(means, [0.025, 0.975])
    return Estimate(100 * float(per_query.mean()), float(low), float(high))


def recall(found: Ids, truth: Ids, at: int, of: int = TRUE_NEIGHBORS) -> PerQuery:
    """Recall@``of``@``at``: the share of each query's ``of`` true neighbours that are in its first ``at`` results."""
    return np.asarray(are_found(truth[:, :of], found[:, :at]).mean(axis=1))


def tolerant_recall(found: Ids, dataset: Dataset, tolerance: float = 0.01, k: int = TRUE_NEIGHBORS) -> PerQuery:
    """Recall@k@k that forgives near ties.

    A missed neighbour counts as found if another of the first ``k`` results stands in for it: one whose exact inner
    product or Euclidean distance is within ``tolerance`` of the neighbour's. A result stands in at most once.
    """
    found, truth = found[:, :k], dataset.truth[:, :k]
    found_costs, true_costs = dataset.costs(found), dataset.costs(truth)
    if dataset.metric == faiss.METRIC_L2:
        found_costs, true_costs = np.sqrt(found_costs), np.sqrt(true_costs)
    limits = true_costs + tolerance * np.abs(true_costs)
    hits, right = are_found(truth, found), are_found(found, truth)

    counts = hits.sum(axis=1)
    for query in range(len(found)):
        spares = np.sort(found_costs[query, ~right[query]])
        used = 0
        # Giving the tightest limit the best spare that is left makes the largest number of pairs.
        for limit in np.sort(limits[query, ~hits[query]]):
            if used < len(spares) and spares[used] <= limit:
                used += 1
        counts[query] += used
    return np.asarray(counts / truth.shape[1])


def all_recalls(top30: Ids, top40: Ids, dataset: Dataset) -> dict[str, Estimate]:
    """The four metrics by name. There are two result lists, because a two-stage index rescores more at a larger k."""
    return {
        "recall@20@20": estimate(recall(top30, dataset.truth, 20)),
        "recall@20@30": estimate(recall(top30, dataset.truth, 30)),
        "recall@20@40": estimate(recall(top40, dataset.truth, 40)),
        "tolerant@20": estimate(tolerant_recall(top30, dataset)),
    }


def recalls_at(found: Ids, dataset: Dataset) -> dict[str, Estimate]:
    """The strict and the tolerant recall of as many neighbours as there are results."""
    k = found.shape[1]
    return {
        f"recall@{k}@{k}": estimate(recall(found, dataset.truth, k, k)),
        f"tolerant@{k}": estimate(tolerant_recall(found, dataset, k=k)),
    }
