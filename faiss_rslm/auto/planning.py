"""Chooses the design that reaches a recall at the least cost, from trials of its parts."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from faiss_rslm._arrays import Ids
from faiss_rslm._progress import progress_bar
from faiss_rslm.auto import designs
from faiss_rslm.auto.designs import Design, Setup, Work
from faiss_rslm.auto.filling import adopt_centroids, training_rows
from faiss_rslm.auto.request import Request, faiss_metric
from faiss_rslm.auto.trials import CodeRecall, Routing, Trial, trial_size
from faiss_rslm.factory import index_factory
from faiss_rslm.neighbors.nearest import scan
from faiss_rslm.readers.indexes import centroids_of
from faiss_rslm.tuning.cost import search_cost
from faiss_rslm.tuning.truth import Truth, draw_queries
from faiss_rslm.tuning.tuner import OutOfReach
from faiss_rslm.vector_files import VectorFile

_TRIAL_TRAINING_ROWS = 8192
_PRICE_OF_MEMORY = 0.1  # Twice the bytes must buy 2 ** 0.1 times the speed.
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
    """Finds the exact neighbours and trains the lists when it is made. `truth` is for tuning the result."""

    def __init__(self, file: VectorFile, request: Request, train_size: int | None = None) -> None:
        self._request, self._max_bytes, metric = request, request.max_bytes or math.inf, faiss_metric(file)
        setup = Setup(len(file), file.d, metric, file.ids is not None)
        self._old_nlist = 0 if file.centroids is None else len(file.centroids)
        self._setup = setup.with_lists(request.recall, self._max_bytes, self._old_nlist)

        queries = draw_queries(file, request.queries, request.k)
        count, depth = trial_size(request.k)
        near = queries.seeker(file, Truth.depth(request.k), metric)
        far = queries.first(count).seeker(file, depth, metric)
        scan(file, [near, far], request.progress)
        self.truth = Truth(file, queries, near, request.k)
        self._trial = Trial(file, queries.first(count), far, request.k, metric)

        self._train_lists(file, queries.rows, train_size)
        if self._setup.nlist and self._setup.nlist != self._old_nlist:
            # The first number of lists was a guess at how hard the set is.
            measured = setup.with_lists(request.recall, self._max_bytes, self._old_nlist, self._work())
            if measured != self._setup and measured.nlist < (train_size or math.inf) / 4:
                self._setup = measured
                self._train_lists(file, queries.rows, train_size)
        self._recalls: dict[str, CodeRecall] = {}
        self._failed: dict[str, float] = {}
        self._optimism = 0.0

    def _train_lists(self, file: VectorFile, query_rows: Ids | None, train_size: int | None) -> None:
        size = min(len(file), train_size or training_rows(self._setup.nlist))
        numbers = np.random.default_rng(0).choice(len(file), size, replace=False)
        if self._setup.nlist and query_rows is not None:
            # A row draws its centroid towards itself, and as a query it would then find its lists too easily.
            numbers = np.setdiff1d(numbers, query_rows)
        if len(numbers) < self._setup.nlist:
            raise ValueError(f"training {self._setup.nlist} lists needs more than {size} rows")
        self._sample = file.take(np.sort(numbers))
        self._few = np.ascontiguousarray(self._sample[:: math.ceil(len(numbers) / _TRIAL_TRAINING_ROWS)])
        self._file = file
        self._routings = {0: Routing.without_lists(len(file))}
        if self._setup.nlist:
            coarse = self._empty(Design(self._setup, "1"))
            coarse.train(self._sample)
            self._file = replace(file, centroids=centroids_of(coarse))
            for design in designs.spilled(Design(self._setup, "1"), math.inf):
                self._routings[design.spill] = self._trial.routing(self._on_trial(design), self._few)

    def _work(self) -> Work:
        """With as much spilling as there can be, and codes that lose a part of the recall that may be lost."""
        routing = self._routings[max(self._routings)]
        at = (routing.recall >= 1 - _LOSS_TO_LISTS * (1 - self._request.recall)).argmax()
        return Work(self._setup.nlist, routing.lists[at], max(routing.scanned[at], 1))

    def _empty(self, design: Design) -> Any:
        index = index_factory(self._setup.d, design.description, self._setup.metric)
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
        return float(min(costs) * design.bytes_a_vector**_PRICE_OF_MEMORY)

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
                if self._is_ample(forecasts[-1]):
                    break
        return forecasts

    def choose(self) -> Design:
        """The best design that has not failed. Raises `OutOfReach` if none fits the memory."""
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
        wanted = f"recall@{self.truth.k} of {self._request.recall:.1%}"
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
