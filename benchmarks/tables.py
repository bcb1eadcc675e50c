"""Tables: what a suite reports of one set, and any as Markdown."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from faiss_rslm.evaluation.metrics import Estimate

Rows = Mapping[str, Mapping[str, Any]]


def plain(value: Any) -> Any:
    """``value`` as JSON's types, with four digits to a fraction and without the entries that are None."""
    if isinstance(value, Estimate):
        value = {"recall": value.mean, "interval": max(value.high - value.mean, value.mean - value.low)}
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items() if item is not None}
    if isinstance(value, list):
        return [plain(item) for item in value]
    if isinstance(value, float):
        rounded = float(f"{value:.4g}")
        return int(rounded) if rounded.is_integer() else rounded
    return value


def table() -> dict[str, dict[str, Any]]:
    """Cells by row and column name, in order of first use."""
    return defaultdict(dict)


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
