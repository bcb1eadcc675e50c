"""Markdown tables of measurements and of speed ratios."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from statistics import geometric_mean

from tabulate import tabulate

from benchmarks.searcher import Measurement

CELLS = "Cells: recall@20@30, code bytes, then thousands of queries a second, batch / one by one."


class Table:
    """Cells by row and column name, in order of first use."""

    def __init__(self, corner: str = "") -> None:
        self._corner = corner
        self._rows: dict[str, dict[str, str]] = defaultdict(dict)
        self._columns: dict[str, None] = {}

    def __setitem__(self, place: tuple[str, str], value: object) -> None:
        row, column = place
        self._columns[column] = None
        self._rows[row][column] = str(value)

    def __str__(self) -> str:
        rows = [[name, *(cells.get(column, "") for column in self._columns)] for name, cells in self._rows.items()]
        align = ["left", *["right"] * len(self._columns)] if rows else None
        return tabulate(rows, [self._corner, *self._columns], "pipe", disable_numparse=True, colalign=align)


class Ratios:
    """Speed ratios by group and cell, where a ratio above 1 is a win."""

    def __init__(self, corner: str = "Rslm's speed over") -> None:
        self._corner = corner
        self._groups: dict[str, dict[str, float]] = defaultdict(dict)

    def add(self, group: str, cell: str, ratio: float) -> None:
        self._groups[group][cell] = ratio

    def add_modes(self, group: str, cell: str, ours: Measurement, theirs: Measurement) -> None:
        for mode, rate in ours.rates.items():
            self.add(group, f"{cell}, {mode}", rate / theirs.rates[mode])

    def summary(self) -> str:
        table = Table(self._corner)
        for group, cells in self._groups.items():
            table[group, "Geometric mean"] = f"{geometric_mean(cells.values()):.2f}x"
            table[group, "Lowest"] = f"{min(cells.values()):.2f}x"
            table[group, "Highest"] = f"{max(cells.values()):.2f}x"
            table[group, "Cells under 1x"] = f"{sum(ratio < 1 for ratio in cells.values())} of {len(cells)}"
        return str(table) if self._groups else ""

    def __str__(self) -> str:
        """The summary, and every lost cell by name."""
        losses = [
            f"- {group}: {'; '.join(lost)}"
            for group, cells in self._groups.items()
            if (lost := [f"{cell} ({ratio:.2f}x)" for cell, ratio in cells.items() if ratio < 1])
        ]
        return paragraphs(self.summary(), "Cells under 1x:" if losses else "", "\n".join(losses))


def bits_name(bits: int) -> str:
    return f"{bits} bit{'s' if bits > 1 else ''}"


def skipped_note(names: Iterable[str]) -> str:
    return f"Skipped, because not installed: {listed}." if (listed := ", ".join(sorted(names))) else ""


def paragraphs(*parts: object) -> str:
    return "\n\n".join(filter(None, map(str, parts)))
