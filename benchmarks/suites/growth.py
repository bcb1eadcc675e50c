"""An index that grows twentyfold, or is replaced thrice over, with rebalance after each batch, beside a fresh one."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

import faiss_rslm
from benchmarks import chosen, memory
from benchmarks.builds import processor_seconds
from benchmarks.chosen import RECALL, Chosen
from benchmarks.corpus import Corpus
from benchmarks.options import Options
from benchmarks.searcher import recall_of
from benchmarks.tables import Rows
from faiss_rslm.evaluation import timing
from faiss_rslm.evaluation.data import Ids

SETS = ("glove100", "prose256")
_VECTORS, _BATCHES = 330_000, 20
_WINDOW = _BATCHES // 4  # batches
_K = 10


@dataclass(frozen=True)
class _Rebalancing:
    """A call of ``rebalance``. One that changed the index has a ``peak`` of memory, over the index's own."""

    seconds: float
    peak: float | None


def _built(corpus: Corpus, ids: Ids) -> Any:
    x, limit = corpus.base[ids], 2 * corpus.d
    return faiss_rslm.auto_index(x, ids=ids, recall=RECALL / 100, k=_K, metric=corpus.metric, max_bytes=limit)


def _rebalance(index: Any) -> _Rebalancing:
    growth, (seconds, changed) = memory.peak_growth(partial(processor_seconds, partial(faiss_rslm.rebalance, index)))
    size = max(1, memory.held_by(partial(faiss_rslm.clone_index, index))) if changed else None
    return _Rebalancing(seconds, size and 1 + growth / size)


def _feed(index: Any, corpus: Corpus, batches: list[Ids], held: int, slides: bool) -> Iterator[_Rebalancing]:
    """Add the batches after the ``held`` ones that the index has. If it ``slides``, each replaces the oldest."""
    for oldest, ids in zip(batches, batches[held:], strict=False):
        if slides:
            index.remove_ids(oldest)
        index.add_with_ids(corpus.base[ids], ids)
        yield _rebalance(index)


def _one_by_one(index: Any, corpus: Corpus) -> timing.Job:
    queries = corpus.queries[:, None]
    return timing.Job(lambda count: [index.search(query, _K) for query in queries], len(queries), np.inf)


def _run(corpus: Corpus, order: Ids, fresh: Chosen, truth: Ids, rounds: int, slides: bool = False) -> dict[str, Any]:
    batches, held = np.array_split(order, _BATCHES), _WINDOW if slides else 1
    index = _built(corpus, np.concatenate(batches[:held]))
    calls = list(_feed(index, corpus, batches, held, slides))
    peaks, idle = [call.peak for call in calls if call.peak], [call.seconds for call in calls if not call.peak]
    rates = timing.rates({"fed": _one_by_one(index, corpus), "fresh": _one_by_one(fresh.index, corpus)}, rounds)
    return {
        "recall": recall_of(index.search(corpus.all_queries, _K)[1], truth),
        "fresh recall": recall_of(fresh.index.search(corpus.all_queries, _K)[1], truth),
        "query time over fresh": rates["fresh"] / rates["fed"],
        "rebalancings": len(peaks),
        "rebalancing over a build": sum(call.seconds for call in calls) / fresh.build_seconds,
        "longest idle call over a build": max(idle) / fresh.build_seconds if idle else None,
        "last peak memory over the index's": peaks[-1] if peaks else None,
        "index": chosen.factory_of(index),
        "fresh index": chosen.factory_of(fresh.index),
    }


def _last_window(corpus: Corpus) -> tuple[Ids, Ids]:
    """The ids with which a sliding window ends, and the nearest among them."""
    rows = np.arange(corpus.n)
    ids = np.concatenate(np.array_split(rows, _BATCHES)[-_WINDOW:])
    return ids, corpus.truth_among(rows >= ids[0], _K)


def _orders(corpus: Corpus) -> dict[str, Ids]:
    return {"random order": np.arange(corpus.n), "topic by topic": np.argsort(corpus.topics, kind="stable")}


def prepare(name: str, options: Options) -> None:
    corpus = options.corpus(name, _VECTORS)
    _ = corpus.truth, corpus.topics, _last_window(corpus)


def run(name: str, options: Options) -> Rows:
    corpus = options.corpus(name, _VECTORS)
    fresh = chosen.fitted(corpus)
    rows = {label: _run(corpus, order, fresh, corpus.truth, options.rounds) for label, order in _orders(corpus).items()}
    ids, truth = _last_window(corpus)
    fresh = Chosen(corpus, "last-window", partial(_built, corpus, ids))
    return rows | {"sliding window": _run(corpus, np.arange(corpus.n), fresh, truth, options.rounds, slides=True)}
