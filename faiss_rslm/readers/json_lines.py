"""JSON Lines, one JSON array, or one object. A record is a list of numbers, or holds one at any depth."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, islice, repeat
from pathlib import Path
from typing import IO, Any

import numpy as np

from faiss_rslm.readers import json_documents, json_routes, text
from faiss_rslm.readers.limits import LONGEST_RECORD
from faiss_rslm.readers.vector_file import NoVectors, Options, VectorFile, warn

_BETWEEN = re.compile(r"(?:[\s,\]\ufeff\x1e]+|(?://|#|```)[^\n]*\n|```\Z)*")
_OUTER_ARRAY = re.compile(r"\[\s*(?:null\s*,\s*)*[\[{]")
_NOT_STRUCTURE = bytes(set(range(256)) - set(b'[]{}"'))
_READ = 1 << 20
_RECORDS_TO_SEARCH = 1 << 17  # for the vectors, if the first ones have none

# The line on which a record starts, and the record.
Records = Iterator[tuple[int, Any]]


def _through_record(start: str, stream: IO[str]) -> str | None:
    """`start` and as much of `stream` as ends the record that it opens, or None past the limit.

    Counting brackets is many times faster than parsing, and takes no memory for what has been counted.
    """
    pieces, size, depth, quotes, escape = [start], len(start), 0, 0, b""
    while pieces[-1]:
        data = escape + pieces[-1].encode("ascii", "replace")
        if b"\\" in data:
            data = data.replace(b"\\\\", b"").replace(b'\\"', b"")
        escape = b"\\" * data.endswith(b"\\")
        marks = np.frombuffer(data.translate(None, _NOT_STRUCTURE), np.uint8)
        if len(marks):
            is_quote = marks == ord('"')
            in_string = np.logical_xor.accumulate(is_quote) ^ bool(quotes)
            steps = np.where(marks[~(in_string | is_quote)] & 2, 1, -1)  # That bit tells [ and { from ] and }.
            if (depths := depth + np.cumsum(steps)).min(initial=1) <= 0:
                break
            depth, quotes = int(depths[-1]) if len(depths) else depth, int(in_string[-1])
        if size >= LONGEST_RECORD:
            return None
        pieces.append(stream.read(min(_READ, LONGEST_RECORD - size)))
        size += len(pieces[-1])
    return "".join(pieces)


def _records(name: str, stream: IO[str]) -> Records:
    """Each top-level value, or each item of a top-level array of records."""
    decoder = json.JSONDecoder(strict=False)
    buffer, at, line, row, ended, is_whole = "", 0, 1, 0, False, False
    array_start: int | None = None  # the first row of the outer array that we are in
    has_pages = False  # whether one of those had several rows
    while True:
        if not ended and len(buffer) - at < _READ:
            more = stream.read(2 * _READ)
            buffer, at, ended = buffer[at:] + more, 0, not more
            continue
        start = _BETWEEN.match(buffer, at).end()  # type: ignore[union-attr]  # It matches the empty string.
        line += buffer.count("\n", at, start)
        if array_start is not None and "]" in buffer[at:start]:
            has_pages = has_pages or row - array_start > 1
            array_start = None
        if start > at:
            at = start
        elif at == len(buffer):
            if array_start is not None:
                raise ValueError(f"{name}: cut off after row {row - 1} (line {line}): the array does not end")
            return
        elif array_start is None and _OUTER_ARRAY.match(buffer, at):
            at, array_start = at + 1, row
        else:
            try:
                value, end = decoder.raw_decode(buffer, at)
            except (ValueError, RecursionError) as error:
                cause = getattr(error, "msg", "nested too deeply, or too long a number")
                ran_out = cause.startswith("Unterminated") or getattr(error, "pos", -99) > len(buffer) - 16
                if ended or is_whole or not ran_out:
                    raise ValueError(f"{name}: row {row} (line {line}) is cut off, or not JSON: {cause}") from None
                if (longer := _through_record(buffer[at:], stream)) is None:
                    raise ValueError(
                        f"{name}: row {row} (line {line}) is longer than the limit of {LONGEST_RECORD:,} characters:"
                        " save a record a line, as to_json(orient='records', lines=True) does"
                    ) from None
                buffer, at, is_whole = longer, 0, True
                continue
            if value != [] or array_start is not None or not has_pages:  # Among arrays of rows, [] has none.
                yield line, value
                row += 1
            line, at, is_whole = line + buffer.count("\n", at, end), end, False


def _unpacked(name: str, records: Records) -> tuple[Records, bool]:
    """The records inside a file that is one value, and whether they are the rows of a table."""
    head = list(islice(records, 2))
    if len(head) == 1:
        line, document = head[0]
        if document == []:
            return iter(()), False
        if isinstance(document, dict):
            if (table := json_documents.table_inside(name, document)) is not None:
                return zip(repeat(line), table), True
            if inside := json_documents.records_inside(document):
                return zip(repeat(line), inside), False
    return chain(head, records), False


def _search_on(path: Path, samples: json_routes.Samples, options: Options) -> json_routes.Samples:
    """The vectors may be missing from all of the first records."""
    with text.opened(path) as stream:
        records = (record for _, record in _unpacked(str(path), _records(str(path), stream))[0])
        for _ in range(_RECORDS_TO_SEARCH // json_routes.FIRST_RECORDS):
            if not (batch := list(islice(records, json_routes.FIRST_RECORDS))):
                break
            if any(values and not samples.get(route) for route, values in json_routes.survey(batch).items()):
                samples = json_routes.survey(batch, samples)
                if json_routes.is_settled(samples, options):
                    break
    return samples


def _rows(name: str, records: Iterable[tuple[int, Any]], routes: json_routes.Routes) -> Iterator[text.Record]:
    row, has_warned = 0, False
    for line, record in records:
        try:
            rows = routes.rows(record)
        except ValueError as error:
            raise ValueError(f"{name}: row {row} (line {line}): {error}") from None
        if not has_warned and (has_warned := routes.leaves_out(record)):
            warn(f"{name}: line {line} has other vectors beside {routes.column}; a * for the position reads them all")
        yield from ((line, values, given) for values, given in rows)
        row += len(rows)


def open_json(path: Path, options: Options) -> VectorFile:
    name = str(path)
    with text.opened(path) as stream:
        records, is_table = _unpacked(name, _records(name, stream))
        if not (head := list(islice(records, json_routes.FIRST_RECORDS))):
            raise NoVectors(f"{name}: holds no vectors")
        samples = json_routes.survey(record for _, record in head)
        if len(head) == json_routes.FIRST_RECORDS and not json_routes.is_settled(samples, options):
            samples = _search_on(path, samples, options)
        routes = json_routes.choose(name, samples, options, is_table)
        file = text.collect(path, _rows(name, chain(head, records), routes), options)
    return replace(file, column=routes.column or None)
