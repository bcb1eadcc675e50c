"""Whether the lists of an index still suit what it holds. It takes one look at their sizes."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from faiss_rslm.auto.designs import Setup, Work
from faiss_rslm.container.lists import list_sizes

_LONGER = 1.4  # times as long as when they were fitted, the lists have been outgrown
_SHORTER = 4
_NEW_SHARE = 0.2  # of the vectors. Refitting for fewer would cost more than a few builds in all.
_ALL_NEW = 2  # So many times replaced, the vectors may be of another kind, whatever the sizes say.
USUAL_IMBALANCE = 1.5
_FEWEST_VECTORS = 1000
_NO_LIMIT = 2**24  # bytes a vector; a file cannot hold infinity


def list_length(index: Any) -> float:
    """The mean length of the list that a vector is in, which is about what a query pays for each list."""
    sizes = list_sizes(index.invlists).astype(np.float64)
    return float(sizes @ sizes / max(sizes.sum(), 1))


def note_fitted(index: Any, max_bytes: float = 0) -> None:
    """`max_bytes` is what `auto_index` was allowed, if it chose the index."""
    index._fitted_list_length, index._arrivals, index._max_bytes = list_length(index), 0, min(max_bytes, _NO_LIMIT)


def best_setup(index: Any, work: Work | None = None) -> Setup:
    setup = Setup(index.ntotal, index.d, index.metric_type, True, by_distance=index.by_distance)
    return setup.with_best_lists(index.target_recall or 0.95, math.inf, 0, work)


def outgrown(index: Any) -> str | None:
    """In what way an `IndexIVFRslm` has outgrown its lists, if it has."""
    if index.invlists is None or index.invlists.use_iterator or index.ntotal < _FEWEST_VECTORS:
        return None
    length, fitted = list_length(index), index._fitted_list_length
    if not fitted:  # The lists were chosen by hand, and may have been for less.
        usual = USUAL_IMBALANCE * index.ntotal / best_setup(index).nlist
        return f"its lists are {length / usual:.1f} times as long as is usual" if length > 2 * _LONGER * usual else None
    if length > _LONGER * fitted and index._arrivals >= _NEW_SHARE * index.ntotal:
        return f"its lists have grown {length / fitted:.1f} times as long"
    if _SHORTER * length < fitted:
        return f"its lists have shrunk to {length / fitted:.0%} of their length"
    return "its vectors have been replaced several times" if index._arrivals >= _ALL_NEW * index.ntotal else None
