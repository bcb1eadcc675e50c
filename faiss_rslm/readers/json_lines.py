"""JSON Lines, or one JSON array. A record is a list of numbers, or an object that holds one at any depth."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from itertools import chain, islice, repeat
from pathlib import Path
from typing import IO, Any

from faiss_rslm.readers import columns, text
from faiss_rslm.readers.vector_file import Options, VectorFile

_BETWEEN = re.compile(r"(?:[\s,\]\ufeff\x1e]|(?://|#|```)[^\n]*\n|```\Z)*")
_OUTER_ARRAY = re.compile(r"\[\s*[\[{\]]")
_READ = 1 << 20
_LONGEST_RECORD = 1 << 26
_FIRST_RECORDS = 64

Route = tuple[str | int, ...]


def _records(name: str, stream: IO[str]) -> Iterator[tuple[int, Any]]:
    """Each top-level value, or each item of a top-level array of records, with the line on which it starts."""
    decoder = json.JSONDecoder(strict=False)
    buffer, at, line, row, in_array, ended = "", 0, 1, 0, False, False
    wanted = _READ
    while True:
        if not ended and len(buffer) - at < wanted:
            more = stream.read(2 * wanted)
            buffer, at, ended = buffer[at:] + more, 0, not more
            continue
        start = _BETWEEN.match(buffer, at).end()  # type: ignore[union-attr]  # It matches the empty string.
        line += buffer.count("\n", at, start)
        in_array = in_array and "]" not in buffer[at:start]
        if start > at:
            at = start
        elif at == len(buffer):
            if in_array:
                raise ValueError(f"{name}: cut off after row {row - 1} (line {line}): the array does not end")
            return
        elif not in_array and _OUTER_ARRAY.match(buffer, at):
            at, in_array = at + 1, True
        else:
            try:
                value, end = decoder.raw_decode(buffer, at)
            except (ValueError, RecursionError) as error:
                if not ended and wanted < _LONGEST_RECORD:  # The record may go on beyond the buffer.
                    wanted *= 4
                    continue
                cause = getattr(error, "msg", "nested too deeply, or too long a number")
                fault = "is cut off" if ended else f"is over {_LONGEST_RECORD >> 20} MB"
                raise ValueError(f"{name}: row {row} (line {line}) {fault}, or not JSON: {cause}") from None
            yield line, value
            line, at, row = line + buffer.count("\n", at, end), end, row + 1


def _is_vector(value: Any) -> bool:
    """A list of numbers, of which some may be in quotes or null; or such a list in a string."""
    if isinstance(value, str) and value.lstrip().startswith("[") and value.rstrip().endswith("]"):
        value = text.items(value)
    if not isinstance(value, list):
        return False
    found = sum(type(item) in (int, float) or (type(item) is str and text.number(item) is not None) for item in value)
    return 2 * found > len(value) - value.count(None)


def _leaves(value: Any, route: Route = ()) -> Iterator[tuple[Route, Any]]:
    if isinstance(value, (dict, list)) and len(route) < 8 and not _is_vector(value):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _leaves(item, (*route, key))
    else:
        yield route, value


def _follow(value: Any, route: Route) -> Any:
    try:
        for key in route:
            value = value[key]
    except (LookupError, TypeError):
        return None
    return value


def _values(vector: Any) -> list[float]:
    if isinstance(vector, str):
        return text.numbers(text.items(vector))
    if vector is None:
        return []
    if not isinstance(vector, list):
        raise ValueError(f"{vector!r:.50} is not a list of numbers")  # noqa: TRY004 - a fault of the file
    return vector if set(map(type, vector)) == {float} else text.numbers([str(item) for item in vector])


def _choose(name: str, head: list[Any], options: Options) -> tuple[Route, Route | None]:
    """Where a record has its vector and its id. A key in a nested object is named as in `data.0.embedding`."""
    found: dict[Route, list[Any]] = {}
    for route, value in chain.from_iterable(map(_leaves, head)):
        found.setdefault(route, []).extend([value] if _is_vector(value) else [])
    routes = list(found)
    names = [".".join(map(str, route)) for route in routes]
    ids = None if options.ids is None else routes[columns.find(name, names, options.ids)]
    if options.column is not None:
        return routes[columns.find(name, names, options.column)], ids
    lists = [label for label, route in zip(names, routes, strict=True) if found[route]]
    fractions = [label for label in lists if "." in str(found[routes[names.index(label)]])] if len(lists) < 99 else []
    return routes[names.index(columns.only(name, fractions or lists, names))], ids


def _records_inside(document: Any) -> list[Any] | None:
    """The one list of records in an object such as `{"data": [...]}`."""
    holders = {route[:1] for route, value in _leaves(document) if _is_vector(value) and len(route) > 1}
    inside = _follow(document, holders.pop()) if isinstance(document, dict) and len(holders) == 1 else None
    return inside if isinstance(inside, list) and len(inside) > 1 else None


def _rows(name: str, stream: IO[str], options: Options) -> Iterator[text.Record]:
    records = _records(name, stream)
    if not (head := list(islice(records, _FIRST_RECORDS))):
        return
    if len(head) == 1 and (inside := _records_inside(head[0][1])):
        records = zip(repeat(head[0][0]), inside)
        head = list(islice(records, _FIRST_RECORDS))
    vector, ids = _choose(name, [record for _, record in head], options)
    for row, (line, record) in enumerate(chain(head, records)):
        try:
            values = _values(_follow(record, vector))
        except ValueError as error:
            raise ValueError(f"{name}: row {row} (line {line}): {error}") from None
        yield line, values, None if ids is None else _follow(record, ids)


def open_json(path: Path, options: Options) -> VectorFile:
    with text.opened(path) as stream:
        return text.collect(path, _rows(str(path), stream, options), options)
