"""Tunes an index by an exam: to a recall target if it can follow one, and else to fixed options."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import faiss
import numpy as np

from faiss_rslm._target import set_target, target_of
from faiss_rslm.files import clone_index
from faiss_rslm.scaling import add_in_chunks
from faiss_rslm.tuning.calibrating import Calibrator, Curve, at_recall, core_of
from faiss_rslm.tuning.exam import Exam
from faiss_rslm.tuning.knobs import Knobs, Setting, search_path
from faiss_rslm.tuning.outcomes import SHORT_OF_THE_BEST, OutOfReach, SearchOptions
from faiss_rslm.tuning.tuner import fix_options

_HIGHER = 5  # Links are judged at the goal, and at a recall that misses this many times less.


def _targeted(index: Any) -> list[Any]:
    return [layer for layer in search_path(index) if hasattr(layer, "target_recall")]


@contextmanager
def _restoring(index: Any) -> Iterator[None]:
    """After an error the index is as it was."""
    knobs, targets = Knobs(index), [(layer, target_of(layer)) for layer in _targeted(index)]
    try:
        for layer, _ in targets:
            set_target(layer, None)
        yield
    except BaseException:
        knobs.restore()
        for layer, target in targets:
            set_target(layer, target)
        raise


def _price(curve: Curve, recall: float, top: float) -> float:
    points = (at_recall(curve, one) for one in (recall, min(top, 1 - (1 - recall) / _HIGHER)))
    return math.sqrt(math.prod(point.cost for point in points))


def _calibrate(
    index: Any, exam: Exam, recall: float, may_settle: bool, links: tuple[int, float] | None, ceiling: float
) -> SearchOptions:
    core, calibrator = core_of(index), Calibrator(index, exam, ceiling)
    curve = calibrator.curve(exam.truth, recall, insist=True)
    if links and max(point.recall for point in curve) >= recall:
        core.links, must_gain = links
        linked = calibrator.curve(exam.truth, recall)
        top = min(curve[-1].assured, linked[-1].assured)
        if top >= recall and must_gain * _price(linked, recall, top) < _price(curve, recall, top):
            curve = linked
        else:
            core.links = 0
    if (best := max(point.recall for point in curve)) < recall:
        if not may_settle:
            raise OutOfReach.of_codes(exam.truth.k, recall, best)
        recall = max(round(curve[-1].assured - SHORT_OF_THE_BEST, 3), SHORT_OF_THE_BEST)
    target, knobs, at = calibrator.target(curve, recall), Knobs(index), at_recall(curve, recall)
    knobs.set(setting := Setting(target.nprobe, target.k_factor, target.probe_margin))
    set_target(core, target._replace(k_factor=core.k_factor))
    return SearchOptions(at.recall, exam.truth.k, at.queries_per_second, **knobs.values(setting))


def _under_row_numbers(index: Any, exam: Exam) -> Any:
    twin = clone_index(index)
    twin.reset()
    has_map = any(isinstance(layer, faiss.IndexIDMap) for layer in search_path(twin))
    add_in_chunks(twin, exam.file, np.arange(len(exam.file)) if has_map else None, progress=False)
    return twin


def tune_to(
    index: Any,
    exam: Exam,
    recall: float,
    may_settle: bool = False,
    links: tuple[int, float] | None = None,
    ceiling: float = 1,
) -> SearchOptions:
    """Set the options of `index`.

    Args:
        may_settle: Whether a recall out of reach gives way to nearly the best there is.
        links: A number of links to try on an index that has none, and how many times faster they must make it.
        ceiling: As for `Calibrator`.
    """
    if exam.shares_ids:
        twin = _under_row_numbers(index, exam)
        options = tune_to(twin, replace(exam, shares_ids=False), recall, may_settle, links, ceiling)
        breadth = options.nprobe or options.efSearch or 1
        Knobs(index).set(Setting(breadth, options.k_factor or 1, options.probe_margin or math.inf))
        for layer, tuned in zip(_targeted(index), _targeted(twin), strict=True):
            set_target(layer, target_of(tuned))
            if links:
                layer.links = tuned.links
        return options
    with _restoring(index):
        if core_of(index) is None:
            return fix_options(index, exam.truth, recall, may_settle)
        return _calibrate(index, exam, recall, may_settle, links, ceiling)
