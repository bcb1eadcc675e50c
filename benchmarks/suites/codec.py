"""Microbenchmarks: encoding and decoding, against Faiss's PQ and RaBitQ."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import faiss_rslm
from benchmarks.faiss_indexes import empty_stock
from benchmarks.options import Options
from benchmarks.synthetic import unit_vectors
from benchmarks.tables import Ratios, Report, Table, bits_name
from faiss_rslm.evaluation import timing
from faiss_rslm.vector_files import Vectors

_VECTORS = 4096
_STEPS = ("encode", "decode")


def _jobs(encode: Callable[..., Any], decode: Callable[..., Any], x: Vectors, *approx: Vectors) -> list[timing.Job]:
    """One job for each of ``_STEPS``."""
    codes = encode(x, *approx)
    return [
        timing.Job(lambda n: encode(x[:n], *(a[:n] for a in approx)), len(x)),
        timing.Job(lambda n: decode(codes[:n], *(a[:n] for a in approx)), len(x)),
    ]


def _rslm_jobs(token: str, x: Vectors, *approx: Vectors) -> list[timing.Job]:
    codec = faiss_rslm.RslmCodec(x.shape[1], token)
    return _jobs(codec.encode, codec.decode, x, *approx)


def _rates(codecs: dict[Any, list[timing.Job]], rounds: int) -> dict[tuple[Any, str], float]:
    jobs = {(name, step): job for name, pair in codecs.items() for step, job in zip(_STEPS, pair, strict=True)}
    return timing.rates(jobs, rounds)


def _against_faiss(options: Options) -> tuple[Table, Ratios]:
    table, ratios = Table("Vectors a second"), Ratios()
    for corpus in options.corpora():
        x, centroids = corpus.base[:_VECTORS], corpus.centroids[corpus.lists[:_VECTORS]]
        for bits in (1, 2, 4):
            ours = f"Rslm{bits}G, from a centroid"
            codecs = {f"Rslm{bits}": _rslm_jobs(f"Rslm{bits}", x), ours: _rslm_jobs(f"Rslm{bits}G", x, centroids)}
            peers = {
                f"Faiss PQ, {bits_name(bits)}": empty_stock(corpus, f"PQ{corpus.d * bits // 4}x4np"),
                f"Faiss RaBitQ, {bits_name(bits)}": empty_stock(corpus, f"RaBitQ{bits}"),
            }
            codecs |= {name: _jobs(index.sa_encode, index.sa_decode, x) for name, index in peers.items()}
            rates = _rates(codecs, options.rounds)
            for name in codecs:
                table[name, corpus.name] = {step: rates[name, step] for step in _STEPS}
            for name in peers:
                ratios.add(name, corpus.name, rates[ours, "encode"] / rates[name, "encode"])
    return table, ratios


def _by_dimension(options: Options) -> Table:
    table = Table("Nanoseconds a dimension")
    data = {d: unit_vectors(1024, d) for d in (256, 2048, 2049)}
    for token in ("Rslm1", "Rslm2", "Rslm3", "Rslm4", "Rslm4Lite"):
        rates = _rates({d: _rslm_jobs(token, x) for d, x in data.items()}, options.rounds)
        cost = {(d, step): 1e9 / (rate * d) for (d, step), rate in rates.items()}
        for d in data:
            table[token, f"d={d}"] = {step: cost[d, step] for step in _STEPS}
        table[token, "2049 over 2048"] = {step: cost[2049, step] / cost[2048, step] for step in _STEPS}
    return table


def run(options: Options) -> Report:
    table, ratios = _against_faiss(options)
    return Report([table, _by_dimension(options)], ratios, note="The ratios are those of the G codec's encoding.")
