"""Works out from the first rows of a text table where its data starts, and what each column holds."""

from __future__ import annotations

import math
import re
import statistics
from collections.abc import Sequence
from dataclasses import dataclass, replace

from faiss_rslm.readers import text
from faiss_rslm.readers.cells import SPACES, Row, count_values, describe_packed, is_number, list_items
from faiss_rslm.readers.columns import Column, choose_columns, label, listed
from faiss_rslm.readers.vector_file import NoVectors, Options

_EMPTY = ("", "[]", "{}")
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
_FRACTION = re.compile(r"\s*-?\d*\.\d+(e[-+]?\d+)?\s*")
_DIGITS_OF_A_FRACTION = re.compile(r"0\d+")


@dataclass(frozen=True)
class Layout:
    """How to read the rows of a table.

    Attributes:
        first_line: Where the data starts.
        header: The names of the columns, if the file has them.
        width: The cells of a row, up to the last column that has anything in it.
        vector: The positions of the vector's cells.
        is_list: Whether it is one cell with a list.
        ids: The position of the id.
        decimal_comma: Whether 0,5 is a half.
        has_words: Whether each row is a word and then its vector, with spaces between.
        promised: The number of rows, where the first line gives it.
        column: The name of the vector's cells.
        header_line: Where the header is; 0 if there is none.
    """

    first_line: int
    header: list[str] | None
    width: int
    vector: list[int]
    is_list: bool
    ids: int | None
    decimal_comma: bool
    has_words: bool
    promised: int | None
    column: str
    header_line: int


def _filled(cells: Sequence[str]) -> int:
    return max((at + 1 for at, cell in enumerate(cells) if cell.strip()), default=0)


def _count_numbers(cells: Sequence[str]) -> int:
    return sum(map(count_values, cells))


def _promise(head: Sequence[Row]) -> tuple[int, int, int] | None:
    """The line "ROWS D" with which word2vec starts a file: its position, and the two numbers."""
    for at, (_, cells) in enumerate(head[:-1]):
        words = " ".join(cells).split()
        if len(words) == 2 and all(re.fullmatch(r"[0-9]{1,12}", word) for word in words):
            (n, d), width = map(int, words), statistics.mode(len(cells) for _, cells in head[at + 1 :])
            return (at, n, d) if width > 2 and width in (d, d + 1) else None
        if _count_numbers(cells):
            break
    return None


def _counts_columns(cells: Sequence[str], following: Sequence[Row]) -> bool:
    """Whether a row is the header 0, 1, 2, ... that pandas gives an array."""
    counted = [cell.strip() for cell in cells if is_number(cell)]
    first = int(counted[:1] == ["1"])
    if len(counted) < 2 or counted != [str(first + at) for at in range(len(counted))] or not following:
        return False
    below = [cell.strip() for cell in following[0][1] if is_number(cell)]
    if all(cell.lstrip("-").isdecimal() for cell in below):  # Then it may as well be the first vector.
        return len(counted) >= 8 and below[:1] != [str(first + len(counted))]
    return True


def _lacks_vector(cells: Sequence[str], model: Sequence[str]) -> bool:
    """Whether a row is like `model`, a row of data, except that its vector is empty. A title or a header is not."""
    if len(cells) != len(model):
        return False
    pairs = [(cell.strip(), below.strip(), count_values(below)) for cell, below in zip(cells, model, strict=True)]
    return any(count and cell in _EMPTY for cell, _, count in pairs) and all(
        (cell in _EMPTY or is_number(cell)) if count else bool(cell or not below) for cell, below, count in pairs
    )


def _gap(head: Sequence[Row], at: int) -> int:
    """The empty lines after a row."""
    return head[at + 1][0] - head[at][0] - 1 - sum(cell.count("\n") for cell in head[at][1])


def _names_lists(cells: Sequence[str], model: Sequence[str]) -> bool:
    """Whether a row is the header that pandas gives a nameless Series of lists."""
    return [cell.strip() for cell in cells] == [""] * (len(model) - 1) + ["0"] and count_values(model[-1]) > 1


def _split_off_top(head: Sequence[Row], separator: str) -> tuple[Row | None, Sequence[Row]]:
    """The header, and the rows of data. Titles and remarks above them are dropped."""
    counts = [_count_numbers(cells) for _, cells in head]
    usual = statistics.median_high([count for count in counts if count] or [0])
    width = statistics.mode([len(cells) for (_, cells), count in zip(head, counts, strict=True) if count >= usual])
    start, model = len(head), head[counts.index(max(counts))][1]
    for at, ((_, cells), count) in enumerate(zip(head, counts, strict=True)):
        if _counts_columns(cells, head[at + 1 :]) or _names_lists(cells, model):
            return head[at], head[at + 1 :]
        filled = sum(bool(cell.strip()) for cell in cells)
        if count and (2 * count > usual or count >= filled or (len(cells) == width and 2 * filled > width)):
            start = at
            break
    usual_gap = _gap(head, start) if start + 1 < len(head) else 0
    while 0 < start < len(head) and _gap(head, start - 1) <= usual_gap and _lacks_vector(head[start - 1][1], model):
        start -= 1

    candidates = {}
    for at, (_, cells) in enumerate(head[:start]):
        names = [cell.strip() for cell in cells]
        if separator == SPACES and names[0] == "#":  # as numpy.savetxt writes a header
            names = names[1:]
        names[0] = names[0].removeprefix("# ")
        if (
            len(names) == width - 1 > 2 and start < len(head) and not _FRACTION.fullmatch(head[start][1][0])
        ):  # R gives no name to the column of row names.
            names = ["", *names]
        if len(names) == width and 2 * len(set(names) - {""}) >= width:
            candidates[at] = names
    if not candidates:
        return None, head[start:]
    at = max(reversed(candidates), key=lambda at: len(set(candidates[at]) - {""}))
    return (head[at][0], candidates[at]), head[at + 1 :]


