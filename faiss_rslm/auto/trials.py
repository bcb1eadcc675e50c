"""Measures what lists and codes would lose on a whole set, by encoding only the neighbours of some queries.

A random sample would flatter a code, as its vectors lie further apart than those of the set. So each query brings its
true neighbours: all of the nearest, and then ever fewer, of which each stands for those that it skips.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from faiss_rslm._arrays import Vectors
from faiss_rslm.container.lists import list_sizes
from faiss_rslm.neighbors.nearest import pair_costs
from faiss_rslm.neighbors.recall import are_found
from faiss_rslm.tuning.truth import Truth, Wish
from faiss_rslm.tuning.tuner import K_FACTORS
from faiss_rslm.vector_files import VectorFile

Floats = NDArray[np.float64]

_PAIRS = 20_000
_FEWEST_QUERIES = 8
_DEEPEST_FACTOR = 48
_MOST_PROBES = 4096
# About how many times fewer lists a query needs if it may stop early. A trial's few vectors cannot tell.
_EARLY_STOP_GAIN, _GAIN_IF_SPILLED = 1.25, 0.15


def _ranks(k: int, depth: int) -> NDArray[np.int64]:
    """Every rank up to 2k, or 10, and then steps that grow with the rank."""
    dense = max(2 * k, 10)
    steps = math.ceil(dense * math.log(max(depth / dense, 1)))
    return np.unique(
        np.r_[np.arange(min(dense, depth)), np.geomspace(dense, max(depth, dense), steps, False)].astype(int)
    )


def trial_size(k: int) -> Wish:
    """How many queries a trial takes, and how many neighbours of each."""
    depth = max(k, 5) * _DEEPEST_FACTOR
    return Wish(depth, max(_FEWEST_QUERIES, _PAIRS // len(_ranks(k, depth))))


@dataclass(frozen=True)
class CodeRecall:
    """Of one codec: alone, and as a first stage at each `k_factor`, were the second exact."""

    alone: float
    nominated: dict[float, float]


@dataclass(frozen=True)
class Routing:
    """Against the number of lists probed: the share of the neighbours in them, and the codes that they hold."""

    lists: Floats
    recall: Floats
    scanned: Floats

    @classmethod
    def without_lists(cls, n: int) -> Routing:
        return cls(np.zeros(1), np.ones(1), np.full(1, float(n)))


class Trial:
    def __init__(self, file: VectorFile, truth: Truth, k: int, metric: int) -> None:
        counts = (truth.rows[:, : truth.k] >= 0).sum(axis=1)  # fewer for a query that has copies, in a small set
        depth = np.sort(counts)[len(counts) // 2]
        costs, rows, self._queries = (
            truth.costs[counts >= depth, :depth],
            truth.rows[counts >= depth, :depth],
            truth.queries[counts >= depth],
        )
        self._k, self._n, self._metric = min(k, depth), len(file), metric
        ranks = _ranks(k, rows.shape[1])
        self._weights = np.diff(ranks, append=rows.shape[1])
        self._is_whole = depth < trial_size(k).k
        last = costs[:, self._k - 1 : self._k]
        self._right = costs[:, ranks] <= last + 1e-6 * np.abs(last)
        numbers, places = np.unique(rows[:, ranks], return_inverse=True)
        self._vectors, self._places = file.take(numbers), places.reshape(len(rows), -1)

    def noise(self, recall: float) -> float:
        """About the standard error of a measured `recall`."""
        return math.sqrt(recall * (1 - recall) / (len(self._queries) * self._k))

    def code_recall(self, index: Any) -> CodeRecall:
        """For the codes of a trained `index`."""
        decoded = np.concatenate(
            [
                index.sa_decode(index.sa_encode(part))
                for part in np.array_split(self._vectors, 1 + self._vectors.size // (1 << 22))
            ]
        )
        asking = np.repeat(np.arange(len(self._queries)), len(self._weights))
        costs = pair_costs(self._queries, asking, decoded, self._places.ravel(), self._metric)
        order = np.argsort(costs.reshape(self._places.shape), axis=1, kind="stable")
        weights, right = self._weights[order], np.take_along_axis(self._right, order, axis=1)
        ahead = np.cumsum(weights, axis=1) - weights

        def among(count: float) -> float:
            found = (right * np.clip(int(count) - ahead, 0, weights)).sum(axis=1)
            return float(np.minimum(found, self._k).mean() / self._k)

        # Near the end of the neighbours that were kept, the rivals beyond it would be missed.
        factors = [factor for factor in K_FACTORS if self._is_whole or 3 * factor * self._k <= self._weights.sum()]
        return CodeRecall(among(self._k), {factor: among(self._k * factor) for factor in factors})

    def routing(self, index: Any, sample: Vectors) -> Routing:
        """For the lists of a trained, empty IVF `index`, which gets the true neighbours. `sample` tells their sizes."""
        wanted, places = np.unique(self._places[:, : self._k], return_inverse=True)
        index.add(sample)
        sizes = list_sizes(index.invlists) * self._n / len(sample)
        index.reset()
        index.add(self._vectors[wanted])
        probed = index.quantizer.search(self._queries, min(index.nlist, _MOST_PROBES))[1]
        scanned = np.cumsum(sizes[probed].mean(axis=0)) * (1 + index.spill)

        lists, recalls = [0], [0.0]
        while lists[-1] < len(scanned) and recalls[-1] < 1:
            index.nprobe = min(2 * lists[-1] or 1, len(scanned))
            found = index.search(self._queries, len(wanted))[1]
            right = places.reshape(len(found), -1)
            recalls.append(float(are_found(right, found).mean()))
            lists.append(index.nprobe)
        # Between two counts of lists, the share that is missed falls as a power of the count.
        each = np.arange(1, len(scanned) + 1)
        missed = np.log(np.maximum(1 - np.array(recalls[1:]), 0.5 / places.size))
        recall = 1 - np.exp(np.interp(np.log(each), np.log(lists[1:]), missed))
        gain = _EARLY_STOP_GAIN + _GAIN_IF_SPILLED * index.spill
        everything = self._n * (1 + index.spill)
        return Routing(np.r_[each / gain, index.nlist], np.r_[recall, 1], np.r_[scanned / gain, everything])
