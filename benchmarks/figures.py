"""The plots under docs/, drawn from the records of their suites."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Mapping
from pathlib import Path

from benchmarks.cells import Record
from benchmarks.searcher import BATCH, SINGLE
from faiss_rslm.evaluation import plot

# A peer has its colour in every plot.
_COLORS = {
    **dict.fromkeys(("Rslm", "Rslm2G", "Rslm4G"), "#d62728"),
    **dict.fromkeys(("Faiss PQ fs", "Faiss PQ fs, RFlat"), "#2ca02c"),
    "Faiss PQ fsr": "#1f77b4",
    "Faiss SQ4fs": "#bcbd22",
    "Faiss RaBitQfs": "#7f7f7f",
    "Faiss HNSW": "#8c564b",
    "rabitqlib": "#9467bd",
    "SymphonyQG": "#222222",
    "ScaNN": "#17becf",
}

Points = Mapping[str, Mapping[str, list[tuple[float, float]]]]  # Recall and speed, by set and index.


def _save(points: Points, path: Path, title: str, metric: str) -> None:
    panels = {
        name: [plot.Curve(label, label, *zip(*line, strict=True)) for label, line in lines.items()]
        for name, lines in points.items()
    }
    plot.save(panels, path, title, metric=metric, colors=_COLORS)


def _equal_recall(record: Record, folder: Path) -> None:
    points: Points = defaultdict(lambda: defaultdict(list))
    for row, cells in record["tables"][SINGLE].items():
        name, recall = row.split(", ")
        for family, cell in cells.items():
            points[name][family].append((float(recall.rstrip("%")), cell["queries a second"]))
    _save(points, folder / "equal_recall.png", "One query at a time, on one thread", "recall@10")


def _curves(record: Record, folder: Path) -> None:
    for bits, picture in (("2 bits", "recall_speed.png"), ("4 bits", "recall_speed_4bit.png")):
        points: dict[str, dict[str, list[tuple[float, float]]]] = defaultdict(dict)
        for row, cells in record["tables"][bits].items():
            name, label = row.split(", ")
            points[name][label] = [(cell["recall"], cell[BATCH]) for cell in cells.values()]
        _save(points, folder / picture, f"{bits} a dimension: batch search on one thread, k=30", "recall@20@30")


FIGURES: dict[str, Callable[[Record, Path], None]] = {"equal_recall": _equal_recall, "curves": _curves}
