"""Finds the rows in a JSON file that is one object: a service's response, parallel lists, or a table from pandas."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import chain
from typing import Any

from faiss_rslm.readers.json_routes import holds_vector, is_vector


def _are_labels(keys: dict[str, Any]) -> bool:
    return bool(keys) and all(key.removeprefix("-").isdecimal() for key in keys)


def _in_order(labels: Iterable[str]) -> list[str]:
    """A tool may have sorted the keys as text. Where they are the row numbers, each row goes back to its own."""
    given = list(dict.fromkeys(labels))
    numbers = list(map(str, range(len(given))))
    return numbers if set(given) == set(numbers) else given


def table_inside(name: str, document: dict[str, Any]) -> list[Any] | None:
    """The rows of what `to_json` writes: with a schema, split, by columns (its default) or by rows."""
    names, data = document.get("columns"), document.get("data")
    if isinstance(document.get("schema"), dict) and isinstance(data, list):
        return data
    if isinstance(names, list) and isinstance(data, list):
        if not all(isinstance(row, list) and len(row) == len(names) for row in data):
            return None
        index = document.get("index")
        labels = map(str, index if isinstance(index, list) and len(index) == len(data) else range(len(data)))
        keys = ["index", *map(str, names)]
        return [dict(zip(keys, [label, *row], strict=True)) for label, row in zip(labels, data, strict=True)]

    if document and all(isinstance(column, dict) and _are_labels(column) for column in document.values()):
        rows = _in_order(chain.from_iterable(document.values()))
        if _are_labels(document) and len(document) > len(rows):
            raise ValueError(f"{name}: its keys may number rows or columns: save it with to_json(orient='records')")
        return [{"index": row, **{key: column.get(row) for key, column in document.items()}} for row in rows]

    if len(document) > 1 and _are_labels(document):
        labelled = ((key, document[key]) for key in _in_order(document))
        return [{"index": key, **(row if isinstance(row, dict) else {"data": row})} for key, row in labelled]
    return None


def _fields(key: str, item: Any) -> dict[str, Any]:
    """A record in the one list of records keeps the names that it would have on a line of its own."""
    if isinstance(item, list) and item and not is_vector(item):
        return {str(at): value for at, value in enumerate(item)}
    return item if isinstance(item, dict) else {key: item}


def records_inside(document: dict[str, Any]) -> list[Any] | None:
    """Those of `{"data": [...]}`, each with its item of any other list that is as long, such as `"ids": [...]`."""
    lists = {key: value for key, value in document.items() if isinstance(value, list)}
    holders = [key for key, value in document.items() if holds_vector(value)]
    counts = {len(lists.get(key, ())) for key in holders}
    if len(counts) != 1 or (count := counts.pop()) < 2:
        return None
    lists = {key: value for key, value in lists.items() if len(value) == count}
    records = [dict(zip(lists, items, strict=True)) for items in zip(*lists.values(), strict=True)]
    for record in records if len(holders) == 1 else []:
        record.update(_fields(holders[0], record.pop(holders[0])))
    return records
