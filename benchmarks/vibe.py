"""faiss_rslm behind the interface that VIBE and ann-benchmarks ask of an algorithm.

This file needs nothing else in its folder. To enter it there, copy it and add their ``BaseANN`` as a base class.
"""

from __future__ import annotations

from typing import Any

import faiss
import numpy as np
from numpy.typing import NDArray

import faiss_rslm

_METRICS = {"euclidean": "l2", "angular": "cosine", "cosine": "cosine", "normalized": "ip", "ip": "ip"}


class FaissRslm:
    """The index that ``auto_index`` builds for ``recall`` at ``k``, in at most 2d bytes a vector."""

    def __init__(self, metric: str, recall: float = 0.95, k: int = 10) -> None:
        if metric not in _METRICS:
            raise ValueError(f"metric must be one of {', '.join(_METRICS)}, not {metric!r}")
        self._metric, self._recall, self._k = _METRICS[metric], recall, k
        self.name = f"faiss_rslm(recall={recall}, k={k})"
        self.index: Any = None
        self._asked = recall
        self._batch: NDArray[np.int64] = np.empty((0, k), np.int64)

    def fit(self, x: NDArray[Any]) -> None:
        self.fit_ood(x, None)

    def fit_ood(self, x: NDArray[Any], queries: NDArray[Any] | None, neighbors: object = None) -> None:
        """Build with a sample of the queries. Their ``neighbors`` are not needed."""
        self.index = faiss_rslm.auto_index(
            x, recall=self._recall, k=self._k, metric=self._metric, max_bytes=2 * x.shape[1], queries=queries
        )

    def set_query_arguments(self, recall: float) -> None:
        """Ask later queries for ``recall``, from 0.5 to 0.999, at whatever k. A flat index has one speed."""
        lists = faiss.try_extract_index_ivf(self.index)
        if lists is not None:
            faiss_rslm.downcast_index(lists).target_recall = recall
        self._asked = recall

    def query(self, vector: NDArray[Any], k: int) -> NDArray[np.int64]:
        return self.index.search(vector[None], k)[1][0]

    def batch_query(self, queries: NDArray[Any], k: int) -> None:
        self._batch = self.index.search(queries, k)[1]

    def get_batch_results(self) -> NDArray[np.int64]:
        return self._batch

    def __str__(self) -> str:
        return f"{self.name} at {self._asked}"
