"""Measures the curves of effort against recall that make a recall target: see cpp/search/calibration.h."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import faiss
import numpy as np

from faiss_rslm._stock import untyped
from faiss_rslm._target import Target, set_target
from faiss_rslm.indexes import IDSelectorCached, IndexIVFRslm, IVFRslmSearchParameters
from faiss_rslm.tuning.cost import search_cost
from faiss_rslm.tuning.exam import FILTERED_K, Exam, Filter
from faiss_rslm.tuning.knobs import search_path, shape_of
from faiss_rslm.tuning.truth import Truth

_FIRST_MARGIN, _LAST_MARGIN, _MOST_K_FACTOR, _MOST_WALK = 0.002, 1e4, 256, 64
_STEP = 1.5
_LEAST_RECALL, _MOST_RECALL = 0.5, 0.992  # of a curve, unless the goal lies outside
_FAR_OFF, _NEAR = 1.5, 0.1  # Steps are longer while more is missed than so many times the goal's, and this.
_NO_GAIN = 0.1  # of what is missed, for _DEARER times the cost
_DEARER = 2
_WATCHED = 3  # A filtered search keeps this many times FILTERED_K whatever its k_factor: see Request::watched.
_FILTERED_DEPTH = 2
_REFINEMENTS = 3
_ROUGH_QUERIES, _ROUGH_RESULTS = 400, 700  # by which the steps are chosen
_CAP_OVER_MEAN = 3  # lists, for a search that goes by `nprobe`
_FEWEST_TO_TRUST = 1000  # vectors; an index of fewer will grow, and then need more than it shows


class Effort(NamedTuple):
    margin: float
    k_factor: float
    walk: float

    def towards(self, other: Effort) -> Effort:
        """Halfway, as the calibration interpolates."""
        walk = math.sqrt((self.walk + 1) * (other.walk + 1)) - 1
        return Effort(math.sqrt(self.margin * other.margin), math.sqrt(self.k_factor * other.k_factor), walk)


class Point(NamedTuple):
    effort: Effort
    recall: float
    assured: float
    lists: float
    cost: float
    queries_per_second: float


Curve = list[Point]
Measure = Callable[[Effort], Point]


def core_of(index: Any) -> Any:
    """The Rslm index that answers for `index`, if only transforms and id maps lie before it. Otherwise None."""
    *outer, core = search_path(index)
    is_direct = all(isinstance(layer, (faiss.IndexPreTransform, faiss.IndexIDMap)) for layer in outer)
    return core if is_direct and hasattr(core, "target_recall") else None


def at_recall(curve: Curve, recall: float) -> Point:
    """The first point that assures it, or else the last."""
    return next((point for point in curve if point.assured >= recall), curve[-1])


class Calibrator:
    """Leaves trial calibrations on the index: the caller puts the result, or the old one, in their place.

    `ceiling` is the share of the real neighbours that those of the exam are, where its vectors are only decoded ones.
    """

    def __init__(self, index: Any, exam: Exam, ceiling: float = 1) -> None:
        self._index, self._core, self._exam, self._ceiling = index, core_of(index), exam, ceiling
        self._has_lists = isinstance(self._core, IndexIVFRslm)
        self._nlist = self._core.nlist if self._has_lists else 1
        self._rescores = "+" in self._core.codec
        is_tiny = self._rescores and index.ntotal < _FEWEST_TO_TRUST
        self._least = Effort(_FIRST_MARGIN, max(self._core.k_factor, 4) if is_tiny else 1, 0)
        self._usual = self._usual_distance() if self._nlist > 1 else 0.0

    def _usual_distance(self) -> float:
        truth = self._exam.filters[0].truth
        queries = truth.queries
        for layer in search_path(self._index):
            for number in range(layer.chain.size()) if isinstance(layer, faiss.IndexPreTransform) else ():
                queries = layer.chain.at(number).apply(queries)
        set_target(self._core, None)
        params = IVFRslmSearchParameters(nprobe=math.isqrt(self._nlist), probe_margin=math.inf)
        scores, found = self._core.search(queries, truth.k + int(truth.own_counts.max()), params=params)
        last = np.arange(len(queries)), truth.k - 1 + truth.own_counts
        distances = scores[last].astype(np.float64)
        if self._core.metric_type != faiss.METRIC_L2:
            with np.errstate(all="ignore"):
                distances = 1 - distances / (np.linalg.norm(queries, axis=1) * self._core._longest_vector)
        distances = distances[np.isfinite(distances) & (found[last] >= 0)]
        return float(np.clip(np.median(distances), 0, 1e37)) if len(distances) else 0.0

    def _settings(self) -> tuple[int, float, float]:
        core = self._core
        return (core.nprobe, core.probe_margin, core.k_factor) if self._has_lists else (1, math.inf, core.k_factor)

    def _measure(self, truth: Truth, effort: Effort, selector: Any = None) -> Point:
        counts, recalls, seconds = untyped.IndexIVFStats(), np.empty(len(truth.queries)), 0.0
        for group, own in truth.groups():
            # An own match takes the place of one candidate, and must not win the query several more.
            asked = truth.k + own
            k_factor = (effort.k_factor * truth.k + own + 1e-3) / asked
            walk = effort.walk and (round(effort.walk * truth.k) + own) / asked
            points = np.array([(filtered, 1, 0.9, effort.margin, k_factor, walk, 8) for filtered in (0, 1)], "f4")
            points[:, 1] = 1e9  # so that no margin is taken beyond a curve
            set_target(self._core, Target(0.9, points, self._usual, *self._settings()))
            params = IVFRslmSearchParameters(sel=selector, _own_matches=own, _stats=counts)
            start = time.perf_counter()
            found = self._index.search(truth.queries[group], asked, params=params)[1]
            seconds += time.perf_counter() - start
            recalls[group] = truth.recalls(group, found)
        lists, scanned, fetched = (count / len(recalls) for count in (counts.nlist, counts.ndis, counts.nheap_updates))
        if not self._has_lists:
            lists, scanned, fetched = 1, self._index.ntotal, effort.k_factor * truth.k
        cost = search_cost(shape_of(self._index), lists, scanned, effort.k_factor * truth.k, fetched=fetched)
        recall, assured = (self._ceiling * value for value in truth.score(recalls))
        return Point(effort, recall, max(assured, 0), max(lists, 1), cost, len(recalls) / seconds)

    def _steps(self, point: Point, k: int, size: float) -> list[Effort]:
        """A step in each part of the effort that can still grow."""
        effort, steps = point.effort, []
        if self._nlist > 1 and point.lists < self._nlist and effort.margin < _LAST_MARGIN:
            steps.append(effort._replace(margin=effort.margin * size))
        if self._rescores and effort.k_factor < min(_MOST_K_FACTOR * max(1, FILTERED_K / k), self._index.ntotal / k):
            steps.append(effort._replace(k_factor=max(effort.k_factor * size, effort.k_factor + 1 / k)))
        if self._has_lists and self._core.links and effort.walk * k < _MOST_WALK * max(k, FILTERED_K):
            steps.append(effort._replace(walk=max(effort.walk * size * 1.2, effort.walk + 2 / k, 0.2)))
        return steps

    def _start(self, measure: Measure, effort: Effort) -> Point:
        """The widest margin that still scans next to nothing more."""
        point = first = measure(effort)
        while self._nlist > 2 and point.effort.margin < _LAST_MARGIN:
            if (wider := measure(effort._replace(margin=3 * point.effort.margin))).lists > 1.1 * first.lists:
                break
            point = wider
        return point

    def _climb(self, measure: Measure, curve: Curve, k: int, goal: float, top: float, insist: bool) -> Curve:
        """Extends `curve` to `top` by the steps that buy recall at the best price. It may `insist` on trying all."""
        while (here := curve[-1]).assured < top:
            missed = 1 - here.recall
            size = _STEP ** (2 if missed > _FAR_OFF * (1 - goal) + _NEAR else 1)
            earlier = next((point for point in reversed(curve) if _DEARER * point.cost < here.cost), None)
            if earlier and here.recall - earlier.recall < _NO_GAIN * missed:
                if not insist or here.assured >= goal:
                    break
                size = _STEP**5
            if not (steps := self._steps(here, k, size)):
                break
            tried = list(map(measure, steps)) if size < _STEP**5 else []
            best = max(tried, key=lambda to: (to.recall - here.recall) / max(to.cost - here.cost, 1), default=here)
            if best.recall - here.recall <= missed / 100 and len(steps) > 1 or not tried:
                best = measure(Effort(*map(max, zip(*steps, strict=True))))
            curve.append(best)
        return curve

    def curve(
        self, truth: Truth, goal: float, insist: bool = False, selector: Any = None, k_factor: float = 1
    ) -> Curve:
        """Of ever better recall, with a point that just assures `goal` if any does."""

        def measure(effort: Effort) -> Point:
            return self._measure(truth, effort, selector)

        def measure_roughly(effort: Effort) -> Point:
            return self._measure(few, effort, selector)

        few = truth.of(
            slice(None, None, math.ceil(len(truth.queries) / max(_ROUGH_QUERIES, _ROUGH_RESULTS // truth.k)))
        )
        least = self._least._replace(k_factor=max(self._least.k_factor, k_factor))
        top = max(goal, _MOST_RECALL * self._ceiling)
        curve = self._climb(measure_roughly, [self._start(measure_roughly, least)], truth.k, goal, top, insist)
        if len(few.queries) < len(truth.queries):
            matters = min(goal - _NEAR, curve[-1].recall)
            curve = [measure(point.effort) if point.recall >= matters else point for point in curve]
            curve = self._climb(measure, curve, truth.k, goal, goal, insist)
        return _refined(_rising(curve), measure, goal)

    def _filtered_curve(self, under: Filter, all_pass: Curve, start: float, goal: float) -> Curve:
        """A search takes only its margin from this curve, and the rest from that of a filter which passes all."""
        selector, recall = IDSelectorCached(untyped.IDSelectorBatch(under.ids)), 0.0

        def measure(effort: Effort) -> Point:
            below = [point for point in all_pass if point.assured <= recall] or all_pass[:1]
            point = self._measure(under.truth, below[-1].effort._replace(margin=effort.margin), selector)
            return point._replace(assured=max(0, 2 * point.assured - point.recall))  # for the luck of this one filter

        curve = [measure(Effort(start, 1, 0))]
        while (here := curve[-1]).recall < all_pass[-1].assured and here.effort.margin < _LAST_MARGIN:
            if here.lists > self._nlist / 2 and here.assured >= goal or here.assured <= recall > goal:
                break
            recall = max(recall, here.assured)
            curve.append(measure(here.effort._replace(margin=here.effort.margin * _STEP)))
        return _rising(curve)

    def _filtered_curves(self, goal: float, k_factor: float) -> dict[float, Curve]:
        if self._nlist == 1:
            return {}
        everything, *others = self._exam.filters
        # Where few ids pass, links make up for little of what the first stage loses.
        k_factor = max(_WATCHED, _FILTERED_DEPTH * k_factor * self._rescores)
        curve = all_pass = self.curve(everything.truth, goal, selector=faiss.IDSelectorAll(), k_factor=k_factor)
        curves = {float(FILTERED_K): all_pass}
        for under in others:
            start = at_recall(curve, _LEAST_RECALL).effort.margin
            curve = curves[FILTERED_K / under.share] = self._filtered_curve(under, all_pass, start, goal)
        return curves

    def target(self, curve: Curve, goal: float) -> Target:
        """From the `curve` of the exam's own k, and all the others, which are measured here."""
        plain = {truth.k: self.curve(truth, goal) for truth in self._exam.others} | {self._exam.truth.k: curve}
        k_factor = at_recall(plain.get(FILTERED_K, curve), goal).effort.k_factor
        points = [
            (filtered, number, point.assured, *point.effort, point.lists)
            for filtered, curves in enumerate((plain, self._filtered_curves(goal, k_factor)))
            for number in sorted(curves)
            for point in curves[number]
        ]
        at = at_recall(curve, goal)
        k_factor = float(f"{at.effort.k_factor:.3g}")
        nprobe = min(self._nlist, math.ceil(_CAP_OVER_MEAN * at.lists))
        margin = float(f"{at.effort.margin:.3g}") if self._nlist > 1 else math.inf
        return Target(goal, np.array(points, np.float32), self._usual, nprobe, margin, k_factor)


def _rising(curve: Curve) -> Curve:
    best = np.maximum.accumulate([point.assured for point in curve])
    return [point for at, point in enumerate(curve) if at == 0 or point.assured > best[at - 1]]


def _refined(curve: Curve, measure: Measure, goal: float) -> Curve:
    above = next((at for at, point in enumerate(curve) if point.assured >= goal), 0)
    if above == 0:
        return curve
    low, high = curve[above - 1 : above + 1]
    for _ in range(_REFINEMENTS):
        middle = measure(low.effort.towards(high.effort))
        low, high = (low, middle) if middle.assured >= goal else (middle, high)
    return _rising([*curve[:above], high._replace(assured=goal), *curve[above:]])
