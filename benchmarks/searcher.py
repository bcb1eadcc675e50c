"""One interface over every library's index."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import faiss
import numpy as np
from numpy.typing import NDArray

from faiss_rslm.evaluation import timing
from faiss_rslm.evaluation.data import Ids
from faiss_rslm.neighbors.recall import are_found
from faiss_rslm.vector_files import Vectors

BATCH, SINGLE = "batch", "one by one"


@dataclass(frozen=True)
class Call:
    """The settings of a search. An index ignores those that it lacks.

    ``effort`` is the lists to probe, a graph's breadth, or the recall to ask of an index that sets its own.
    """

    effort: Any = 1
    k: int = 10
    k_factor: float | None = None
    selector: Any = None


class Searcher(ABC):
    """An index that is ready to search, with what is known of its bytes a vector and its build's processor time."""

    total_bytes: float | None = None
    build_seconds: float | None = None

    @abstractmethod
    def batch(self, queries: Vectors, call: Call) -> Ids:
        """Search all queries in one call of the library, and return the ids."""

    @abstractmethod
    def one_by_one(self, queries: Vectors, call: Call) -> None:
        """Search with one call of the library for each query."""

    def job(self, queries: Vectors, call: Call, mode: str = SINGLE, longest_turn: float = math.inf) -> timing.Job:
        search = self.batch if mode == BATCH else self.one_by_one
        return timing.Job(lambda count: search(queries[:count], call), len(queries), longest_turn)


def recall_of(found: Ids, truth: Ids) -> float:
    """Recall@k in percent, where ``found`` has k results a query. ``truth`` may have more queries, and be deeper."""
    return round(100 * float(are_found(truth[: len(found), : found.shape[1]], found).mean()), 4)


def selector_of(passes: NDArray[np.bool_]) -> Any:
    untyped: Any = faiss  # Its type stubs lack this form, which keeps the array alive.
    return untyped.IDSelectorBitmap(np.packbits(passes, bitorder="little"))