def _describe(name: str, cells: Sequence[str]) -> Column:
    filled = [cell for cell in cells if cell.strip()]
    lists = [items for cell in filled if (items := list_items(cell))]
    is_list = 2 * len(lists) > len(filled) - sum(map(is_number, filled)) and bool(lists)
    spelt = [item for items in lists for item in items] if is_list else list(filter(is_number, filled))
    values = [
        value for cell in spelt if (value := text.number(cell.replace(",", "."))) is not None and not math.isnan(value)
    ]
    if not is_list and (not values or 2 * len(spelt) <= len(filled)):
        return describe_packed(name, cells)
    # 0.0 all the way down is a dimension that is not used, where 0 may be the label of the first class.
    whole = all(value.is_integer() for value in values) and (any(values) or not re.search("[.,]", "".join(spelt)))
    return Column(name, is_list, len(lists[0]) if is_list else 1, whole, is_ragged=len(set(map(len, lists))) > 1)


def _counts_rows(cells: Sequence[str]) -> bool:
    values = [int(cell.strip()) for cell in cells if re.fullmatch(r"\s*[0-9]{1,18}\s*", cell)]
    return len(values) == len(cells) > 3 and values == list(range(values[0], values[0] + len(values)))


def _has_decimal_comma(name: str, cells: Sequence[str], separator: str) -> bool:
    cells = [cell.strip() for cell in cells if is_number(cell)]
    commas, points = [cell for cell in cells if "," in cell], sum("." in cell for cell in cells)
    if commas and not points and all(map(_THOUSANDS.fullmatch, commas)):
        raise ValueError(f"{name}: the comma in {commas[0]!r} may mark decimals or thousands: save it with a point")
    if separator == "," and not commas and not points and any(map(_DIGITS_OF_A_FRACTION.fullmatch, cells)):
        raise ValueError(f"{name}: commas seem both to mark decimals and to divide cells: save it with points")
    return len(commas) > points


def find_layout(name: str, head: Sequence[Row], separator: str, options: Options) -> Layout:
    """Raises a `ValueError` that names the option to give, if `head` can be read in more than one way."""
    if not head:
        raise NoVectors(f"{name}: holds no vectors")
    promise = _promise(head)
    top, data = (None, head[promise[0] + 1 :]) if promise else _split_off_top(head, separator)
    header_line, header = top or (0, None)
    if not data:
        raise (NoVectors if len(head) == 1 else ValueError)(
            f"{name}: holds no vectors: its first lines have no numbers"
            + f"; the first has {listed(head[0][1])}" * (len(head[0][1]) > 1)
        )

    usual = len(header) if header else statistics.mode(len(cells) for _, cells in data)
    regular = [cells for _, cells in data if len(cells) == usual] or [(data[0][1] + [""] * usual)[:usual]]
    table = list(zip(*regular, strict=True))
    names = header or [str(at + 1) for at in range(usual)]
    columns = [_describe(*column) for column in zip(names, table, strict=True)]
    if promise and usual > promise[2]:
        columns = [Column(names[0]), *(Column(name, width=1) for name in names[1:])]
    elif not header and _counts_rows(table[0]) and not any(column.is_list for column in columns):
        columns[1:] = [replace(column, whole=False) for column in columns[1:]]  # so that the count stands out
    while not header and not options.column and len(columns) > 1 and not "".join(table[len(columns) - 1]).strip():
        columns.pop()  # after a separator that ends each line
    vector, ids = choose_columns(name, columns, options, has_header=header is not None)

    if not header and options.column is None and vector[0] > 0:
        before = [re.split("[ \t;|]", cell.strip()) for cell in table[vector[0] - 1]]
        if all(len(parts) > 1 and _FRACTION.fullmatch(parts[-1]) for parts in before):
            raise ValueError(
                f"{name}: column {vector[0]} ends in a number that may be part of the vector: use one separator, or choose with --column"
            )

    is_list = len(vector) == 1 and (columns[vector[0]].is_list or not columns[vector[0]].width)
    decimal_comma = not is_list and _has_decimal_comma(name, [cell for at in vector for cell in table[at]], separator)
    width = max(max(vector) + 1, (ids or 0) + 1, *map(_filled, [header] if header else regular))
    has_words = separator == SPACES and not columns[0].width and vector == list(range(1, usual))
    promised = promise[1] if promise else None
    column = label(names, vector)
    return Layout(
        data[0][0], header, width, vector, is_list, ids, decimal_comma, has_words, promised, column, header_line
    )
