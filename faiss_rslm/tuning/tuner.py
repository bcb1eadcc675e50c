"""Finds the cheapest fixed options that reach a recall, for an index that cannot follow a recall target."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from faiss_rslm.tuning.knobs import Knobs, Setting
from faiss_rslm.tuning.outcomes import SHORT_OF_THE_BEST, OutOfReach, SearchOptions
from faiss_rslm.tuning.truth import Truth

K_FACTORS = (1, 1.25, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10, 12, 16, 20, 24, 32, 48, 64, 96, 128, 192, 256)
_MARGINS = [float(f"{2 ** (step / 24):.3g}") for step in range(-7 * 24, 88)]
_LISTS_WITH_A_MARGIN = 2  # times as many as without: a hard query gets these
_ROUGH_QUERIES = 500
_NO_GAIN = 0.002


@dataclass(frozen=True)
class _Outcome:
    """`assured` is the recall less its standard error, so that other queries are unlikely to fall far short of it."""

    recall: float
    assured: float
    cost: float
    queries_per_second: float


def _first(values: Sequence[Any], holds: Callable[[Any], bool]) -> Any:
    """The first of `values` for which `holds` does, by bisection; the last if there is none."""
    low, high = 0, len(values) - 1
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if holds(values[middle]) else (middle + 1, high)
    return values[low]


class _Tuner:
    def __init__(self, knobs: Knobs, truth: Truth) -> None:
        mask = knobs.can_hide(truth.own_rows) if truth.own_rows.min() >= 0 else None
        self._knobs, self._truth, self._hides = knobs, truth if mask is None else truth.of(mask), mask is not None
        self.tried: dict[Setting, _Outcome] = {}

    def outcome(self, setting: Setting) -> _Outcome:
        if setting not in self.tried:
            truth, recalls, costs, seconds = self._truth, *np.empty((2, len(self._truth.queries))), 0.0
            for group, own in truth.groups():
                # An own match takes the place of one candidate, and must not win the query several more.
                asked = truth.k + own
                fair = setting._replace(k_factor=(setting.k_factor * truth.k + own + 1e-3) / asked)
                hidden, start = truth.own_rows[group] if self._hides else None, time.perf_counter()
                found, costs[group] = self._knobs.search(truth.queries[group], asked, fair, hidden)
                seconds += time.perf_counter() - start
                recalls[group] = truth.recalls(group, found)
            self.tried[setting] = _Outcome(*truth.score(recalls), float(costs.mean()), len(recalls) / seconds)
        return self.tried[setting]

    def _wider(self, at: Setting) -> Setting:
        return at._replace(breadth=min(2 * at.breadth, self._knobs.widest))

    def _with_factor(self, at: Setting, steps: int) -> Setting:
        position = min(max(K_FACTORS.index(at.k_factor) + steps, 0), len(K_FACTORS) - 1)
        return at._replace(k_factor=K_FACTORS[position]) if self._knobs.rescores else at

    def climb(self, at: Setting, target: float, may_settle: bool) -> None:
        """Take the step that buys recall at the best price, until it is enough."""
        while (here := self.outcome(at)).assured < target:
            steps = {step: self.outcome(step) for step in (self._wider(at), self._with_factor(at, 2)) if step != at}
            if not steps:
                return
            gains = {step: there.recall - here.recall for step, there in steps.items()}
            if max(gains.values()) > min(_NO_GAIN, (target - here.assured) / 16):
                at = max(steps, key=lambda step: gains[step] / max(steps[step].cost - here.cost, 1))
            elif may_settle and at.breadth >= min(32, self._knobs.widest):
                return
            else:
                at = self._with_factor(self._wider(self._wider(at)), 4)

    def within_reach(self, target: float) -> float:
        """After `climb`: the target, or else the best that was found, less a little if it is clearly short."""
        best = max(self.tried.values(), key=lambda outcome: outcome.assured)
        return min(target, best.assured - (SHORT_OF_THE_BEST if best.recall < target else 0))

    def cheapest(self, target: float) -> Setting:
        enough = [setting for setting, outcome in self.tried.items() if outcome.assured >= target]
        return min(enough, key=lambda setting: self.tried[setting].cost)

    def narrow(self, at: Setting, target: float) -> Setting:
        """Find the least breadth, within 4%, at this `k_factor`. Give up where it cannot beat the best so far."""
        best = self.tried[self.cheapest(target)].cost
        breadths = {min(math.ceil(at.breadth * 2 ** (step / 16)), self._knobs.widest) for step in range(-18, 14)}

        def is_enough_or_too_dear(breadth: int) -> bool:
            outcome = self.outcome(at._replace(breadth=breadth))
            return outcome.assured >= target or outcome.cost > best

        self.outcome(at._replace(breadth=_first(sorted(breadths), is_enough_or_too_dear)))
        return self.cheapest(target)

    def balance(self, target: float) -> Setting:
        """Trade breadth against `k_factor`, while that pays."""
        at = self.narrow(self.cheapest(target), target)
        for direction in (-1, 1):
            while (beside := self._with_factor(at, direction)) != at and (best := self.narrow(beside, target)) != at:
                at = best
        return at

    def _least_margin(self, wide: Setting, margins: Sequence[float], target: float) -> None:
        margin = _first(margins, lambda margin: self.outcome(wide._replace(margin=margin)).assured >= target)
        self.outcome(wide._replace(margin=margin))

    def stop_early(self, at: Setting, target: float) -> Setting:
        """Allow more lists, and find the least margin that is enough. Lists are then cheaper, so try less rescoring."""
        wide = at._replace(breadth=min(_LISTS_WITH_A_MARGIN * at.breadth, self._knobs.widest))
        self._least_margin(wide, _MARGINS, target)
        while math.isfinite((at := self.cheapest(target)).margin):
            wider = [margin for margin in _MARGINS if at.margin <= margin <= 1.5 * at.margin]
            self._least_margin(self._with_factor(at, -1), wider, target)
            if self.cheapest(target) == at:
                break
        return at


def _search(knobs: Knobs, truth: Truth, recall: float, may_settle: bool) -> tuple[Setting, _Outcome]:
    """A few of the queries find the neighbourhood and `k_factor`. All of them set the rest."""
    rough = tuner = _Tuner(knobs, truth)
    if len(truth.queries) >= 2 * _ROUGH_QUERIES:
        rough = _Tuner(knobs, truth.of(slice(_ROUGH_QUERIES)))
    rough.climb(Setting(), recall, may_settle)
    start = rough.balance(rough.within_reach(recall))

    tuner.climb(start, recall, may_settle)
    if (best := max(outcome.recall for outcome in tuner.tried.values())) < recall and not may_settle:
        raise OutOfReach.of_codes(truth.k, recall, best)
    target = tuner.within_reach(recall)
    at = tuner.narrow(tuner.cheapest(target), target)
    if knobs.stops_early and knobs.widest > 1:
        at = tuner.stop_early(at, target)
    return at, tuner.tried[at]


def fix_options(index: Any, truth: Truth, recall: float, may_settle: bool) -> SearchOptions:
    knobs = Knobs(index)
    setting, outcome = _search(knobs, truth, recall, may_settle)
    knobs.set(setting)
    return SearchOptions(outcome.recall, truth.k, outcome.queries_per_second, **knobs.values(setting))
