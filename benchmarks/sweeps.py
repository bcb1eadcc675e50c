"""Speed at a given recall@10: choose a setting on the tuning queries, then time it on the others."""

from __future__ import annotations

import json
import math
import zlib
from bisect import bisect_left
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from importlib.metadata import version
from itertools import product
from pathlib import Path

import numpy as np

from benchmarks.cache import path_of
from benchmarks.corpus import Corpus
from benchmarks.searcher import MODES, Call, Searcher, search_job
from faiss_rslm.evaluation import metrics, timing
from faiss_rslm.evaluation.data import Dataset

K = 10
MARGINS = tuple(float(f"{margin:.3g}") for margin in np.geomspace(0.005, 20, 88))
_STEP = 1.12
# A shallow second stage is cheap, but needs more lists. For each of these excesses, the shallowest one is tried.
_EXCESS_LISTS = (1.4, 1.15, 1.0)
# With a margin, nprobe is only a cap: this many times what the recall takes without one.
_CAP = 2
_TUNING_QUERIES, _TUNING_TURN, _TUNING_ROUNDS = 200, 0.06, 4


def steps(first: int, last: int) -> list[int]:
    """Whole numbers from ``first`` to ``last``, about 12% apart."""
    count = math.ceil(math.log(last / first, _STEP)) + 1
    return sorted({round(float(step)) for step in np.geomspace(first, last, count)})


def recall_at_10(searcher: Searcher, dataset: Dataset, call: Call) -> float:
    """The percentage of the 10 true neighbours that are among the 10 results."""
    return round(100 * float(metrics.recall(searcher.batch(dataset.queries, call), dataset.truth, K, K).mean()), 4)


@dataclass(eq=False)
class Entrant:
    """An index with the settings to try. Each recall is measured once, and kept in the file ``memo`` if there is one."""

    name: str
    searcher: Searcher
    nprobes: Sequence[int]
    k_factors: Sequence[float | None] = (None,)
    stops_early: bool = False
    memo: Path | None = field(default=None, repr=False)

    @cached_property
    def _recalls(self) -> dict[str, float]:
        return json.loads(self.memo.read_text()) if self.memo and self.memo.exists() else {}

    def recall(self, call: Call, dataset: Dataset) -> float:
        key = f"{zlib.crc32(dataset.queries.tobytes()):08x} {call.nprobe} {call.k_factor} {call.margin}"
        if key not in self._recalls:
            self._recalls[key] = recall_at_10(self.searcher, dataset, call)
            if self.memo:
                partial = self.memo.with_suffix(".partial")
                partial.write_text(json.dumps(self._recalls))
                partial.replace(self.memo)
        return self._recalls[key]


def peer(
    corpus: Corpus, package: str, name: str, searcher: Searcher, nprobes: Sequence[int], *k_factors: float
) -> Entrant:
    """An entrant whose recalls stay in the cache, as long as the version of its ``package`` is the same."""
    memo = path_of(corpus.folder, f"recalls-{package}-{version(package)}-{name}.json")
    return Entrant(name, searcher, nprobes, k_factors or (None,), memo=memo)


@dataclass(frozen=True)
class Bracket:
    """The neighbouring settings below and at or above a recall, which lies ``share`` of the way between them."""

    below: Call
    above: Call
    share: float

    def interpolate(self, below: float, above: float) -> float:
        """A speed or a count at the recall, from those of the two settings. Its logarithm is taken to be linear."""
        return float(below ** (1 - self.share) * above**self.share)


@dataclass(frozen=True, eq=False)
class Sweep:
    """Settings of one index, in order of rising recall."""

    entrant: Entrant
    calls: Sequence[Call]

    def bracket(self, target: float, dataset: Dataset) -> Bracket | None:
        """None if no setting reaches ``target``. If the first one does, it stands on both sides."""
        place = bisect_left(self.calls, target, key=lambda call: self.entrant.recall(call, dataset))
        if place == len(self.calls):
            return None
        below, above = self.calls[max(0, place - 1)], self.calls[place]
        low, high = self.entrant.recall(below, dataset), self.entrant.recall(above, dataset)
        return Bracket(below, above, (target - low) / (high - low) if place else 1.0)


def over_nprobe(entrant: Entrant, k_factor: float | None) -> Sweep:
    return Sweep(entrant, [Call(nprobe, K, k_factor) for nprobe in entrant.nprobes])


def over_margin(entrant: Entrant, k_factor: float | None, nprobe: int) -> Sweep:
    return Sweep(entrant, [Call(nprobe, K, k_factor, margin=margin) for margin in MARGINS])


