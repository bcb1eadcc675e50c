"""The ways in which lists and codes can be shaped under inner product, among which a trial chooses."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import faiss
import numpy as np

from faiss_rslm import _warping
from faiss_rslm._warping import Warp
from faiss_rslm.auto.request import are_unit_vectors, faiss_metric
from faiss_rslm.tuning.sampling import source_of
from faiss_rslm.vector_files import VectorFile

_POWERS = (1, 0.5)
_FEWEST_TO_SPLIT, _MOST_TO_TUNE_BY, _MOST_TO_SHAPE_BY = 100, 2000, 8192
_ROWS_TO_TELL = 4096


class Space(NamedTuple):
    by_distance: bool = False
    warp: Warp | None = None


def spaces_for(file: VectorFile, given: Any) -> tuple[list[Space], Any]:
    """Those worth a trial, the plain one first; and the queries to tune by, which have shaped none of them."""
    if faiss_metric(file) == faiss.METRIC_L2:
        return [Space()], given
    spaces = [Space()] + [Space(True)] * (not are_unit_vectors(file.sample(_ROWS_TO_TELL)))
    source = source_of(file, given)
    if source is None or len(source) < _FEWEST_TO_SPLIT:
        return spaces, given
    file.check_queries(source)
    sample = np.random.default_rng(0).permutation(
        replace(source, metric=None).sample(_MOST_TO_TUNE_BY + _MOST_TO_SHAPE_BY)
    )
    for_tuning, for_shaping = np.split(sample, [min(len(sample) // 2, _MOST_TO_TUNE_BY)])
    try:
        warp = _warping.warp_of(file.as_rows(for_shaping), file.d)
    except ValueError:  # They are all alike, or zero.
        return spaces, given
    return spaces + [Space(True, warp.softened(power)) for power in _POWERS if len(warp.stretches)], for_tuning
