"""The paper's codecs against PQ FastScan, RaBitQ and SQ, at the same bits and nprobe."""

from __future__ import annotations

from itertools import product

from benchmarks.chosen import OURS
from benchmarks.corpus import Corpus
from benchmarks.faiss_indexes import rslm, stock
from benchmarks.libraries import Rabitqlib
from benchmarks.options import Options
from benchmarks.searcher import BATCH, SINGLE, Call, Searcher
from benchmarks.tables import Rows, bits_name, table
from faiss_rslm.evaluation import metrics, timing
from faiss_rslm.evaluation.contenders import BITS, pq_factory, rabitq_factory

SETS = ("glove100", "text384", "text768", "sift128")
MODES = (BATCH, SINGLE)
_VECTORS, _LISTS = 100_000, 256
_CALL = Call(_LISTS // 16, k=30)
_LONGEST_TURN = {BATCH: 0.25, SINGLE: 0.05}  # Queries of a batch can share work, so it is seldom cut short.


def _peers(corpus: Corpus, bits: int, options: Options) -> dict[str, Searcher]:
    factories = {
        "Faiss PQ fsr": pq_factory(corpus.d, _LISTS, bits, "x4fsr"),
        "Faiss PQ fs": pq_factory(corpus.d, _LISTS, bits, "x4fs"),
        "Faiss RaBitQfs": rabitq_factory(_LISTS, bits),
    }
    if bits == 4:
        factories["Faiss SQ4fs"] = f"IVF{_LISTS},SQ4fs"
    peers: dict[str, Searcher] = {name: stock(corpus, factory) for name, factory in factories.items()}
    return peers if "rabitqlib" in options.without else peers | {"rabitqlib": Rabitqlib(corpus, bits)}


def prepare(name: str, options: Options) -> None:
    corpus = options.corpus(name, _VECTORS, _LISTS)
    _ = corpus.truth, [_peers(corpus, bits, options) for bits in BITS]


def run(name: str, options: Options) -> Rows:
    corpus, rows = options.corpus(name, _VECTORS, _LISTS), table()
    for bits in BITS:
        searchers = {OURS: rslm(corpus, f"Rslm{bits}G"), **_peers(corpus, bits, options)}
        jobs = {
            (label, mode): searchers[label].job(corpus.queries, _CALL, mode, _LONGEST_TURN[mode])
            for mode, label in product(MODES, searchers)
        }
        rates = timing.rates(jobs, options.rounds)
        for label, searcher in searchers.items():
            recalls = metrics.recall(searcher.batch(corpus.queries, _CALL), corpus.dataset.truth, _CALL.k)
            speeds = {mode: rates[label, mode] for mode in MODES}
            rows[bits_name(bits)][label] = {"recall@20@30": 100 * float(recalls.mean()), **speeds}
    return rows
