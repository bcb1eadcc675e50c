"""Speed at a given recall: find the settings on either side of it, time both, and interpolate."""

from __future__ import annotations

import json
import math
from bisect import bisect_left
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.searcher import SINGLE, Call, Searcher, recall_of
from faiss_rslm.evaluation import timing
from faiss_rslm.evaluation.data import Ids
from faiss_rslm.vector_files import Vectors

_STEP = 1.12
# A shallow second stage is cheap, but needs more lists. For each of these excesses, the shallowest one is tried.
_EXCESS_LISTS = (1.4, 1.15, 1.0)
_HEAT_TURN, _HEAT_ROUNDS = 0.03, 2
_CLOSE = 1.5  # A setting that is this many times slower in the heats is taken not to be the fastest.


def steps(first: int, last: int) -> list[int]:
    """Whole numbers from ``first`` to ``last``, about 12% apart."""
    count = math.ceil(math.log(last / first, _STEP)) + 1
    return sorted({round(float(step)) for step in np.geomspace(first, last, count)})


@dataclass(frozen=True, eq=False)
class Task:
    """Queries for ``k`` results among the ids that ``selector`` passes. ``key`` names the queries and the selector."""

    key: str
    queries: Vectors
    truth: Ids
    k: int = 10
    selector: Any = None


@dataclass(eq=False)
class Entrant:
    """An index with the settings to try. Each recall is measured once, and kept in the file ``memo`` if there is one."""

    name: str
    searcher: Searcher
    efforts: Sequence[float]
    k_factors: Sequence[float | None] = (None,)
    memo: Path | None = field(default=None, repr=False)

    @cached_property
    def _recalls(self) -> dict[str, float]:
        return json.loads(self.memo.read_text()) if self.memo and self.memo.exists() else {}

    def recall(self, call: Call, task: Task) -> float:
        key = f"{task.key} {call.k} {call.effort} {call.k_factor}"
        if key not in self._recalls:
            self._recalls[key] = recall_of(self.searcher.batch(task.queries, call), task.truth)
            if self.memo:
                partial = self.memo.with_suffix(".partial")
                partial.write_text(json.dumps(self._recalls))
                partial.replace(self.memo)
        return self._recalls[key]


@dataclass(frozen=True)
class Bracket:
    """An index's neighbouring settings below and at or above a recall, which lies ``share`` of the way between them."""

    entrant: Entrant
    below: Call
    above: Call
    share: float

    def interpolate(self, below: float, above: float) -> float:
        """The speed at the recall, from those of the two settings. Its logarithm is taken to be linear."""
        return float(below ** (1 - self.share) * above**self.share)


def bracket(entrant: Entrant, k_factor: float | None, target: float, task: Task) -> Bracket | None:
    """None if no effort reaches ``target``. If the least one does, it stands on both sides."""
    calls = [Call(effort, task.k, k_factor, task.selector) for effort in entrant.efforts]
    place = bisect_left(calls, target, key=lambda call: entrant.recall(call, task))
    if place == len(calls):
        return None
    below, above = calls[max(0, place - 1)], calls[place]
    low, high = entrant.recall(below, task), entrant.recall(above, task)
    return Bracket(entrant, below, above, (target - low) / (high - low) if place else 1.0)


def promising(entrant: Entrant, target: float, task: Task) -> list[Bracket]:
    """The brackets of ``target`` that are worth timing."""
    found = [one for k_factor in entrant.k_factors if (one := bracket(entrant, k_factor, target, task))]
    if not found:
        return []
    least = min(one.above.effort for one in found)
    kept = (next(one for one in found if one.above.effort <= excess * least) for excess in _EXCESS_LISTS)
    return list(dict.fromkeys(kept))


def _rates(brackets: Collection[Bracket], task: Task, mode: str, rounds: int, turn: float) -> dict[Bracket, float]:
    jobs = {
        (one.entrant, call): one.entrant.searcher.job(task.queries, call, mode, turn)
        for one in brackets
        for call in (one.below, one.above)
    }
    rates = timing.rates(jobs, rounds)
    return {one: one.interpolate(rates[one.entrant, one.below], rates[one.entrant, one.above]) for one in brackets}


Families = Mapping[str, Sequence[Entrant]]


def race(
    ours: Families, peers: Families, target: float, task: Task, rounds: int, mode: str = SINGLE
) -> dict[str, dict[str, object]]:
    """The fastest index and setting of each family that reaches ``target``, with its queries a second.

    All take turns on one thread, in short heats. Those that could be the fastest of one of our families, or of all
    the peers, then take ``rounds`` turns on all the queries.
    """
    entered = {
        family: [one for entrant in entrants for one in promising(entrant, target, task)]
        for family, entrants in {**ours, **peers}.items()
    }
    heats = _rates([one for brackets in entered.values() for one in brackets], task, mode, _HEAT_ROUNDS, _HEAT_TURN)
    sides = [*(entered[family] for family in ours), [one for family in peers for one in entered[family]]]
    finalists = [one for side in sides for one in side if _CLOSE * heats[one] >= max(map(heats.__getitem__, side))]
    finals = _rates(finalists, task, mode, rounds, math.inf)
    cells: dict[str, dict[str, object]] = {}
    for family, brackets in entered.items():
        final = {one: finals[one] for one in brackets if one in finals}
        if rates := final or {one: heats[one] for one in brackets}:
            best = max(rates, key=rates.__getitem__)
            cells[family] = {
                "queries a second": rates[best],
                "index": best.entrant.name,
                "bytes": best.entrant.searcher.total_bytes,
                "effort": best.above.effort,
                "k_factor": best.above.k_factor,
                "heats only": not final or None,
            }
    return cells
