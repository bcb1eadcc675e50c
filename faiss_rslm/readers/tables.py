"""Tables of text: CSV, TSV, and the word lists of word2vec, fastText and GloVe."""

from __future__ import annotations

import re
import statistics
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path

import numpy as np

from faiss_rslm.readers import cells, columns, text
from faiss_rslm.readers.layout import Layout, find_layout
from faiss_rslm.readers.vector_file import Options, VectorFile, warn

_FIRST_ROWS = 64
_FEWEST_FIRST_ROWS = 16
_FIRST_CHARACTERS = 1 << 15
_CHARACTERS_TO_SEARCH = 1 << 26  # for the vectors, if the first rows have none
_EMPTY_CELL = re.compile(r"""(^|[,;|\t]) *(""|"?(\[\]|\{\}|\\N|null|none|nan|n/?a)"?)? *([,;|\t]|$)""", re.IGNORECASE)
_RULE = re.compile(r"[ +|:=\t,;]*---[-+|:= \t,;]*\n?")
_FOOTER = re.compile(r"\((\d{1,18}) rows?(?: affected)?\)")
_TOTAL = re.compile(r"\s*(grand |sub)?(totals?|sum):?\s*", re.IGNORECASE)


def _is_remark(row: list[str], layout: Layout) -> bool:
    """A comment, the fence of pasted text, or the header again where files were joined."""
    if layout.header and [cell.strip() for cell in row] == layout.header:
        return True
    if len(row) == 1 and row[0].startswith("```"):
        return True
    is_marked = row[0].lstrip().startswith(("#", "//", "```")) and not cells.is_number(row[0])
    return is_marked and len(row) < layout.width and not cells.is_number(row[-1])


def _ends_word(cell: str, values: list[str]) -> bool:
    """Text does, and so does an integer before fractions, as in "windows 10"."""
    return not cells.is_number(cell) or (cell.isdecimal() and all("." in value or "e" in value for value in values))


def _fitted(row: list[str], layout: Layout) -> list[str]:
    extra = len(row) - layout.width
    if extra > 0 and layout.has_words and _ends_word(row[extra], row[extra + 1 :]):  # a word with spaces in it
        return [" ".join(row[: extra + 1]), *row[extra + 1 :]]
    if extra < 0 or "".join(row[layout.width :]).strip():
        raise ValueError(f"it has {len(row)} cells, not {layout.width}" + "; the file may be cut off" * (extra < 0))
    return row


def _first_lines(source: Iterator[str]) -> list[str]:
    """A rule under the header, as psql and Markdown draw it, becomes an empty line."""
    lines: list[str] = []
    size = filled = 0
    while (filled < _FEWEST_FIRST_ROWS or size < _FIRST_CHARACTERS) and filled < _FIRST_ROWS:
        if not (line := next(source, "")):
            break
        lines.append("\n" if filled == 1 and _RULE.fullmatch(line) else line)
        size, filled = size + len(line), filled + bool(line.strip())
    quotes = sum(line.count('"') for line in lines)
    while quotes % 2 and size < 64 * _FIRST_CHARACTERS and (line := next(source, "")):  # to the end of a cell
        lines.append(line)
        size, quotes = size + len(line), quotes + line.count('"')
    return lines


