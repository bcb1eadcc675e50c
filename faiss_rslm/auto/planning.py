"""Chooses the design that reaches a recall at the least cost, from trials of its parts."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from faiss_rslm import _warping
from faiss_rslm._progress import progress_bar
from faiss_rslm.auto import designs
from faiss_rslm.auto.designs import PRICE_OF_MEMORY, Design, Setup, Work
from faiss_rslm.auto.filling import adopt_centroids, training_rows
from faiss_rslm.auto.request import Request, faiss_metric
from faiss_rslm.auto.spaces import Space, spaces_for
from faiss_rslm.auto.trials import CodeRecall, Routing, Trial, trial_size
from faiss_rslm.factory import index_factory
from faiss_rslm.readers.indexes import centroids_of
from faiss_rslm.tuning.cost import search_cost
from faiss_rslm.tuning.exam import set_exam
from faiss_rslm.tuning.outcomes import OutOfReach
from faiss_rslm.vector_files import VectorFile

_TRIAL_TRAINING_ROWS = 8192
_ROUGH_POINTS_PER_CENTROID, _ROUGH_ROUNDS = 24, 4  # for lists that are only on trial
_GAIN_OF_A_SPACE = 1.05  # the least, as a trial is noisy
_SMALL_LOSS = 0.15  # of all the recall that may be lost: a longer code would gain nothing
_LOSS_TO_LISTS = 0.7  # likewise
_FIRST_STAGES_TO_EXTEND = 2


@dataclass(frozen=True)
class _Forecast:
    """`ceiling` is the recall with every list probed. `price` is infinite if the goal is above that."""

    design: Design
    ceiling: float
    price: float


def _size_text(size: float) -> str:
    power = min(max(int(math.log10(max(size, 1)) // 3), 0), 4)
    return f"{math.ceil(10 * size / 1000**power) / 10:g} {('bytes', 'kB', 'MB', 'GB', 'TB')[power]}"


class Planner:
    """Finds the exact neighbours and trains the lists when it is made. `exam` is for tuning the result."""

    def __init__(self, file: VectorFile, request: Request, train_size: int | None = None) -> None:
        self._request, self._max_bytes, metric = request, request.max_bytes or math.inf, faiss_metric(file)
        self._old_nlist = 0 if file.centroids is None else len(file.centroids)
        setup = Setup(len(file), file.d, metric, file.ids is not None)
        self._setup = setup.with_lists(request.recall, self._max_bytes, self._old_nlist)
        self._train_size, self._optimism = train_size, 0.0
        self._recalls: dict[str, CodeRecall] = {}
        self._failed: dict[str, float] = {}

        spaces, queries = spaces_for(file, request.queries) if self._setup.nlist else ([Space()], request.queries)
        self.exam = set_exam(file, metric, request.k, queries, request.progress, deep=trial_size(request.k))
        assert self.exam.deep is not None
        self._trial = Trial(file, self.exam.deep, request.k, metric)

        prices: list[float] = []
        works = []
        for space in spaces if self._setup.nlist else ():
            self._train_lists(file, space, roughly=True)
            prices.append(self._price_of_space() * _GAIN_OF_A_SPACE ** bool(prices) if len(spaces) > 1 else 0)
            works.append(self._work())
        best = int(np.argmin(prices)) if prices else 0
        if works and self._setup.nlist != self._old_nlist:
            # The first number of lists was a guess at how hard the set is.
            measured = setup.with_lists(request.recall, self._max_bytes, self._old_nlist, works[best])
            self._setup = measured if measured.nlist < (train_size or math.inf) / 4 else self._setup
        self._train_lists(file, spaces[best], roughly=False)

    def _train_lists(self, file: VectorFile, space: Space, roughly: bool) -> None:
        self._setup, self._space = replace(self._setup, by_distance=space.by_distance), space
        nlist = self._setup.nlist
        size = min(len(file), self._train_size or training_rows(nlist))
        if roughly:
            size = min(size, max(_TRIAL_TRAINING_ROWS, _ROUGH_POINTS_PER_CENTROID * nlist))
        numbers = np.random.default_rng(0).choice(len(file), size, replace=False)
        if nlist:
            # A row draws its centroid towards itself, and as a query it would then find its lists too easily.
            numbers = np.setdiff1d(numbers, self.exam.queries.rows)
        if len(numbers) < nlist:
            raise ValueError(f"training {nlist} lists needs more than {size} rows")
        self._sample = file.take(np.sort(numbers))
        self._few = np.ascontiguousarray(self._sample[:: math.ceil(len(numbers) / _TRIAL_TRAINING_ROWS)])
        self._file = replace(file, centroids=None) if space.by_distance else file
        self._routings = {0: Routing.without_lists(len(file))}
        if not nlist:
            return
        coarse = self._empty(Design(self._setup, "1"))
        coarse.cp.min_points_per_centroid = 1
        coarse.cp.niter = _ROUGH_ROUNDS if roughly else coarse.cp.niter
        coarse.train(self._sample)
        self._file = replace(file, centroids=centroids_of(coarse))
        spilled = designs.spilled(Design(self._setup, "1"), math.inf)
        for design in spilled[-1:] if roughly else spilled:
            self._routings[design.spill] = self._trial.routing(self._on_trial(design), self._few)

    def _price_of_space(self) -> float:
        """With the lists on trial and a usual first stage. Where that cannot nominate enough, what it misses counts."""
        design = Design(self._setup, designs.usual_first_stage(self._setup), "R8", max(self._routings))
        nominated = self._trial.code_recall(self._on_trial(replace(design, second="", spill=0))).nominated
        deepest, most = max(nominated.items(), default=(1, 1))
        return self._price_as_it_is(design, nominated | {deepest * (1 - most + 0.01) * 100: 1})

    def _work(self) -> Work:
        """With as much spilling as there can be, and codes that lose a part of the recall that may be lost."""
        routing = self._routings[max(self._routings)]
        at = (routing.recall >= 1 - _LOSS_TO_LISTS * (1 - self._request.recall)).argmax()
        return Work(self._setup.nlist, routing.lists[at], max(routing.scanned[at], 1))

    def _empty(self, design: Design) -> Any:
        index = index_factory(self._setup.d, design.description, self._setup.metric)
        if self._space.warp and design.first != designs.FLOATS:
            _warping.apply(index, self._space.warp)
        adopt_centroids(index, self._file)
        return index

    def trained(self, design: Design) -> Any:
        index = self._empty(design)
        index.train(self._sample)
        return index

    def _on_trial(self, design: Design) -> Any:
        index = self._empty(design)
        index.train(self._few)
        return index

    def _recall(self, design: Design) -> CodeRecall:
        if design.codec not in self._recalls:
            self._recalls[design.codec] = self._trial.code_recall(self._on_trial(replace(design, spill=0)))
            self._bar.update()
        return self._recalls[design.codec]

    def _price_as_it_is(self, design: Design, recalls: dict[float, float]) -> float:
        routing, costs = self._routings[design.spill], [math.inf]
        for k_factor, recall in recalls.items():
            if (enough := routing.recall * (recall - self._optimism) >= self._request.recall - 1e-9).any():
                at = enough.argmax()
                rescored = min(k_factor * self._request.k, routing.scanned[at])
                costs.append(search_cost(design.shape, routing.lists[at], routing.scanned[at], rescored))
        return float(min(costs) * design.bytes_a_vector**PRICE_OF_MEMORY)

    def _best_spill(self, design: Design, recalls: dict[float, float]) -> tuple[float, Design]:
        """The least price at which `design` reaches the goal, if its codes keep these recalls at these `k_factor`s."""
        priced = [(self._price_as_it_is(one, recalls), one) for one in designs.spilled(design, self._max_bytes)]
        return min(priced, key=lambda pair: pair[0])

    def _price(self, design: Design, recalls: dict[float, float]) -> float:
        return self._best_spill(design, recalls)[0]

    def _forecast(self, design: Design) -> _Forecast:
        ceiling = self._recall(design).alone
        recalls = {1.0: ceiling}
        if design.second:
            nominated = self._recall(replace(design, second="")).nominated
            recalls = {k_factor: recall * ceiling for k_factor, recall in nominated.items()}
        price, design = self._best_spill(design, recalls)
        return _Forecast(design, ceiling, math.inf if design.codec in self._failed else price)

    def _is_ample(self, forecast: _Forecast) -> bool:
        loss = 1 - forecast.ceiling + self._optimism
        return loss <= _SMALL_LOSS * (1 - self._request.recall) and forecast.price < math.inf

    def _forecasts(self) -> list[_Forecast]:
        """Try ever longer codes, until they are too slow to win even if they lost nothing."""
        forecasts: list[_Forecast] = []
        promise: dict[Design, float] = {}  # of a first stage, with a long second one that is taken to be exact
        for design in designs.one_stage(self._setup, self._max_bytes):
            extended = designs.two_stages(design, self._max_bytes)
            best = min([forecast.price for forecast in forecasts] + list(promise.values()), default=math.inf)
            if self._price(design, {1: 1}) > best:
                continue
            forecasts.append(self._forecast(design))
            if extended:
                typical = extended[len(extended) // 2]
                promise[design] = self._price(typical, self._recall(design).nominated)
        for first in sorted(promise, key=promise.__getitem__)[:_FIRST_STAGES_TO_EXTEND]:
            if promise[first] < min(forecast.price for forecast in forecasts):
                forecasts += self._extend(first, forecasts)
        if self._max_bytes < math.inf:  # where a second stage may have been too short to keep its promise
            best = min((forecast.price for forecast in forecasts), default=math.inf)
            longest = designs.one_stage(self._setup, self._max_bytes)[-3:]
            forecasts += [self._forecast(design) for design in longest if self._price(design, {1: 1}) <= best]
        return forecasts

    def _extend(self, first: Design, known: list[_Forecast]) -> list[_Forecast]:
        forecasts: list[_Forecast] = []
        nominated = self._recall(first).nominated
        for design in designs.two_stages(first, self._max_bytes):
            if self._price(design, nominated) < min(forecast.price for forecast in known + forecasts):
                forecasts.append(self._forecast(design))
                if self._is_ample(forecasts[-1]) and design.shape.lone:
                    break
        return forecasts

    def choose(self) -> Design:
        """The best design that has not failed. Raises `OutOfReach` if none fits the memory."""
        untried = designs.for_unknown_queries if self._space.is_blind else designs.for_few_rows
        if not self._failed and (design := untried(self._setup, self._max_bytes)):
            return design
        with progress_bar(0, "trying codes", " codes", self._request.progress) as self._bar:
            forecasts = self._forecasts()
            best = min(forecasts, key=lambda forecast: (forecast.price, -forecast.ceiling), default=None)
            if best and best.price < math.inf:
                return best.design
            goal, floats = self._request.recall, Design(self._setup, designs.FLOATS)
            if best and not self._failed and best.ceiling + 2 * self._trial.noise(goal) >= goal:
                return best.design  # too close to call without building it
            if floats.bytes_a_vector <= self._max_bytes and floats.codec not in self._failed:
                return floats
            raise self._out_of_reach(best)

    def record_failure(self, design: Design, reached: float) -> None:
        """`design` was built, and gave only this recall. Trust the trials that much less."""
        self._failed[design.codec] = reached
        if design.codec in self._recalls:
            shortfall = self._recalls[design.codec].alone - reached
            self._optimism = max(self._optimism, shortfall)

    def _shortest_enough(self) -> Design:
        """Beyond the memory that is allowed, the shortest code that reaches the goal, to within a tenth or so."""
        goal = self._request.recall + self._trial.noise(self._request.recall) + self._optimism
        ladder = designs.one_stage(self._setup, math.inf)
        too_short = ladder[0]
        for design in ladder:
            if design.bytes_a_vector > self._max_bytes and self._recall(design).alone >= goal:
                break
            too_short = design
        else:
            return Design(self._setup, designs.FLOATS)
        for _ in range(2):
            middle = designs.between(too_short, design)
            if self._max_bytes < middle.bytes_a_vector < design.bytes_a_vector and self._recall(middle).alone >= goal:
                design = middle
            else:
                too_short = middle
        return design

    def _out_of_reach(self, best: _Forecast | None) -> OutOfReach:
        wanted = f"recall@{self.exam.truth.k} of {self._request.recall:.1%}"
        reached = max(self._failed.values(), default=best.ceiling if best else 0)
        if designs.FLOATS in self._failed:
            return OutOfReach(f"{wanted} is out of reach: even floats give {reached:.1%}", reached)

        def size(per_vector: float) -> str:
            return f"{_size_text(per_vector * self._setup.n)} ({math.ceil(per_vector)} bytes a vector)"

        # With more memory there may be more lists, which take some of it.
        roomy = self._setup.with_lists(self._request.recall, math.inf, self._old_nlist)
        needed = replace(self._shortest_enough(), setup=roomy).bytes_a_vector
        allows = f"allows about {reached:.1%}" if best else "is too little for any index"
        return OutOfReach(f"{wanted} takes about {size(needed)}; {size(self._max_bytes)} {allows}", reached)
