"""Tells which of the arrays or columns of a file are the vectors, and which the ids."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from faiss_rslm._arrays import Ids
from faiss_rslm.readers.vector_file import Options

_NUMBERED = re.compile(r"(.*?)(\d{1,9})\]?", re.DOTALL)
_ID_NAME = re.compile(r"|(.*[_ .-])?(id|idx|index|key|row)|unnamed: \d+|__index_level_\d+__", re.IGNORECASE)


@dataclass(frozen=True)
class Column:
    """A column of a table.

    Attributes:
        name: From the header, or else its position from 1.
        is_list: Whether a cell holds many numbers.
        width: The numbers in a cell: 0 for text.
        whole: Whether they are all integers, as ids, labels and counts are.
    """

    name: str
    is_list: bool = False
    width: int = 0
    whole: bool = False


def listed(names: Iterable[str]) -> str:
    """The first few of `names`, for a message."""
    shown = [repr(name[:40]) for name in islice(names, 9)]
    return ", ".join(shown[:8] + ["..."] * (len(shown) > 8)) or "none"


def _position(names: Sequence[str], wanted: str) -> int | None:
    """A name as it is spelt, or else in any case and without the spaces and slashes around it."""
    for spelling in (str, lambda name: name.strip(" /").casefold()):
        found = [at for at, name in enumerate(names) if spelling(name) == spelling(wanted)]
        if len(found) == 1:
            return found[0]
    return None


def find(file: str, names: Sequence[str], wanted: str) -> int:
    """The position of the array or column that the user named."""
    if (position := _position(names, wanted)) is None:
        raise ValueError(f"{file}: has nothing, or more than one thing, named {wanted!r}; it has {listed(names)}")
    return position


def only(file: str, candidates: Sequence[str], names: Iterable[str]) -> str:
    """The one candidate for the vectors."""
    if not candidates:
        raise ValueError(f"{file}: found no vectors in it; it has {listed(names)}")
    if len(candidates) > 1:
        raise ValueError(f"{file}: the vectors could be any of {listed(candidates)}: choose with --column")
    return candidates[0]


def choose_array(file: str, arrays: Mapping[str, tuple[Sequence[int], str]], options: Options) -> str:
    """The name of the vectors among `arrays`, of which each has a shape and a NumPy kind."""
    if options.column is not None:
        return list(arrays)[find(file, list(arrays), options.column)]
    matrices = [name for name, (shape, kind) in arrays.items() if len(shape) == 2 and kind in "fiub"]
    wide = [name for name in matrices if arrays[name][0][1] > 1]
    return only(file, wide or matrices or (list(arrays) if len(arrays) == 1 else []), arrays)


def _families(columns: Sequence[Column], among: Iterable[int]) -> dict[str, list[int]]:
    """Columns such as e0, e1, e2 by their stem, in the order of their numbers."""
    members: dict[str, list[tuple[int, int]]] = {}
    for at in among:
        if match := _NUMBERED.fullmatch(columns[at].name.strip()):
            members.setdefault(match[1].casefold(), []).append((int(match[2]), at))
    return {stem: [at for _, at in sorted(found)] for stem, found in members.items() if len(found) > 1}


def _named(file: str, columns: Sequence[Column], free: list[int], wanted: str) -> list[int]:
    """A column's name, the stem of numbered columns, or FIRST:LAST."""
    names = [column.name for column in columns]
    if _position(names, wanted) is None:
        for stem, family in _families(columns, free).items():
            if stem.rstrip("_ .-[") == wanted.casefold().rstrip("_ .-[*"):
                return family
        first, colon, last = wanted.partition(":")
        if colon:
            begin, end = find(file, names, first) if first else 0, find(file, names, last) if last else len(names)
            if not (span := [at for at in free if begin <= at <= end]):
                raise ValueError(f"{file}: there are no columns from {first!r} to {last!r}")
            return span
    return [find(file, names, wanted)]


def choose_columns(
    file: str, columns: Sequence[Column], options: Options, has_header: bool = True
) -> tuple[list[int], int | None]:
    """The positions of the vectors' columns, which are one of lists or many of numbers, and that of the ids."""
    names = [column.name for column in columns]
    ids = None if options.ids is None else find(file, names, options.ids)
    free = [at for at in range(len(columns)) if at != ids]
    if options.column is not None:
        return _named(file, columns, free, options.column), ids

    lists = [at for at in free if columns[at].is_list and columns[at].width]
    lists = [at for at in lists if not columns[at].whole] or lists
    numbers = [at for at in free if not columns[at].is_list and columns[at].width]
    groups = {names[at]: [at] for at in lists}
    longest = max((columns[at].width for at in lists), default=0)
    if lists and not has_header and len(numbers) > longest:
        groups[_label(names, numbers)] = numbers
    if has_header:
        numbers = [at for at in numbers if not _ID_NAME.fullmatch(names[at].strip())]
        for family in _families(columns, [at for at in free if not columns[at].is_list]).values():
            if len(family) > longest and 2 * len(set(family) & set(numbers)) > max(len(family), len(numbers) / 2):
                groups[_label(names, family)] = family
    if groups or not numbers:
        return groups[only(file, list(groups), names)], ids

    if not has_header:  # A column of faults amid the numbers is still a coordinate, and must be reported.
        numbers = [at for at in free if numbers[0] <= at <= numbers[-1]]
    fractions = [at for at in numbers if not columns[at].whole]
    odd = [at for at in (numbers if has_header else (numbers[0], numbers[-1])) if columns[at].whole]
    if fractions and odd:
        raise ValueError(
            f"{file}: column {names[odd[0]]!r} holds only integers, and may be ids or labels: choose the vectors with"
            f" --column {_label(names, fractions)}, or with --column {_label(names, numbers)} to keep it"
        )
    return numbers, ids


def _label(names: Sequence[str], positions: Sequence[int]) -> str:
    return f"{names[min(positions)]}:{names[max(positions)]}"


def refuse_names(file: str, options: Options) -> None:
    """For a format of one nameless array."""
    if options.column is not None:
        raise ValueError(f"{file}: holds one array, so --column {options.column} has nothing to choose from")
    if options.ids is not None:
        raise ValueError(f"{file}: has no columns, and --ids {options.ids} is not a file")


def as_id(file: str, place: str, value: Any) -> int:
    """An integer, which text may spell as 12 or 12.0."""
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    if isinstance(value, str) and (match := re.fullmatch(r"([-+]?\d{1,19})(\.0*|,0{1,2})?", value.strip())):
        value = int(match[1])
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        value = int(value)
    if type(value) is not int or not -(2**63) <= value < 2**63 or value == -1:
        raise ValueError(f"{file}: {place}: the id {value!r:.50} is not an integer of 64 bits other than -1")
    return value


def as_id_array(file: str, values: Any) -> Ids:
    """One integer a row, from an array of any type."""
    array = np.asarray(values)
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.ndim != 1:
        raise ValueError(f"{file}: the ids must be one integer a row, not an array of shape {array.shape}")
    if array.dtype.kind in "iu" and not ((array == -1) if array.dtype.kind == "i" else (array > 2**63 - 1)).any():
        return np.array(array, np.int64)
    return np.array([as_id(file, f"row {row}", value) for row, value in enumerate(array.tolist())], np.int64)
