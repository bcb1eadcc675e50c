"""What the suites about many lists share."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from typing import Any, TypeVar

import faiss_rslm
from benchmarks.corpus import Corpus
from faiss_rslm.evaluation import contenders, timing
from faiss_rslm.vector_files import Vectors

Result = TypeVar("Result")

POINTS_A_LIST = 40  # Just above the 39 that Faiss asks for.


def core_seconds(call: Callable[[], Result]) -> tuple[float, Result]:
    """Call once on one thread, and return the processor time with the result. Builds are too long to take turns."""
    with timing.faiss_threads(1):
        start = time.process_time()
        result = call()
        return time.process_time() - start, result


def many_lists(corpus: Corpus) -> int:
    """The power of two that leaves about 64 vectors a list."""
    return 1 << round(math.log2(corpus.n / 64))


def training_sample(corpus: Corpus, nlist: int) -> Vectors:
    return contenders.sample(corpus.base, POINTS_A_LIST * nlist)


def trained(factory: str, x: Vectors, metric: int) -> Any:
    index = faiss_rslm.index_factory(x.shape[1], factory, metric)
    index.train(x)
    return index
