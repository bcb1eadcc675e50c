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
    """`is_blind` says that the queries are likely to be unlike the rows, and that too few are known."""

    by_distance: bool = False
    warp: Warp | None = None
    is_blind: bool = False


def spaces_for(file: VectorFile, given: Any) -> tuple[list[Space], Any]:
    """Those worth a trial, the plain one first; and the queries to tune by, which have shaped none of them."""
    if faiss_metric(file) == faiss.METRIC_L2:
        return [Space()], given
    is_uneven = not are_unit_vectors(file.sample(_ROWS_TO_TELL))
    without_sample = [Space(is_uneven, None, is_uneven)], given
    source = source_of(file, given)
    if source is None or len(source) < _FEWEST_TO_SPLIT:
        return without_sample
    file.check_queries(source)
    sample = replace(source, metric=None).sample(_MOST_TO_TUNE_BY + _MOST_TO_SHAPE_BY)
    sample = np.random.default_rng(0).permutation(sample)
    for_tuning, for_shaping = np.split(sample, [min(len(sample) // 2, _MOST_TO_TUNE_BY)])
    try:
        warp = _warping.warp_of(file.as_rows(for_shaping), file.d)
    except ValueError:  # They are all alike, or zero.
        return without_sample
    warped = [Space(True, warp.softened(power)) for power in _POWERS if len(warp.stretches)]
    return [Space(), *[Space(True)] * is_uneven, *warped], for_tuning
