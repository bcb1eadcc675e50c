"""From vectors to a tuned index, by a factory string that is given or chosen."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from numpy.typing import ArrayLike

from faiss_rslm.auto import designs
from faiss_rslm.auto.filling import adopt_centroids, behind, fill
from faiss_rslm.auto.outgrowing import note_fitted
from faiss_rslm.auto.planning import Planner
from faiss_rslm.auto.request import DEFAULT_RECALL, Request, faiss_metric, front_of, under_metric
from faiss_rslm.factory import index_factory
from faiss_rslm.indexes import IndexIVFRslm
from faiss_rslm.tuning.applying import tune_to
from faiss_rslm.tuning.calibrating import core_of
from faiss_rslm.tuning.exam import set_exam
from faiss_rslm.tuning.knobs import normalizes
from faiss_rslm.tuning.outcomes import OutOfReach, SearchOptions
from faiss_rslm.vector_files import VectorFile, VectorSource, as_file, with_ids

# Takes an empty index, and returns one with the rows of the file.
Filler = Callable[[Any], Any]


@dataclass(frozen=True)
class Built:
    """An index of the rows of a file as they are read, and so without any transforms that must go in front."""

    index: Any
    description: str
    options: SearchOptions | None


def build_chosen(file: VectorFile, request: Request, filler: Filler, train_size: int | None = None) -> Built:
    planner = Planner(file, request, train_size)
    while True:
        design = planner.choose()
        try:
            index = filler(planner.trained(design))
            max_bytes, core = request.max_bytes or math.inf, core_of(index)
            options = tune_to(index, planner.exam, request.recall, links=designs.link_trial(design, max_bytes))
            if isinstance(core, IndexIVFRslm):
                note_fitted(core, max_bytes)
                design = replace(design, links=core.links)
            return Built(index, design.description, options)
        except OutOfReach as error:
            index = None
            planner.record_failure(design, error.best)


def create(file: VectorFile, description: str) -> tuple[Any, bool]:
    """The empty index, and whether it took the centroids of the index that `file` comes from."""
    index = index_factory(file.d, description, faiss_metric(file))
    return index, adopt_centroids(index, file)


def tune_built(index: Any, file: VectorFile, request: Request, may_settle: bool) -> SearchOptions:
    rows = replace(file, metric="cosine") if normalizes(index) else file
    exam = set_exam(rows, index.metric_type, request.k, request.queries, request.progress, core_of(index) is not None)
    return tune_to(index, exam, request.recall, may_settle)


def auto_index(
    x: VectorSource,
    *,
    recall: float = DEFAULT_RECALL,
    k: int = 10,
    metric: str | int | None = None,
    max_bytes: float | None = None,
    ids: ArrayLike | None = None,
    queries: VectorSource | None = None,
    progress: bool = True,
) -> Any:
    """Choose the fastest index that reaches a recall on `x`, and return it filled and tuned.

    Args:
        x: An array or paths, as for `add_in_chunks`. It need not fit in memory, but the index must.
        recall: The share of a query's `k` nearest neighbours that its `k` results should have, on average.
        k: The number of results that you will ask for.
        metric: "l2", "ip", "cosine" or Faiss's number. By default the file's own; or else "ip" for unit vectors and
            "l2" for others. Under "cosine" the index scales every vector and query to unit length.
        max_bytes: The most memory a vector, with its id and its share of the centroids.
        ids: One for each row. By default any that `x` has, or else the row numbers.
        queries: Typical queries, if they are unlike the rows of `x`. Under inner product they may also shape the index.
        progress: Whether to draw bars, on a terminal or in a notebook.

    Raises:
        ValueError: `max_bytes` is too little. The message gives the recall that it allows, and the memory needed.
    """
    request = Request(recall, k, max_bytes, queries, progress)
    file = under_metric(with_ids(as_file(x), ids), metric)
    built = build_chosen(file, request, partial(fill, file=file, progress=progress))
    return behind(front_of(file), built.index)
