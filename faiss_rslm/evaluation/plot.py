"""Draw recall against speed."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import cycle
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, LogLocator, NullFormatter

from faiss_rslm._escaping import printable
from faiss_rslm.evaluation.comparison import Comparison

_RSLM_COLORS = ("#d62728", "#ff7f0e", "#8c1c13", "#e377c2", "#c99700")
_OTHER_COLORS = ("#1f77b4", "#2ca02c", "#7f7f7f", "#9467bd", "#17becf", "#bcbd22", "#8c564b", "#000000", "#0b3d91")
_AS_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}  # A title may be the name of a file.
_MARKERS = "os^Dv<>PX*hd"
_DASHES = ("-", "--", ":", "-.")


@dataclass(frozen=True)
class Curve:
    """One index over a sweep. Curves of one ``family`` share a colour, and differ in marker and dashes."""

    label: str
    family: str
    recall: Sequence[float]
    queries_per_second: Sequence[float]


def curves_of(result: Comparison) -> list[Curve]:
    """One curve an index. Strings that differ only in their numbers are one family."""
    return [
        Curve(
            f"{entry.index} ({entry.code_bytes or round(entry.file_bytes)} B)",
            re.sub(r"Pad\d+,|\d+", "", entry.index),
            [point.recalls[result.headline].mean for point in entry.points],
            [point.queries_per_second for point in entry.points],
        )
        for entry in result.results
    ]


def _styles(curves: Sequence[Curve], colors: Mapping[str, str]) -> dict[str, tuple[str, str, str]]:
    """A colour, dashes and a marker for each label. Markers go round over all curves, for where colours repeat."""
    ours, others, markers = cycle(_RSLM_COLORS), cycle(_OTHER_COLORS), cycle(_MARKERS)
    styles: dict[str, tuple[str, str, str]] = {}
    for family in dict.fromkeys(curve.family for curve in curves):
        color = colors.get(family) or next(ours if "Rslm" in family else others)
        labels = dict.fromkeys(curve.label for curve in curves if curve.family == family)
        styles |= {label: (color, dashes, next(markers)) for label, dashes in zip(labels, cycle(_DASHES))}
    return styles


def save(
    panels: Mapping[str, Sequence[Curve]],
    path: str | os.PathLike[str],
    title: str = "",
    *,
    metric: str = "recall@20@30",
    colors: Mapping[str, str] | None = None,
) -> None:
    """Draw one panel for each named list of curves, two to a row, with one legend for all.

    ``metric`` names the recall. ``colors`` fixes those of some families.
    """
    columns = min(2, len(panels))
    rows = math.ceil(len(panels) / columns)
    figure = Figure(figsize=(11, 1.8 + 3.2 * rows + (columns == 1) * 2.5), layout="constrained")
    styles = _styles([curve for curves in panels.values() for curve in curves], colors or {})
    lines = {}
    for position, (name, curves) in enumerate(panels.items(), start=1):
        axes = figure.add_subplot(rows, columns, position)
        for curve in curves:
            color, dashes, marker = styles[curve.label]
            width = 2.4 if "Rslm" in curve.family else 1.2
            (lines[curve.label],) = axes.plot(
                curve.recall, curve.queries_per_second, color=color, ls=dashes, lw=width, marker=marker, markersize=5
            )
        axes.set_title(printable(name), **_AS_TEXT)
        axes.set(xlabel=f"{metric} (%)", ylabel="queries a second", yscale="log")
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.yaxis.set_major_formatter(EngFormatter(sep=""))
        axes.yaxis.set_minor_formatter(NullFormatter())
        axes.grid(alpha=0.3)
    figure.legend(
        [lines[label] for label in styles],
        list(styles),
        loc="outside lower center",
        ncols=3,
        frameon=False,
        handlelength=4,
    )
    if title:
        figure.suptitle(printable(title), **_AS_TEXT)
    figure.savefig(path, dpi=120)
