"""The README's plot of recall against speed."""

from __future__ import annotations

from collections import defaultdict
from pathlib import Path

from benchmarks.cells import Record
from benchmarks.chosen import OURS
from benchmarks.sources import UNEVEN
from benchmarks.suites.equal_recall import RECALLS, SETS, row_of
from benchmarks.tables import Rows
from faiss_rslm.evaluation import plot

FILE = "equal_recall.png"
_LABELS = {"FastScan": "Faiss PQ FastScan, RFlat", "HNSW": "Faiss HNSW"}
_COLORS = {
    OURS: "#d62728",
    "SymphonyQG": "#222222",
    "Glass": "#1f77b4",
    "ScaNN": "#17becf",
    "LoRANN": "#9467bd",
    "FastScan": "#2ca02c",
    "HNSW": "#8c564b",
}


def _curves(rows: Rows) -> list[plot.Curve]:
    points = defaultdict(list)
    for recall in RECALLS:
        for family, cell in rows[row_of(10, recall)].items():
            points[family].append((recall, cell["queries a second"]))
    return [plot.Curve(_LABELS.get(name, name), name, *zip(*line, strict=True)) for name, line in points.items()]


def draw(record: Record, folder: Path) -> None:
    tables = {name: record["sets"][name] for name in SETS if name in record["sets"] and name not in UNEVEN}
    panels = {f"{name}, {rows['set']['vectors']:,} vectors": _curves(rows) for name, rows in tables.items()}
    title = f"One query at a time, on one thread of {record['cpu']}, Rslm on {record['simd']}"
    if panels:
        plot.save(panels, folder / FILE, title, metric="recall@10", colors=_COLORS)
