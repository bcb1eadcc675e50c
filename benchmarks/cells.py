"""The file of all published figures, docs/cells.json. It has one record for each suite."""

from __future__ import annotations

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from benchmarks import machine
from benchmarks.tables import Report, markdown, paragraphs, plain

FILE = "cells.json"
Record = Mapping[str, Any]


def record_of(report: Report, command: str) -> Record:
    record = {
        "command": command,
        "cpu": machine.cpu(),
        "machine": machine.describe(),
        "note": report.note,
        "skipped": sorted(report.skipped) or None,
        "ratios": report.ratios.summary() if report.ratios else None,
        "tables": {table.title: table.rows for table in report.tables},
    }
    return dict(plain(record))


def as_text(record: Record) -> str:
    tables = {"Ratios": record.get("ratios"), **record["tables"]}
    parts = [markdown(title, rows) for title, rows in tables.items() if rows]
    return paragraphs(record.get("note", ""), skipped_note(record), *parts)


def skipped_note(record: Record) -> str:
    return f"Skipped, because not installed: {', '.join(record['skipped'])}." if "skipped" in record else ""


def read(folder: Path) -> dict[str, Record]:
    path = folder / FILE
    return json.loads(path.read_text(encoding="utf-8")) if path.exists() else {}


def _dumps(value: Any, levels: int, indent: str = "") -> str:
    """JSON with a line for each entry of the outer ``levels``, so that a row of a table is a line of a diff."""
    if not (levels and value and isinstance(value, Mapping)):
        return json.dumps(value)
    lines = (
        f"{indent} {json.dumps(key)}: {_dumps(item, 1 if key == 'ratios' else levels - 1, indent + ' ')}"
        for key, item in value.items()
    )
    return "{\n" + ",\n".join(lines) + f"\n{indent}}}"


def write(folder: Path, suite: str, record: Record) -> None:
    """Replace the record of ``suite``, and keep the others."""
    text = _dumps(read(folder) | {suite: record}, levels=4)
    (folder / FILE).write_text(f"{text}\n", encoding="utf-8")
