"""The speed of what auto_index builds, at equal recall with the best indexes of any kind and size."""

from __future__ import annotations

import sys
from collections.abc import Callable
from functools import partial
from itertools import chain, product

from benchmarks import chosen, peers, sweeps
from benchmarks.chosen import OURS, RECALL
from benchmarks.corpus import Corpus
from benchmarks.options import Options
from benchmarks.searcher import BATCH
from benchmarks.sweeps import Entrant, Families, Task
from benchmarks.tables import Rows, table

RECALLS = (90, 95, 99)
KS = (10, 100)
HEADLINE = ("prose256", "text384", "text768", "ask384", "sift128")
BUILT = "built"
BATCH_ROW = f"k=10, {RECALL}%, {BATCH}"
FEW_QUERIES = 200

_PEERS = {
    "prose256": ("SymphonyQG", "FastScan"),
    "text384": ("SymphonyQG", "Glass", "ScaNN", "FastScan", "HNSW"),
    "text768": ("SymphonyQG", "ScaNN", "FastScan"),
    "ask384": ("SymphonyQG", "Glass", "ScaNN", "LoRANN", "FastScan", "HNSW"),
    "sift128": ("SymphonyQG", "ScaNN", "FastScan"),
    "glove100": ("SymphonyQG", "ScaNN", "FastScan"),
    "head768": ("Glass", "ScaNN", "LoRANN", "HNSW"),
    "keys64": ("Glass", "ScaNN", "LoRANN", "HNSW"),
}
SETS = tuple(_PEERS)


def row_of(k: int, recall: int) -> str:
    return f"k={k}, {recall}%"


def _within_reach(*builds: Callable[[], chosen.Chosen]) -> list[Entrant]:
    """Without those whose recall does not fit in the memory."""
    entrants = []
    for build in builds:
        try:
            entrants.append(build().entrant())
        except ValueError as error:
            print(f"not built: {error}", file=sys.stderr)
    return entrants


def _ours(corpus: Corpus) -> Families:
    builds = (partial(chosen.fitted, corpus, recall, corpus.sample) for recall in (RECALL, 99))
    families = {OURS: _within_reach(*builds)}
    if corpus.sample is not None and not corpus.ranks_as_l2:
        others = {
            f"{FEW_QUERIES} queries": partial(chosen.fitted, corpus, RECALL, corpus.sample[:FEW_QUERIES]),
            "no queries": partial(chosen.fitted, corpus),
            "queries only to tune": partial(chosen.tuned_later, corpus),
        }
        families |= {f"{OURS}, {label}": _within_reach(build) for label, build in others.items()}
    return families


def _peers(corpus: Corpus, options: Options) -> Families:
    return peers.families(_PEERS.get(corpus.name, _PEERS["sift128"]), corpus, options)


def _tasks(corpus: Corpus) -> list[Task]:
    return [Task(corpus.queries_key, corpus.queries, corpus.truth, k) for k in (KS if corpus.ranks_as_l2 else KS[:1])]


def prepare(name: str, options: Options) -> None:
    corpus = options.corpus(name)
    for entrant, recall, task in product(chain(*_peers(corpus, options).values()), RECALLS, _tasks(corpus)):
        sweeps.promising(entrant, recall, task)


def run(name: str, options: Options) -> Rows:
    corpus, rows = options.corpus(name), table()
    ours, others, tasks = _ours(corpus), _peers(corpus, options), _tasks(corpus)
    rows["set"] = {"vectors": corpus.n, "d": corpus.d}
    for family, entrants in {**ours, **others}.items():
        rows[BUILT][family] = [
            {"index": one.name, "bytes": one.searcher.total_bytes, "core-seconds": one.searcher.build_seconds}
            for one in entrants
        ]
    for task, recall in product(tasks, RECALLS):
        rows[row_of(task.k, recall)] = sweeps.race(ours, others, recall, task, options.rounds)
    if corpus.ranks_as_l2:
        rows[BATCH_ROW] = sweeps.race(ours, others, RECALL, tasks[0], options.rounds, BATCH)
    return rows