def _size(line: str) -> int:
    """About how many numbers a line spells."""
    return text.count_numbers(line) + sum(len(word) // 5 for word in re.findall("[A-Za-z0-9+/]{40,}", line))


def _later_lines(path: Path, first_lines: list[str]) -> list[str]:
    """Where most of the first lines have an empty cell and few numbers: some further down that have many more."""
    filled = [line.rstrip("\n") for line in first_lines if line.strip()]
    if len(filled) < _FEWEST_FIRST_ROWS or (usual := statistics.median(map(_size, filled))) > 4 * columns.FEW:
        return []
    if 2 * sum(_EMPTY_CELL.search(line) is not None for line in filled) < len(filled):
        return []
    found, size = [], 0
    with text.opened(path) as stream:
        for line in islice(text.lines(path, stream), len(first_lines), None):
            if _size(line) >= 2 * usual + 2:
                found.append(line)
            if len(found) == _FEWEST_FIRST_ROWS or (size := size + len(line)) > _CHARACTERS_TO_SEARCH:
                break
    return found


def _head(rows: Iterator[cells.Row]) -> list[cells.Row]:
    head: list[cells.Row] = []
    size = 0
    for row in rows:
        head.append(row)
        size += sum(map(len, row[1]))
        if len(head) >= (_FIRST_ROWS if size < _FIRST_CHARACTERS else _FEWEST_FIRST_ROWS):
            break
    return head


def _footer(row: list[str]) -> int | None:
    """The count in a line such as "(100 rows)", with which a database's shell ends a table."""
    return int(match[1]) if len(row) <= 3 and (match := _FOOTER.fullmatch(" ".join(row).strip())) else None


def _find_layout(name: str, head: list[cells.Row], later: list[str], separator: str, options: Options) -> Layout:
    """The `later` lines count as if they came right after `head`."""
    head = [row for row in head if _footer(row[1]) is None]
    if not head or not later:
        return find_layout(name, head, separator, options)
    last = head[-1][0] + sum(cell.count("\n") for cell in head[-1][1])
    whole = [row for line in later if line.count('"') % 2 == 0 for _, row in cells.rows([line], separator)]
    layout = find_layout(name, [*head, *enumerate(whole, start=last + 1)], separator, options)
    if layout.first_line > last:
        raise ValueError(f"{name}: its first {last} lines have no vector, and may be rows or titles: add a header")
    return layout


def _warn_of_bare_lines(name: str, bare: dict[int, int], layout: Layout, last: int, count: int) -> None:
    """Spreadsheets leave empty rows. But so pandas writes a row of NaN, and a database the NULL of a lone column."""
    first = layout.header_line or (layout.first_line if layout.first_line > len(bare) + 1 else 0)
    inner = [line for line in bare if first < line < last]
    is_spaced = len(inner) >= min(count - 1, 500)  # with an empty line after every row
    if found := [
        line for line in inner if bare[line] > 1 or (layout.width == 1 and not is_spaced and line > layout.first_line)
    ]:
        warn(f"{name}: line {found[0]} has only empty cells; such lines get no row number")


def _records(name: str, rows: Iterable[cells.Row], layout: Layout, bare: dict[int, int]) -> Iterator[text.Record]:
    count, first_sum, counted, last = 0, 0.0, 0, 0
    for line, found in rows:
        if line < layout.first_line or _is_remark(found, layout) or (found == [""] and layout.width > 1):
            continue
        if (stated := _footer(found)) is not None:
            if stated != count - counted:
                raise ValueError(f"{name}: line {line} counts {stated} rows, but {count - counted} are not empty")
            counted = count
            continue
        try:
            found = _fitted(found, layout)
            if layout.is_list:
                values = text.vector(found[layout.vector[0]])
            else:
                values = text.numbers([found[at] for at in layout.vector], layout.decimal_comma)
        except ValueError as error:
            raise ValueError(f"{name}: row {count} (line {line}): {error}") from None
        if count > 1 and values and _TOTAL.fullmatch(found[0]) and np.isclose(values[0], first_sum, 1e-3, 1e-3):
            raise ValueError(f"{name}: row {count} (line {line}) is the total of the rows above it: delete it")
        yield line, values, None if layout.ids is None else found[layout.ids]
        count, first_sum, last = count + 1, first_sum + sum(values[:1]), line
    _warn_of_bare_lines(name, bare, layout, last, count)
    if layout.promised is not None and count < layout.promised:
        raise ValueError(f"{name}: cut off after row {count - 1}: its first line says {layout.promised} rows")


def open_table(path: Path, options: Options) -> VectorFile:
    name = str(path)
    bare: dict[int, int] = {}
    with text.opened(path) as stream, cells.long_cells():
        try:
            first_lines = _first_lines(lines := text.lines(path, stream))
            later = _later_lines(path, first_lines)
            separator = cells.find_separator(first_lines + later)
            head = _head(rows := cells.rows(chain(first_lines, lines), separator, bare))
            layout = _find_layout(name, head, later, separator, options)
            file = text.collect(path, _records(name, chain(head, rows), layout, bare), options)
        except cells.OpenQuote as error:
            raise ValueError(f"{path}: {error}") from None
    return replace(file, column=layout.column)
