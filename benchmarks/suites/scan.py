"""Microbenchmarks: a scan of contiguous codes, and preparing a query."""

from __future__ import annotations

import faiss

from benchmarks.faiss_indexes import FaissSearcher, flat_rslm
from benchmarks.libraries import Turbovec
from benchmarks.options import Options
from benchmarks.searcher import BATCH, MODES, Call, Searcher, search_job
from benchmarks.synthetic import unit_vectors
from benchmarks.tables import Report, Table, bits_name
from faiss_rslm.evaluation import timing
from faiss_rslm.vector_files import Vectors

_CODECS = ("Rslm1", "Rslm2", "Rslm3", "Rslm4", "Rslm4Lite")
_SCAN_D, _SCAN_CODES = 256, 98_304
_ONE_BLOCK = 32


def _pq_fastscan(x: Vectors, bits: int) -> Searcher:
    d = x.shape[1]
    index = faiss.IndexPQFastScan(d, d * bits // 4, 4, faiss.METRIC_INNER_PRODUCT)
    index.pq.cp.niter = 4  # Speed does not depend on the codebook.
    index.train(unit_vectors(1024, d))
    index.add(x)
    return FaissSearcher(index)


def _flat_indexes(x: Vectors, skipped: set[str]) -> dict[str, Searcher]:
    searchers: dict[str, Searcher] = {codec: flat_rslm(x, codec, faiss.METRIC_INNER_PRODUCT) for codec in _CODECS}
    if x.shape[1] % 8 == 0:  # The peers take no other dimension without padding.
        searchers |= {f"Faiss PQ fs, {bits_name(bits)}": _pq_fastscan(x, bits) for bits in (1, 2, 4)}
        try:
            searchers |= {f"turbovec, {bits_name(bits)}": Turbovec(x, bits) for bits in (2, 4)}
        except ImportError:
            skipped.add("turbovec")
    return searchers


def run(options: Options) -> Report:
    skipped: set[str] = set()
    scan = Table("Millions of codes a second")
    searchers, queries = _flat_indexes(unit_vectors(_SCAN_CODES, _SCAN_D), skipped), unit_vectors(256, _SCAN_D, seed=1)
    jobs = {(name, mode): search_job(s, queries, Call(), mode) for mode in MODES for name, s in searchers.items()}
    for place, rate in timing.rates(jobs, options.rounds).items():
        scan[place] = rate * _SCAN_CODES / 1e6

    preparation = Table("Microseconds a query")
    for d in (256, 2048, 2049):
        searchers, queries = _flat_indexes(unit_vectors(_ONE_BLOCK, d), skipped), unit_vectors(256, d, seed=1)
        jobs = {(name, f"d={d}"): search_job(s, queries, Call(k=1), BATCH) for name, s in searchers.items()}
        for place, rate in timing.rates(jobs, options.rounds).items():
            preparation[place] = 1e6 / rate
    return Report([scan, preparation], skipped=skipped)
