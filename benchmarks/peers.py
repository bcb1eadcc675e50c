"""The indexes that Rslm meets at equal recall, and the settings over which each is swept."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from importlib.metadata import version

from benchmarks import faiss_indexes, libraries
from benchmarks.cache import path_of
from benchmarks.corpus import Corpus
from benchmarks.options import Options
from benchmarks.searcher import Searcher
from benchmarks.sweeps import Entrant, Families, steps

_BREADTHS = steps(10, 4096)


def _entrant(
    corpus: Corpus, package: str, name: str, searcher: Searcher, efforts: Sequence[int], *k_factors: float
) -> Entrant:
    """Its recalls stay in the cache, as long as the version of its ``package`` is the same."""
    memo = path_of(corpus.folder, f"recalls-{package}-{version(package)}-{name}.json")
    return Entrant(name, searcher, efforts, k_factors or (None,), memo)


def _symphonyqg(corpus: Corpus) -> Iterator[Entrant]:
    yield _entrant(corpus, "rabitqlib", "SymphonyQG", libraries.SymphonyQG(corpus), _BREADTHS)


def _glass(corpus: Corpus) -> Iterator[Entrant]:
    yield _entrant(corpus, "pyglass-portable", "Glass SQ4U", libraries.Glass(corpus, 4), _BREADTHS, 1, 3)
    yield _entrant(corpus, "pyglass-portable", "Glass SQ8U", libraries.Glass(corpus, 8), _BREADTHS)


def _scann(corpus: Corpus) -> Iterator[Entrant]:
    leaves = 2000 if corpus.n > 200_000 else 2 * math.isqrt(corpus.n)
    yield _entrant(corpus, "scann", f"ScaNN {leaves}", libraries.Scann(corpus, leaves), steps(1, leaves), 2, 4, 10, 30)


def _lorann(corpus: Corpus) -> Iterator[Entrant]:
    clusters = math.isqrt(corpus.n)
    searcher = libraries.Lorann(corpus, clusters)
    yield _entrant(corpus, "lorann", f"LoRANN {clusters}", searcher, steps(1, clusters), 4, 16, 64)


def _pq_fastscan(corpus: Corpus) -> Iterator[Entrant]:
    factory = f"IVF{corpus.nlist},PQ{corpus.d // 2}x4fs,RFlat"
    searcher = faiss_indexes.stock(corpus, factory)
    yield _entrant(corpus, "faiss-cpu", factory, searcher, steps(1, corpus.nlist), 2, 4, 10, 30)


def _hnsw(corpus: Corpus) -> Iterator[Entrant]:
    yield _entrant(corpus, "faiss-cpu", "HNSW32", faiss_indexes.hnsw(corpus), _BREADTHS)


def _flat(corpus: Corpus) -> Iterator[Entrant]:
    yield _entrant(corpus, "faiss-cpu", "Flat", faiss_indexes.flat(corpus), [1])


PEERS: dict[str, Callable[[Corpus], Iterable[Entrant]]] = {
    "SymphonyQG": _symphonyqg,
    "Glass": _glass,
    "ScaNN": _scann,
    "LoRANN": _lorann,
    "FastScan": _pq_fastscan,
    "HNSW": _hnsw,
    "Flat": _flat,
}


def families(names: Iterable[str], corpus: Corpus, options: Options) -> Families:
    return {name: list(PEERS[name](corpus)) for name in names if name not in options.without}
