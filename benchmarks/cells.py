"""The file of all published figures, docs/cells.json. It has a record for each suite, with a table for each set."""

from __future__ import annotations

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from benchmarks import machine
from benchmarks.tables import Rows, plain

FILE = "cells.json"
Record = Mapping[str, Any]


def started(command: str, earlier: Record | None = None) -> Record:
    """The record of a run that has no tables yet, but those of an ``earlier`` one on the same machine."""
    record = {"commands": [command], "cpu": machine.cpu(), "simd": machine.simd_level(), "machine": machine.describe()}
    if earlier is None:
        return record | {"sets": {}}
    if any(earlier.get(key) != record[key] for key in ("cpu", "machine")):
        raise RuntimeError(f"cannot update figures of another machine: {earlier['cpu']}; {earlier['machine']}")
    return record | {"commands": list(dict.fromkeys([*earlier["commands"], command])), "sets": earlier["sets"]}


def with_table(record: Record, name: str, rows: Rows) -> Record:
    return {**record, "sets": {**record["sets"], name: plain(rows)}}


def read(folder: Path) -> dict[str, Record]:
    path = folder / FILE
    return json.loads(path.read_text(encoding="utf-8")) if path.exists() else {}


def _dumps(value: Any, levels: int, indent: str = "") -> str:
    """JSON with a line for each entry of the outer ``levels``, so that a row of a table is a line of a diff."""
    if not (levels and value and isinstance(value, Mapping)):
        return json.dumps(value)
    lines = (f"{indent} {json.dumps(key)}: {_dumps(item, levels - 1, indent + ' ')}" for key, item in value.items())
    return "{\n" + ",\n".join(lines) + f"\n{indent}}}"


def as_text(rows: Rows) -> str:
    return _dumps(plain(rows), levels=2)


def write(folder: Path, suite: str, record: Record) -> None:
    """Replace the record of ``suite``, and keep the others."""
    text = _dumps(read(folder) | {suite: record}, levels=4)
    (folder / FILE).write_text(f"{text}\n", encoding="utf-8")
