"""Tells which of the arrays or columns of a file are the vectors, and which the ids."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice

from faiss_rslm._escaping import option, quoted, shell_words
from faiss_rslm.readers.vector_file import Options

_NUMBERED = re.compile(r"(.*?)(\d{1,9})\]?", re.DOTALL)
_ID_NAME = re.compile(r"|(.*[_ .-])?(id|idx|index|key|row)|unnamed: \d+|__index_level_\d+__", re.IGNORECASE)
_VECTOR_NAME = re.compile(
    r"(emb|embeds?|embeddings?|vecs?|vectors?|features)([_ -]?(\d+|b64|base64|bytes|u?int8|str))?(\.(values|\*))*$",
    re.IGNORECASE,
)

FEW = 8  # Fewer numbers than this may well be a row's counts, scores or place.
SPARSE = "the vector is sparse: save it dense, as Spark's vector_to_array does"


@dataclass(frozen=True)
class Column:
    """A column of a table.

    Attributes:
        name: From the header, or else its position from 1.
        is_list: Whether a cell holds many numbers.
        width: The numbers in a cell: 0 for text.
        whole: Whether they are all integers, as ids, labels and counts are.
        is_packed: Whether its lists are wrapped: in a struct, in base64, or in a typed table's strings.
        is_ragged: Whether its first lists differ in length.
        is_opaque: Whether it holds something that may be vectors, and that we cannot read.
    """

    name: str
    is_list: bool = False
    width: int = 0
    whole: bool = False
    is_packed: bool = False
    is_ragged: bool = False
    is_opaque: bool = False

    @property
    def is_named_as_vectors(self) -> bool:
        match = _VECTOR_NAME.search(self.name.strip())
        is_text = not (self.is_list or self.width or self.is_opaque)
        return match is not None and not (is_text and match[1].lower() == "features")  # as those of a product are


def listed(names: Iterable[str]) -> str:
    """The first few of `names`, for a message."""
    shown = [quoted(name[:80]) for name in islice(names, 9)]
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
    names = list(arrays)
    if options.column is not None:
        return names[find(file, names, options.column)]
    matrices = [name for name, (shape, kind) in arrays.items() if len(shape) == 2 and kind in "fiub"]
    wide = [name for name in matrices if arrays[name][0][1] > 1]
    name = only(file, wide or matrices or (names if len(arrays) == 1 else []), arrays)
    if name in matrices:
        others = [
            Column(other, is_opaque=len(shape) > 2 or kind in "cV")
            for other, (shape, kind) in arrays.items()
            if other != options.ids and shape and (len(shape) > 2 or kind not in "fiub")
        ]
        (_, d), kind = arrays[name]
        _check_rivals(file, [Column(name, True, d, kind != "f")], name, others, True)
    return name


def _families(columns: Sequence[Column], among: Iterable[int]) -> dict[str, list[int]]:
    """Columns such as e0, e1, e2 by their stem, in the order of their numbers."""
    members: dict[str, list[tuple[int, int]]] = {}
    for at in among:
        if match := _NUMBERED.fullmatch(columns[at].name.strip()):
            members.setdefault(match[1].casefold(), []).append((int(match[2]), at))
    return {stem: [at for _, at in sorted(found)] for stem, found in members.items() if len(found) > 1}


def _named(file: str, columns: Sequence[Column], free: list[int], wanted: str) -> list[int]:
    """A column's name, that of the struct around it, the stem of numbered columns, or FIRST:LAST."""
    names = [column.name for column in columns]
    if _position(names, wanted) is not None:
        return [find(file, names, wanted)]
    inside = [at for at in free if columns[at].is_list and names[at].casefold().startswith(f"{wanted.casefold()}.")]
    if len(inside := [at for at in inside if not columns[at].whole] or inside) == 1:
        return inside
    for stem, family in _families(columns, free).items():
        if stem.rstrip("_ .-[") == wanted.casefold().rstrip("_ .-[*"):
            return family
    cuts = [(wanted[:at], wanted[at + 1 :]) for at, mark in enumerate(wanted) if mark == ":"]  # A name may have one.
    cuts.sort(key=lambda ends: sum(bool(end) and _position(names, end) is None for end in ends))
    for first, last in cuts[:1]:
        begin, end = find(file, names, first) if first else 0, find(file, names, last) if last else len(names)
        if not (span := [at for at in free if begin <= at <= end]):
            raise ValueError(f"{file}: there are no columns from {first!r} to {last!r}")
        return span
    return [find(file, names, wanted)]


def _choice(wanted: str) -> str:
    return shell_words(option("--column", wanted))


