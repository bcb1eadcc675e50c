"""Tables of text: CSV, TSV, and the word lists of word2vec, fastText and GloVe."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import IO

import numpy as np

from faiss_rslm._arrays import Ids
from faiss_rslm.readers import cells, columns, text
from faiss_rslm.readers.layout import Layout, find_layout
from faiss_rslm.readers.vector_file import Options, VectorFile

_FIRST_ROWS = 64
_FEWEST_FIRST_ROWS = 16
_FIRST_CHARACTERS = 1 << 15
_TOTAL = re.compile(r"\s*(grand |sub)?(totals?|sum):?\s*", re.IGNORECASE)


def _is_remark(row: list[str], layout: Layout) -> bool:
    """A comment, the fence of pasted text, or the header again where files were joined."""
    if layout.header and [cell.strip() for cell in row] == layout.header:
        return True
    is_marked = row[0].lstrip().startswith(("#", "//", "```")) and not cells.is_number(row[0])
    return is_marked and len(row) < layout.width and not cells.is_number(row[-1])


def _fitted(row: list[str], layout: Layout) -> list[str]:
    extra = len(row) - layout.width
    if extra > 0 and layout.has_words and not cells.is_number(row[extra]):  # a word with spaces in it
        return [" ".join(row[: extra + 1]), *row[extra + 1 :]]
    if extra < 0 or "".join(row[layout.width :]).strip():
        raise ValueError(f"it has {len(row)} cells, not {layout.width}" + "; the file may be cut off" * (extra < 0))
    return row


def _first_lines(stream: IO[str]) -> list[str]:
    lines: list[str] = []
    size = filled = 0
    while (filled < _FEWEST_FIRST_ROWS or size < _FIRST_CHARACTERS) and filled < _FIRST_ROWS:
        if not (line := stream.readline()):
            break
        lines.append(line)
        size, filled = size + len(line), filled + bool(line.strip())
    quotes = sum(line.count('"') for line in lines)
    while quotes % 2 and size < 64 * _FIRST_CHARACTERS and (line := stream.readline()):  # to the end of a cell
        lines.append(line)
        size, quotes = size + len(line), quotes + line.count('"')
    return lines


def _records(name: str, stream: IO[str], options: Options) -> Iterator[text.Record]:
    first_lines = _first_lines(stream)
    separator = cells.find_separator(first_lines)
    bare: list[int] = []
    rows = cells.rows(chain(first_lines, stream), separator, bare)
    head: list[cells.Row] = []
    size = 0
    for row in rows:
        head.append(row)
        size += sum(map(len, row[1]))
        if len(head) >= (_FIRST_ROWS if size < _FIRST_CHARACTERS else _FEWEST_FIRST_ROWS):
            break
    layout = find_layout(name, head, separator, options)

    count, first_sum = 0, 0.0
    for line, found in chain(head, rows):
        if line < layout.first_line or _is_remark(found, layout):
            continue
        try:
            found = _fitted(found, layout)
            spelt = text.items(found[layout.vector[0]]) if layout.is_list else [found[at] for at in layout.vector]
            values = text.numbers(spelt, layout.decimal_comma)
        except ValueError as error:
            raise ValueError(f"{name}: row {count} (line {line}): {error}") from None
        if count > 1 and values and _TOTAL.fullmatch(found[0]) and np.isclose(values[0], first_sum, 1e-3, 1e-3):
            raise ValueError(f"{name}: row {count} (line {line}) is the total of the rows above it: delete it")
        yield line, values, None if layout.ids is None else found[layout.ids]
        count, first_sum = count + 1, first_sum + sum(values[:1])
    if inner := [number for number in bare if layout.first_line < number < line]:  # as pandas writes a row of NaN
        warnings.warn(f"{name}: line {inner[0]} has only empty cells; such lines get no row number", stacklevel=2)
    if layout.promised is not None and count < layout.promised:
        raise ValueError(f"{name}: cut off after row {count - 1}: its first line says {layout.promised} rows")


def open_table(path: Path, options: Options) -> VectorFile:
    with text.opened(path) as stream, cells.long_cells():
        try:
            return text.collect(path, _records(str(path), stream, options), options)
        except cells.OpenQuote as error:
            raise ValueError(f"{path}: {error}") from None


def read_integers(path: Path) -> Ids:
    """A file of integers, a line each or with separators between them, perhaps below a title."""

    def words(stream: IO[str]) -> Iterator[int]:
        is_title = True
        for number, line in enumerate(stream, start=1):
            found = re.findall(r'[^\s,;"\[\]]+', line)
            is_title = is_title and not any(map(cells.is_number, found))
            if not is_title:
                yield from (columns.as_id(str(path), f"line {number}", word) for word in found)

    with text.opened(path) as stream:
        return np.fromiter(words(stream), np.int64)
