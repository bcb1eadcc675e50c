"""The indexes that ``auto_index`` chooses, built and searched through ``vibe.FaissRslm``."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import faiss
import numpy as np

import faiss_rslm
from benchmarks import memory, sources
from benchmarks.cache import cached_index
from benchmarks.corpus import Corpus
from benchmarks.searcher import Call, Searcher
from benchmarks.sweeps import Entrant
from benchmarks.vibe import FaissRslm
from faiss_rslm.evaluation import contenders
from faiss_rslm.evaluation.data import Ids
from faiss_rslm.vector_files import Vectors

OURS = "Rslm"
FOLDER = sources.FOLDER / "cache" / "rslm"  # Nothing here notices a change to the package: delete it after one.
RECALL = 95
_RECALLS_TO_ASK = [round(1 - float(missed), 4) for missed in np.geomspace(0.5, 0.001, 32)]


def factory_of(index: Any) -> str:
    """The string of an index, from its attributes."""
    ivf = contenders.ivf_of(index)
    if not isinstance(ivf, faiss_rslm.IndexIVFRslm):
        return str(getattr(index, "codec", type(index).__name__))
    tree = "_Tree" * isinstance(faiss_rslm.downcast_index(ivf.quantizer), faiss_rslm.IndexTree)
    spill = "_spill" * (ivf.spill > 0) + f"{100 * ivf.spill:.0f}" * (0 < ivf.spill < 1)
    return f"IVF{ivf.nlist}{tree}{'_Near' * ivf.by_distance},{ivf.codec}{spill}" + f"_links{ivf.links}" * bool(
        ivf.links
    )


def algorithm(corpus: Corpus, recall: float = RECALL) -> FaissRslm:
    return FaissRslm("euclidean" if corpus.metric == faiss.METRIC_L2 else "ip", recall / 100)


class Chosen(Searcher):
    """The index of ``build``, cached as ``key``. A call's effort is the recall that it asks for."""

    def __init__(self, corpus: Corpus, key: str, build: Callable[[], Any]) -> None:
        folder, self._algorithm = FOLDER / corpus.folder.name, algorithm(corpus)
        self.index, self.build_seconds = cached_index(folder, key, build, faiss_rslm.write_index, faiss_rslm.read_index)
        self._algorithm.index = self.index

    @cached_property
    def total_bytes(self) -> float:  # type: ignore[override]
        return float(memory.held_by(lambda: faiss_rslm.clone_index(self.index)) / self.index.ntotal)

    def batch(self, queries: Vectors, call: Call) -> Ids:
        self._algorithm.set_query_arguments(call.effort)
        if call.selector is not None:  # The interface has no filters.
            return np.asarray(self.index.search(queries, call.k, params=faiss.SearchParameters(sel=call.selector))[1])
        self._algorithm.batch_query(queries, call.k)
        return self._algorithm.get_batch_results()

    def one_by_one(self, queries: Vectors, call: Call) -> None:
        self._algorithm.set_query_arguments(call.effort)
        k, params = call.k, faiss.SearchParameters(sel=call.selector)
        if call.selector is None:
            for query in queries:
                self._algorithm.query(query, k)
        else:
            for query in queries[:, None]:
                self.index.search(query, k, params=params)

    def entrant(self) -> Entrant:
        return Entrant(factory_of(self.index), self, _RECALLS_TO_ASK)


def fitted(corpus: Corpus, recall: int = RECALL, sample: Vectors | None = None) -> Chosen:
    """Built for ``recall`` percent, with the ``sample`` of queries if there is one."""

    def build() -> Any:
        made = algorithm(corpus, recall)
        if sample is None:
            made.fit(corpus.base)
        else:
            made.fit_ood(corpus.base, sample)
        return made.index

    return Chosen(corpus, f"{recall}" if sample is None else f"{recall}-{corpus.queries_key}-{len(sample)}", build)


def tuned_later(corpus: Corpus) -> Chosen:
    """Built without queries, and then tuned for the set's sample. Its build's time is that of the tuning."""
    index = fitted(corpus).index

    def build() -> Any:
        faiss_rslm.tune(index, corpus.base, recall=RECALL / 100, queries=corpus.sample)
        return index

    return Chosen(corpus, f"{RECALL}-{corpus.queries_key}-later", build)