def _check_rivals(file: str, chosen: Sequence[Column], name: str, others: Sequence[Column], has_header: bool) -> None:
    """Ask, where `chosen` has won only because another column is harder to read or holds integers."""
    if len(chosen) == 1 and chosen[0].is_named_as_vectors:
        return
    d, whole = sum(column.width or 1 for column in chosen), all(column.whole for column in chosen)
    others = [column for column in others if not _ID_NAME.fullmatch(column.name.strip())]

    def is_rival(column: Column) -> bool:
        if column.is_list and column.width:
            is_likely = column.is_named_as_vectors or not column.whole or (d < FEW and not column.is_ragged)
            return is_likely and (column.width > d or (whole and column.is_named_as_vectors))
        if column.width:
            return False
        return (d < FEW or whole) if column.is_named_as_vectors else column.is_opaque and d < FEW

    rivals = [column.name for column in others if is_rival(column)]
    fractions = [column.name for column in others if column.width and not column.is_list and not column.whole]
    if chosen[0].is_list and (d < FEW or whole) and len(fractions) >= FEW:
        rivals.append(f"{fractions[0]}:{fractions[-1]}")
    # One number beside other things is a count or a label.
    if d == 1 and (whole or (has_header and not chosen[0].is_list)):
        rivals = rivals or [column.name for column in others if not column.width]
    if rivals:
        raise ValueError(
            f"{file}: the vectors may be in {listed(rivals)}, and not in {listed([name])}, which has d={d}:"
            f" choose with {_choice(rivals[0])} or {_choice(name)}"
        )


def _candidates(columns: Sequence[Column], free: list[int], numbers: list[int], has_header: bool) -> list[list[int]]:
    """What is plainly made for vectors: a column of lists, or numbered columns."""

    def lists(is_packed: bool) -> list[int]:
        found = [at for at in free if columns[at].is_list and columns[at].width and columns[at].is_packed == is_packed]
        return [at for at in found if not columns[at].whole] or found

    groups = [[at] for at in lists(False)]
    longest = max((columns[at].width for (at,) in groups), default=0)
    if groups and not has_header and len(numbers) > longest:
        groups.append(numbers)
    for family in _families(columns, [at for at in free if has_header and not columns[at].is_list]).values():
        if len(family) > longest and 2 * len(set(family) & set(numbers)) > max(len(family), len(numbers) / 2):
            groups.append(family)
    if groups or len(numbers) >= FEW:
        return groups
    return [[at] for at in lists(True) if not numbers or (columns[at].width >= FEW and not columns[at].whole)]


def choose_columns(
    file: str, columns: Sequence[Column], options: Options, has_header: bool = True
) -> tuple[list[int], int | None]:
    """The positions of the vectors' columns, which are one of lists or many of numbers, and that of the ids."""
    names = [column.name for column in columns]
    ids = None if options.ids is None else find(file, names, options.ids)
    free = [at for at in range(len(columns)) if at != ids]
    if options.column is not None:
        chosen = _named(file, columns, free, options.column)
        if opaque := [names[at] for at in chosen if columns[at].is_opaque]:
            raise ValueError(
                f"{file}: column {listed(opaque[:1])} holds neither lists of numbers nor float32 in base64:"
                " save its vectors as lists"
            )
        return chosen, ids

    numbers = [at for at in free if not columns[at].is_list and columns[at].width]
    numbers = [at for at in numbers if not (has_header and _ID_NAME.fullmatch(names[at].strip()))]
    groups = {label(names, group): group for group in _candidates(columns, free, numbers, has_header)}
    if groups or not numbers:
        likeliest_first = sorted(columns, key=lambda column: not (column.is_named_as_vectors or column.is_opaque))
        chosen = groups[only(file, list(groups), (column.name for column in likeliest_first))]
    else:  # Without a header, a column of faults amid the numbers is still a coordinate, and must be reported.
        chosen = numbers if has_header else [at for at in free if numbers[0] <= at <= numbers[-1]]
    others = [columns[at] for at in sorted(set(free) - set(chosen))]
    _check_rivals(file, [columns[at] for at in chosen], label(names, chosen), others, has_header)

    fractions = [at for at in chosen if not columns[at].whole]
    odd = [at for at in (chosen if has_header else (chosen[0], chosen[-1])) if columns[at].whole]
    if fractions and odd and not groups:
        raise ValueError(
            f"{file}: column {listed([names[odd[0]]])} holds only integers, and may be ids or labels: choose the"
            f" vectors with {_choice(label(names, fractions))}, or with {_choice(label(names, chosen))} to keep it"
        )
    return chosen, ids


def label(names: Sequence[str], positions: Sequence[int]) -> str:
    """Some columns, as `--column` takes them."""
    return names[positions[0]] if len(positions) == 1 else f"{names[min(positions)]}:{names[max(positions)]}"


def refuse_names(file: str, options: Options) -> None:
    """For a format of one nameless array."""
    if options.column is not None:
        raise ValueError(f"{file}: holds one array, so --column {options.column} has nothing to choose from")
    if options.ids is not None:
        raise ValueError(f"{file}: has no columns, and --ids {options.ids} is not a file")
