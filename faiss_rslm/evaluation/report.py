"""A comparison as text and as JSON."""

from __future__ import annotations

import json
import re
from collections.abc import Sequence
from dataclasses import asdict

from tabulate import tabulate

from faiss_rslm.evaluation.comparison import Comparison, Entry

_LEGEND = """\
R@{n}@{k}: percent of the {n} true neighbours among the first {k} results, ± its 95% interval.
tolerant: R@{n}@{n}, where a result within 1% of a missed neighbour's score may stand in for it.
code B: bytes of code a vector, scales included. file B: the same in a saved index, with ids and padding.
build s: training and adding on all cores, without the shared k-means. 8-bit PQ and OPQ train for 10 iterations."""


def _table(headers: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    return tabulate(rows, headers, disable_numparse=True, colalign=["left", *["right"] * (len(headers) - 1)])


def _short(name: str) -> str:
    return "tolerant" if name.startswith("tolerant") else name.replace("recall", "R")


def _summary_table(result: Comparison) -> str:
    names = sorted(result.results[0].points[0].recalls, key=lambda name: name != result.headline)
    has_graph = any(entry.points[0].ef_search for entry in result.results)
    rows = [
        [
            entry.index,
            str(entry.code_bytes or "-"),
            f"{entry.file_bytes:.0f}",
            f"{entry.build_seconds:.2f}",
            str(point.nprobe or point.ef_search or "-"),
            f"{point.queries_per_second:,.0f}",
            *(str(point.recalls[name]) for name in names),
        ]
        for entry in result.results
        for point in entry.points[-1:]
    ]
    breadth = "nprobe or ef" if has_graph else "nprobe"
    return _table(["index", "code B", "file B", "build s", breadth, "queries/s", *map(_short, names)], rows)


def _sweep_table(entries: Sequence[Entry], headline: str) -> str:
    """Of indexes that have the same kind of setting."""
    points = sorted((point for entry in entries for point in entry.points), key=lambda p: p.nprobe or p.ef_search or 0)
    settings = list(dict.fromkeys(point.setting for point in points))
    rows = []
    for entry in entries:
        cells = {p.setting: f"{p.recalls[headline].mean:.1f} {p.queries_per_second:>8,.0f}" for p in entry.points}
        rows.append([entry.index, *(cells.get(setting, "") for setting in settings)])
    return _table([f"{_short(headline)} and queries/s", *settings], rows)


def as_text(result: Comparison) -> str:
    """The conditions, the sweeps of nprobe and efSearch, and every metric at the largest of them."""
    setup = f"Batch search, k={result.k}, {result.threads} thread{'s' if result.threads > 1 else ''}"
    if k_factor := next((entry.k_factor for entry in result.results if entry.k_factor), None):
        setup += f", k_factor={k_factor:g} for two stages"
    subject = f"{result.data}: {result.n:,} x {result.d}, {result.queries:,} queries, {result.metric}"
    parts = [f"{subject}\n{setup}. Faiss {result.faiss_version}. Rslm SIMD level: {result.simd_level}"]
    for kind in ("nprobe", "ef_search"):
        swept = [entry for entry in result.results if getattr(entry.points[0], kind)]
        if any(len(entry.points) > 1 for entry in swept):
            parts.append(_sweep_table(swept, result.headline))
    parts += [_summary_table(result), _LEGEND.format(n=result.neighbors, k=result.k)]
    if any(re.fullmatch(r"IVF\d+,Flat", entry.index) for entry in result.results):
        parts[-1] += "\nFlat keeps the floats, so its recall is the most that the probed lists allow."
    return "\n\n".join(parts)


def as_json(result: Comparison) -> str:
    """Every field of the comparison, under its own name."""
    return json.dumps(asdict(result), indent=2) + "\n"
