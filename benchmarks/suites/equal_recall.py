"""Speed at equal recall@10, against the best indexes of any kind and size."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from itertools import product

from benchmarks import candidates, sweeps
from benchmarks.corpus import Corpus, load
from benchmarks.faiss_indexes import hnsw, stock
from benchmarks.libraries import ScannReordering, SymphonyQG
from benchmarks.options import Options
from benchmarks.searcher import MODES
from benchmarks.sweeps import Entrant, Target, peer, steps
from benchmarks.tables import Ratios, Report, Table

OURS = "Rslm"
RECALLS = (90, 95, 99)
_TARGETS = [Target(recall, recall) for recall in RECALLS]
_BREADTHS = steps(sweeps.K, 2048)


def _symphonyqg(corpus: Corpus) -> Iterable[Entrant]:
    yield peer(corpus, "rabitqlib", "SymqgIndex", SymphonyQG(corpus), _BREADTHS)


def _scann(corpus: Corpus) -> Iterable[Entrant]:
    leaves = 2000 if corpus.n > 200_000 else 600
    yield peer(
        corpus, "scann", f"{leaves} leaves", ScannReordering(corpus, leaves), steps(1, leaves // 2), 3, 8, 20, 40
    )


def _pq_fastscan(corpus: Corpus) -> Iterable[Entrant]:
    for nlist in (corpus.nlist, 4 * corpus.nlist):
        factory = f"IVF{nlist},PQ{corpus.d // 2}x4fs,RFlat"
        searcher = stock(load(corpus.name, nlist), factory)
        yield peer(corpus, "faiss-cpu", factory, searcher, steps(1, nlist // 2), 4, 16, 48)


def _hnsw(corpus: Corpus) -> Iterable[Entrant]:
    yield peer(corpus, "faiss-cpu", "HNSW32", hnsw(corpus), _BREADTHS)


PEERS: dict[str, Callable[[Corpus], Iterable[Entrant]]] = {
    "SymphonyQG": _symphonyqg,
    "ScaNN": _scann,
    "Faiss PQ fs, RFlat": _pq_fastscan,
    "Faiss HNSW": _hnsw,
}


def _families(corpus: Corpus, options: Options, skipped: set[str]) -> sweeps.Families:
    ours = [candidates.entrant(corpus.name, factory, options) for factory in candidates.EQUAL_RECALL[corpus.name]]
    for entrant in ours:
        if (size := entrant.searcher.total_bytes or 0) > 2 * corpus.d:
            raise RuntimeError(f"{corpus.name}: {entrant.name} takes {size:.0f} bytes a vector, over {2 * corpus.d}")
    families = {OURS: ours}
    for family, entrants in PEERS.items():
        if family in options.without:
            continue
        try:
            families[family] = list(entrants(corpus))
        except ImportError:
            skipped.add(family)
    return families


def prepare(options: Options) -> None:
    for corpus in options.corpora():
        sweeps.prepare(_families(corpus, options, set()), _TARGETS, corpus)


def run(options: Options) -> Report:
    tables, ratios = {mode: Table(mode) for mode in MODES}, Ratios()
    skipped: set[str] = set()
    for corpus in options.corpora():
        families = _families(corpus, options, skipped)
        readings = sweeps.race(families, _TARGETS, corpus, options.rounds)
        for target, mode in product(_TARGETS, MODES):
            row = f"{corpus.name}, {target.timed}%"
            found = {
                family: readings[family, target, mode] for family in families if (family, target, mode) in readings
            }
            for family, reading in found.items():
                tables[mode][row, family] = reading.cell()
            ours = found.pop(OURS).rate if OURS in found else 0.0  # A recall that is out of reach is a lost cell.
            if found:
                ratios.add(mode, row, ours / max(reading.rate for reading in found.values()))
    return Report(list(tables.values()), ratios, skipped)
