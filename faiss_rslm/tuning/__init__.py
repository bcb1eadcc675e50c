"""Sets the search options of an index by measuring its recall. docs/tuning.md is the guide."""

from __future__ import annotations

from dataclasses import replace

import faiss
from numpy.typing import ArrayLike

from faiss_rslm._metrics import NAMES
from faiss_rslm.tuning.applying import tune_to
from faiss_rslm.tuning.calibrating import core_of
from faiss_rslm.tuning.exam import set_exam
from faiss_rslm.tuning.knobs import normalizes
from faiss_rslm.tuning.outcomes import SearchOptions
from faiss_rslm.tuning.truth import check_goal
from faiss_rslm.vector_files import VectorSource, open_source, with_ids

__all__ = ["SearchOptions", "tune"]


def tune(
    index: faiss.Index,
    x: VectorSource,
    *,
    recall: float = 0.95,
    k: int = 10,
    queries: VectorSource | None = None,
    ids: ArrayLike | None = None,
    progress: bool = True,
) -> SearchOptions:
    """Set `nprobe`, `probe_margin`, `k_factor` and `efSearch` to the fastest that reach a recall. An Rslm index,
    also behind transforms and id maps, gets that `target_recall`, which it then keeps at any k and under any selector.
    All this is saved with the index. No other thread may search it meanwhile.

    Args:
        index: Ours or Faiss's, holding the rows of `x`.
        x: An array or paths, as for `add_in_chunks`. It is read a chunk at a time, for the exact neighbours.
        recall: The share of a query's `k` nearest neighbours that its `k` results should have, on average.
        k: The number of results that you will ask for.
        queries: Typical queries. By default, rows of `x`, whose matches with themselves and their copies do not count.
        ids: Those under which the rows were added, if not their numbers.
        progress: Whether to draw a bar, on a terminal or in a notebook.

    Raises:
        ValueError: No options reach that recall. The message gives the most that any do; the index is as it was.
    """
    check_goal(recall, k)
    if index.metric_type not in NAMES:
        raise ValueError(f"tune takes L2 and inner product, not Faiss's metric {index.metric_type}")
    file = with_ids(open_source(x, index.d, index.metric_type), ids)
    if index.ntotal != len(file):
        raise ValueError(f"{file.name}: has {len(file):,} vectors, but the index holds {index.ntotal:,}")
    if normalizes(index):
        file = replace(file, metric="cosine")
    return tune_to(index, set_exam(file, index.metric_type, k, queries, progress, core_of(index) is not None), recall)
