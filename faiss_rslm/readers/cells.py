"""Cuts lines of text into cells, and finds the separator by which most of a file is numbers."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import chain

from faiss_rslm.readers import text
from faiss_rslm.readers.columns import FEW, Column
from faiss_rslm.readers.limits import LONGEST_LINE, MOST_VALUES

SPACES = " "
NONE = "\n"

_SEPARATORS = "\t;|," + SPACES  # the least likely to be anything else first
_BLANKS = re.compile(r"[ \t]+")
_OPENS_LIST = re.compile(r"\s*\[\s*([-+]?[\d.]|np\.|nan|$)[^\]]*")
_MOST_BARE_LINES = 1000
_CLOSES_CELL = re.compile(r'(?:[^"\t]|"")*"(?:\t|\n|$)')
_WRAPPED = re.compile(r"""\s*([\[{(]|\w+\()""")
_BYTES = re.compile(r"""b(['"]).*\\x.*\1|(\\x|0x)[0-9a-fA-F]{64,}""")

# The line on which a row starts, and its cells.
Row = tuple[int, list[str]]


class OpenQuote(ValueError):
    """A quoted cell runs on beyond all reason."""


@contextmanager
def long_cells() -> Iterator[None]:
    """The csv module's limit, which is global, is shorter than a list of 8,000 numbers."""
    before = csv.field_size_limit()
    csv.field_size_limit(max(before, LONGEST_LINE))
    try:
        yield
    finally:
        csv.field_size_limit(before)


def _rejoined(cells: list[str], separator: str) -> list[str]:
    """Put together a bracketed list that no quotes kept from being cut up."""
    joined: list[str] = []
    start = None
    for cell in cells:
        joined.append(cell)
        if "[" in cell:
            start = len(joined) - 1 if _OPENS_LIST.fullmatch(cell) else None
        elif start is not None and cell.rstrip().endswith("]"):
            joined[start:], start = [("," if separator == "," else " ").join(joined[start:])], None
    return joined


def rows(lines: Iterable[str], separator: str, bare: dict[int, int] | None = None) -> Iterator[Row]:
    """Every row that has something in it, be that only `""`. `bare` gets the first other lines, and their widths."""
    source = Lines(lines)
    for line in source:
        start = source.number
        if separator == SPACES:  # Word lists have quotation marks and Unicode's spaces as words.
            cells = _BLANKS.split(line.strip(" \t\n"))
        elif '"' in line and not _has_stray_quote(line, source, separator):
            try:
                delimiter = "\x1f" if separator == NONE else separator
                cells = next(csv.reader(chain([line], source), delimiter=delimiter, skipinitialspace=True))
            except csv.Error:
                raise OpenQuote(f"line {start} opens a quotation that does not end") from None
        else:
            cells = line.rstrip("\n").split(separator)
        if whole := "".join(cells).strip():
            yield start, _rejoined(cells, separator) if "[" in whole else cells
        elif len(cells) == 1 and '"' in line:
            yield start, [""]
        elif bare is not None and (
            len(bare) < _MOST_BARE_LINES or (len(cells) > 1 and len(bare) < 2 * _MOST_BARE_LINES)
        ):
            bare[start] = len(cells)


class Lines(Iterator[str]):
    """Counts lines, shows the next one, and drops the NULs of fixed-width exports and the marks of joined files."""

    def __init__(self, lines: Iterable[str]) -> None:
        self._lines = (line.replace("\0", "").lstrip("\ufeff") for line in lines)
        self.ahead, self.number = next(self._lines, None), 0

    def __next__(self) -> str:
        if (line := self.ahead) is None:
            raise StopIteration
        self.ahead, self.number = next(self._lines, None), self.number + 1
        return line


def _has_stray_quote(line: str, source: Lines, separator: str) -> bool:
    """Writers of TSV seldom quote. So a lone quotation mark is text if the next line is a row like this one."""
    if separator != "\t" or line.count('"') % 2 == 0:
        return False
    _, opens, rest = f"\t{line}".rpartition('\t"')
    if opens and source.ahead and _CLOSES_CELL.match(source.ahead) and not any(map(is_number, rest.split("\t")[1:])):
        return False  # a cell in the middle of a row, with a line break in it
    return source.ahead is None or source.ahead.count("\t") == line.count("\t") > 0


def is_number(cell: str) -> bool:
    """With either decimal mark. The mark of a missing value counts, but an empty cell does not."""
    return bool(cell.strip()) and (text.number(cell) is not None or text.number(cell, True) is not None)


def list_items(cell: str) -> list[str]:
    """The items of a cell that is a list, mostly of numbers; or else none."""
    try:
        items = [] if is_number(cell) else text.items(cell)
    except ValueError:
        return []
    if len(items) > MOST_VALUES:
        return []
    found = sum(map(is_number, items))
    before, bracket, _ = cell.partition("[")
    return items if (bracket and "," not in before and 2 * found > len(items)) or found == len(items) > 1 else []


def _is_opaque(cell: str) -> bool:
    if text.is_base64(cell) and len(cell) >= 24:  # but not a hash in hexadecimal, nor a name of only letters
        return not re.fullmatch("[0-9a-fA-F]{,64}|[a-zA-Z/]*", cell)
    return bool(_BYTES.fullmatch(cell) or (_WRAPPED.match(cell) and text.count_numbers(cell) >= FEW))


def describe_packed(name: str, cells: Sequence[str]) -> Column:
    """A column of strings, which may spell vectors."""
    filled = [cell.strip() for cell in cells if cell.strip() and not is_number(cell)]
    lists = [items for cell in filled if (items := list_items(cell))]
    if 2 * len(lists) > len(filled):
        whole = not any("." in item for items in lists for item in items)
        return Column(name, True, len(lists[0]), whole, True, is_ragged=len(set(map(len, lists))) > 1)
    if text.are_base64_floats(filled):
        return Column(name, True, len(text.vector(filled[0])), is_packed=True)
    return Column(name, is_opaque=2 * sum(map(_is_opaque, filled)) > len(filled))


def count_values(cell: str) -> int:
    """The numbers that a cell spells."""
    if is_number(cell):
        return 1
    return len(text.vector(cell)) if text.are_base64_floats([cell.strip()]) else len(list_items(cell))


def _digits_read(lines: Sequence[str], separator: str) -> float:
    """How many digits are in cells that are numbers or lists of them, in the rows that `separator` divides."""
    divided = [cells for _, cells in rows(lines, separator) if 1 < len(cells) <= MOST_VALUES + 1 or separator == NONE]
    score = 0.0
    for cell in chain.from_iterable(divided):
        # A run of numbers without brackets may be a row that was cut at the wrong mark.
        weight = (
            1 if is_number(cell) else 0 if not list_items(cell) else 1 if "[" in cell or separator in "\t;|" else 0.5
        )
        score += weight * sum(map(cell.count, "0123456789"))
        if not weight and (count_values(cell) or (separator != NONE and _is_opaque(cell.strip()))):
            score += len(cell)  # packed vectors, which have few digits or none to show
    return score


def find_separator(lines: Sequence[str]) -> str:
    """The separator that Excel's `sep=` line names, or else the one that makes the most of `lines`."""
    if lines and (hint := re.fullmatch(r'"?sep=([,\t;|])"?[,\t;|]*\s*', lines[0])):
        return hint[1]
    scores = {mark: _digits_read(lines, mark) for mark in _SEPARATORS if any(mark in line for line in lines)}
    scores[NONE] = _digits_read(lines, NONE) + 0.01
    return next(mark for mark, score in scores.items() if score >= 0.9 * max(scores.values()))
