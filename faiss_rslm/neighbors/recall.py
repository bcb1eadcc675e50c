"""Which true neighbours a search has found."""

import numpy as np
from numpy.typing import NDArray

from faiss_rslm._arrays import Ids

_MOST_TO_PAIR = 32  # results; with more, sorting them is faster than comparing each with each


def are_found(wanted: Ids, found: Ids) -> NDArray[np.bool_]:
    """Whether `wanted[i, j]` is among `found[i]`. The mean of a row is that query's recall."""
    if found.shape[1] <= _MOST_TO_PAIR:
        return np.asarray((wanted[:, :, None] == found[:, None]).any(axis=2))
    ordered = np.sort(found, axis=1)
    places = np.array([row.searchsorted(ids) for row, ids in zip(ordered, wanted, strict=True)], np.int64)
    places = np.minimum(places.reshape(wanted.shape), found.shape[1] - 1)
    return np.asarray(np.take_along_axis(ordered, places, axis=1) == wanted)
