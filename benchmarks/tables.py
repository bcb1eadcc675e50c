"""What a suite reports: tables of cells, and speed ratios."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from statistics import geometric_mean
from typing import Any

from benchmarks.searcher import Measurement
from faiss_rslm.evaluation.metrics import Estimate

Rows = Mapping[str, Mapping[str, Any]]


def plain(value: Any) -> Any:
    """``value`` as JSON's types, with four digits to a fraction and without the entries that are None."""
    if isinstance(value, Measurement):
        value = {"recall": value.recall, "code bytes": value.code_bytes, **value.rates}
    elif isinstance(value, Estimate):
        value = {"recall": value.mean, "interval": max(value.high - value.mean, value.mean - value.low)}
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items() if item is not None}
    if isinstance(value, float):
        rounded = float(f"{value:.4g}")
        return int(rounded) if rounded.is_integer() else rounded
    return value


class Table:
    """Cells by row and column name, in order of first use. The title says what they are."""

    def __init__(self, title: str) -> None:
        self.title = title
        self.rows: dict[str, dict[str, Any]] = defaultdict(dict)

    def __setitem__(self, place: tuple[str, str], value: object) -> None:
        row, column = place
        self.rows[row][column] = plain(value)


class Ratios:
    """Speed ratios by group and cell, where a ratio above 1 is a win."""

    def __init__(self) -> None:
        self._groups: dict[str, dict[str, float]] = defaultdict(dict)

    def add(self, group: str, cell: str, ratio: float) -> None:
        self._groups[group][cell] = ratio

    def add_modes(self, group: str, cell: str, ours: Measurement, theirs: Measurement) -> None:
        for mode, ratio in ours.speed_over(theirs).items():
            self.add(group, f"{cell}, {mode}", ratio)

    def summary(self) -> Rows:
        """The geometric mean and the range of each group, and every lost cell by name.

        A ratio of 0 is a cell that is out of reach. It is lost, and no part of the mean.
        """
        return {
            group: {
                "mean": geometric_mean(filter(None, cells.values())) if any(cells.values()) else 0.0,
                "lowest": min(cells.values()),
                "highest": max(cells.values()),
                "cells": len(cells),
                "lost": {cell: ratio for cell, ratio in cells.items() if ratio < 1},
            }
            for group, cells in self._groups.items()
        }


@dataclass(frozen=True)
class Report:
    """The results of a suite. ``skipped`` names the peers whose package is missing."""

    tables: Sequence[Table] = ()
    ratios: Ratios | None = None
    skipped: Iterable[str] = ()
    note: str | None = None


def bits_name(bits: float) -> str:
    return f"{bits:g} bit{'' if bits == 1 else 's'}"


def _text(cell: Any) -> str:
    return ", ".join(f"{key} {_text(item)}" for key, item in cell.items()) if isinstance(cell, Mapping) else str(cell)


def markdown(corner: str, rows: Rows) -> str:
    columns = list(dict.fromkeys(column for cells in rows.values() for column in cells))
    lines = [[corner, *columns], ["---", *["---:"] * len(columns)]]
    lines += [[name, *(_text(cells.get(column, "")) for column in columns)] for name, cells in rows.items()]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def paragraphs(*parts: str) -> str:
    return "\n\n".join(filter(None, parts))
