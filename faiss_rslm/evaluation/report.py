"""A comparison as text and as JSON."""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import asdict

from tabulate import tabulate

from faiss_rslm.evaluation.comparison import Comparison, Entry, Point

_LEGEND = """\
R@20@30: percent of the 20 true neighbours among the first 30 results, ± its 95% interval.
tolerant: R@20@20, where a result within 1% of a missed neighbour's score may stand in for it.
code B: bytes of code a vector, scales included. file B: the same in a saved index, with ids and padding.
build s: training and adding on all cores, without the shared k-means. 8-bit PQ and OPQ train for 10 iterations."""


def _table(headers: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    return tabulate(rows, headers, disable_numparse=True, colalign=["left", *["right"] * (len(headers) - 1)])


def _summary_row(entry: Entry) -> list[str]:
    point = entry.points[-1]
    return [
        entry.index,
        str(entry.code_bytes or "-"),
        f"{entry.file_bytes:.0f}",
        f"{entry.build_seconds:.2f}",
        str(point.nprobe or "-"),
        f"{point.queries_per_second:,.0f}",
        *(str(point.recalls[name]) for name in ("recall@20@30", "recall@20@20", "recall@20@40", "tolerant@20")),
    ]


def _sweep_cell(point: Point | None) -> str:
    return f"{point.recalls['recall@20@30'].mean:.1f} {point.queries_per_second:>8,.0f}" if point else ""


def _sweep_table(entries: Sequence[Entry]) -> str:
    by_index = {entry.index: {p.nprobe: p for p in entry.points if p.nprobe} for entry in entries}
    nprobes = sorted({nprobe for points in by_index.values() for nprobe in points})
    rows = [[index, *(_sweep_cell(points.get(p)) for p in nprobes)] for index, points in by_index.items() if points]
    return _table(["R@20@30 and queries/s", *(f"nprobe={p}" for p in nprobes)], rows)


def as_text(result: Comparison) -> str:
    """The conditions, the sweep of nprobe, and every metric at the largest nprobe."""
    setup = f"Batch search, k={result.k}, {result.threads} thread{'s' if result.threads > 1 else ''}"
    if k_factor := next((entry.k_factor for entry in result.results if entry.k_factor), None):
        setup += f", k_factor={k_factor:g} for two stages"
    subject = f"{result.data}: {result.n:,} x {result.d}, {result.queries:,} queries, {result.metric}"
    parts = [f"{subject}\n{setup}. Faiss {result.faiss_version}. Rslm SIMD level: {result.simd_level}"]
    if any(len(entry.points) > 1 for entry in result.results):
        parts.append(_sweep_table(result.results))
    headers = ["index", "code B", "file B", "build s", "nprobe", "queries/s", "R@20@30", "R@20@20", "R@20@40"]
    parts += [_table([*headers, "tolerant"], [_summary_row(entry) for entry in result.results]), _LEGEND]
    return "\n\n".join(parts)


def as_json(result: Comparison) -> str:
    """Every field of the comparison, under its own name."""
    return json.dumps(asdict(result), indent=2) + "\n"