def promising(entrant: Entrant, target: float, dataset: Dataset) -> dict[Sweep, Call]:
    """The sweeps that are worth timing, each with its first setting that reaches ``target``."""

    def reaching(sweeps: Iterable[Sweep]) -> dict[Sweep, Call]:
        return {sweep: bracket.above for sweep in sweeps if (bracket := sweep.bracket(target, dataset))}

    found = reaching(over_nprobe(entrant, k_factor) for k_factor in entrant.k_factors)
    if not found:
        return {}
    fewest = min(call.nprobe for call in found.values())
    kept = dict(next(item for item in found.items() if item[1].nprobe <= excess * fewest) for excess in _EXCESS_LISTS)
    if entrant.stops_early:
        kept |= reaching(over_margin(entrant, call.k_factor, _CAP * call.nprobe) for call in kept.values())
    return kept


@dataclass(frozen=True)
class Target:
    """A recall in percent: the one to reach on the tuning queries, and the one at which speed is read."""

    tuning: float
    timed: float


@dataclass(frozen=True)
class Reading:
    """Queries a second at a target. ``call`` was chosen on the tuning queries, and has ``recall`` on the timed ones."""

    entrant: Entrant
    call: Call
    recall: float
    rate: float

    def cell(self) -> dict[str, object]:
        return {
            "queries a second": self.rate,
            "index": self.entrant.name,
            "bytes": self.entrant.searcher.total_bytes,
            "nprobe": self.call.nprobe,
            "k_factor": self.call.k_factor,
            "probe_margin": self.call.margin if math.isfinite(self.call.margin) else None,
            "recall of this setting": self.recall,
        }


Families = Mapping[str, Sequence[Entrant]]
Place = tuple[str, Target, str]  # Family, target and mode.


def _choose(
    families: Families, targets: Sequence[Target], corpus: Corpus, modes: Sequence[str]
) -> dict[Place, tuple[Sweep, Call, Bracket]]:
    """For each place, the sweep that is fastest on the tuning queries, among those that reach the target on both."""
    chosen = {}
    queries = corpus.tuning.queries[:_TUNING_QUERIES]
    for (family, entrants), target in product(families.items(), targets):
        calls = {
            s: call for entrant in entrants for s, call in promising(entrant, target.tuning, corpus.tuning).items()
        }
        for mode in modes:
            jobs = {
                sweep: replace(search_job(sweep.entrant.searcher, queries, call, mode), longest_turn=_TUNING_TURN)
                for sweep, call in calls.items()
            }
            rates = timing.rates(jobs, _TUNING_ROUNDS) if len(jobs) > 1 else dict.fromkeys(jobs, 0.0)
            for sweep in sorted(rates, key=rates.__getitem__, reverse=True):
                if bracket := sweep.bracket(target.timed, corpus.dataset):
                    chosen[family, target, mode] = sweep, calls[sweep], bracket
                    break
    return chosen


def _timed_job(entrant: Entrant, corpus: Corpus, call: Call, mode: str) -> timing.Job:
    job = replace(search_job(entrant.searcher, corpus.queries, call, mode), items=len(corpus.queries))
    # Under a margin, queries differ too much in cost for some to stand for all.
    return replace(job, longest_turn=math.inf) if math.isfinite(call.margin) else job


def race(
    families: Families, targets: Sequence[Target], corpus: Corpus, rounds: int, modes: Sequence[str] = MODES
) -> dict[Place, Reading]:
    """The speed of each family's best index at each target that it reaches. All take turns, on one thread."""
    chosen = _choose(families, targets, corpus, modes)
    jobs = {
        (sweep.entrant, call, mode): _timed_job(sweep.entrant, corpus, call, mode)
        for (_, _, mode), (sweep, _, bracket) in chosen.items()
        for call in (bracket.below, bracket.above)
    }
    rates = timing.rates(jobs, rounds)
    readings = {}
    for place, (sweep, call, bracket) in chosen.items():
        entrant, mode = sweep.entrant, place[2]
        rate = bracket.interpolate(rates[entrant, bracket.below, mode], rates[entrant, bracket.above, mode])
        readings[place] = Reading(entrant, call, entrant.recall(call, corpus.dataset), rate)
    return readings


def prepare(families: Families, targets: Sequence[Target], corpus: Corpus) -> None:
    """Measure the recalls that ``race`` needs, for the entrants that keep them."""
    for entrants, target in product(families.values(), targets):
        for entrant in entrants:
            for sweep in promising(entrant, target.tuning, corpus.tuning) if entrant.memo else ():
                if not entrant.stops_early:  # The others have many sweeps, of which ``race`` needs few.
                    sweep.bracket(target.timed, corpus.dataset)
