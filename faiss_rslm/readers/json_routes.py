"""Finds the vector and the id in a JSON record. A key at any depth is a column, named as in `data.*.embedding`."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

from faiss_rslm._escaping import option, shell_words
from faiss_rslm.readers import cells, columns, text
from faiss_rslm.readers.columns import Column
from faiss_rslm.readers.vector_file import Options

FIRST_RECORDS = 64

# Keys and positions, from a record to a value in it. None is each item of a list.
Route = tuple[str | int | None, ...]
Samples = dict[Route, list[Any]]


def is_vector(value: Any) -> bool:
    """A list of numbers, of which some may be in quotes or null; or such a list in a string."""
    if isinstance(value, str) and value.lstrip().startswith("[") and value.rstrip().endswith("]"):
        return bool(cells.list_items(value))
    if not isinstance(value, list):
        return False
    found = sum(type(item) in (int, float) or (type(item) is str and text.number(item) is not None) for item in value)
    return 2 * found > len(value) - value.count(None)


def _are_alike(items: list[Any], is_record: bool) -> bool:
    """Whether a list holds several of one thing, and not the fields of one."""
    kinds = {(type(item), len(item) if isinstance(item, list) else 0) for item in items if item not in (None, [])}
    return len(kinds) <= 1 and not (is_record and (str, 0) in kinds)


def _leaves(value: Any, route: Route = ()) -> Iterator[tuple[Route, Any]]:
    if not isinstance(value, (dict, list)) or not value or len(route) >= 8 or is_vector(value):
        yield route, value
        return
    alike = isinstance(value, list) and _are_alike(value, not route)
    for key, item in value.items() if isinstance(value, dict) else enumerate(value):
        yield from _leaves(item, (*route, None if alike else key))


def holds_vector(value: Any) -> bool:
    """Whether `value` has a vector somewhere inside it."""
    return any(
        is_vector(leaf) or (isinstance(leaf, str) and text.are_base64_floats([leaf]))
        for route, leaf in _leaves(value)
        if route
    )


def _follow(value: Any, route: Route) -> list[Any]:
    """What the route leads to: a single None, if nothing."""
    for at, key in enumerate(route):
        if key is None:
            items = value if isinstance(value, list) and value else [None]
            return [found for item in items for found in _follow(item, route[at + 1 :])]
        try:
            value = None if isinstance(value, str) else value[key]
        except (LookupError, TypeError):
            return [None]
    return [value]


def _name(route: Route) -> str:
    return ".".join("*" if key is None else str(key) for key in route)


def survey(records: Iterable[Any], known: Samples | None = None) -> Samples:
    """The first values at each route. A route that is null or empty here and goes deeper there is left out."""
    found = dict(known or {})
    for record in records:
        for route, value in _leaves(record):
            if len(values := found.setdefault(route, [])) < FIRST_RECORDS and value not in (None, "", [], {}):
                values.append(value)
    inner = {route[:length] for route in found for length in range(len(route))}
    return {route: values for route, values in found.items() if values or route not in inner}


def _describe(name: str, values: list[Any]) -> Column:
    if vectors := [value for value in values if is_vector(value)]:
        widths = [len(text.items(vector) if isinstance(vector, str) else vector) for vector in vectors]
        whole = not any("." in str(vector) for vector in vectors)
        return Column(name, True, widths[0], whole, is_ragged=len(set(widths)) > 1)
    if values and all(type(value) in (int, float) for value in values):
        return Column(name, width=1, whole=all(type(value) is int for value in values))
    return cells.describe_packed(name, [value for value in values if isinstance(value, str)])


def is_settled(samples: Samples, options: Options) -> bool:
    """Whether the vectors are plainly among the samples, so that later records need not be searched for them."""
    if options.column is not None:
        return any(values and _name(route) == options.column for route, values in samples.items())
    described = [_describe(_name(route), values) for route, values in samples.items()]
    fractions = sum(column.width for column in described if not column.whole)
    return fractions >= columns.FEW or any(c.is_list and (not c.name or c.is_named_as_vectors) for c in described)


def _numbers(vector: Any) -> list[float]:
    if isinstance(vector, str):
        return text.vector(vector)
    if vector is None:
        return []
    if not isinstance(vector, list):
        raise ValueError(f"{vector!r:.50} is not a list of numbers")  # noqa: TRY004 - a fault of the file
    return vector if set(map(type, vector)) == {float} else text.numbers([str(item) for item in vector])


@dataclass(frozen=True)
class Routes:
    """Where a record has its vectors and its ids.

    Attributes:
        column: The name of the vectors.
        vector: One route to a list, or one to each number.
        ids: The route to the ids.
        takes_all: Whether each of several vectors in a record is a row. Otherwise that is an error.
        unasked: The route to all of several vectors, where the user has asked for one by its position.
    """

    column: str
    vector: list[Route]
    ids: Route | None
    takes_all: bool
    unasked: Route | None

    def leaves_out(self, record: Any) -> bool:
        return self.unasked is not None and len(_follow(record, self.unasked)) > 1

    def rows(self, record: Any) -> list[tuple[list[float], Any]]:
        """The values and the id of each row in `record`. A record without a vector is one row without values."""
        route = self.vector[0]
        found = _follow(record, route) if len(self.vector) == 1 else [[_follow(record, r)[0] for r in self.vector]]
        if route[-1:] == ("values",) and any(_follow(record, (*route[:-1], "indices"))):
            raise ValueError(columns.SPARSE)
        ids = [None] if self.ids is None else _follow(record, self.ids)
        ids = ids[0] if len(ids) == 1 and isinstance(ids[0], list) else ids
        if len(ids) not in (1, len(found)):
            raise ValueError(f"it has {len(ids)} ids for {len(found)} vectors")
        pairs = list(zip(found, ids * len(found) if len(ids) == 1 else ids, strict=True))
        if len(pairs) > 1 and not self.takes_all:
            pairs = [pair for pair in pairs if pair[0] is not None] or pairs[:1]
            if len(pairs) > 1:
                each = shell_words(option("--column", _name(route)))
                raise ValueError(f"it has {len(pairs)} vectors: make a row of each with {each}")
        return [(_numbers(vector), given) for vector, given in pairs]


def _by_position(samples: Samples, wanted: str | None) -> tuple[Route, Route] | None:
    """For a name such as `data.0.embedding`: the route to each item, and that to the one."""
    for route in samples:
        if wanted is not None and None in route:
            pattern = r"\.".join(r"(\d{1,9})" if key is None else re.escape(str(key)) for key in route)
            if match := re.fullmatch(pattern, wanted.strip(), re.IGNORECASE):
                positions = map(int, match.groups())
                one = tuple(next(positions) if key is None else key for key in route)
                is_first = not any(map(int, match.groups()))
                return route, route if is_first and _answers_inputs(samples, route) else one
    return None


def _answers_inputs(samples: Samples, route: Route) -> bool:
    """An embedding service answers a request of many inputs with a list of objects, each with its `index`."""
    return route[-2:-1] == (None,) and (*route[:-1], "index") in samples


def choose(name: str, samples: Samples, options: Options, is_table: bool) -> Routes:
    """A few numbers in a record are its metadata, unless the records are known to be the rows of a table."""
    routes = list(samples)
    described = [_describe(_name(route), values) for route, values in samples.items()]
    if options.column is None and not is_table and sum(c.width for c in described if not c.is_list) < columns.FEW:
        described = [column if column.is_list else replace(column, width=0) for column in described]
    one_vector, one_id = _by_position(samples, options.column), _by_position(samples, options.ids)
    asked = replace(
        options,
        column=_name(one_vector[0]) if one_vector else options.column,
        ids=_name(one_id[0]) if one_id else options.ids,
    )
    positions, id_position = columns.choose_columns(name, described, asked)
    vector = [one_vector[1]] if one_vector else [routes[at] for at in positions]
    return Routes(
        column=_name(vector[0]) if one_vector else columns.label([column.name for column in described], positions),
        vector=vector,
        ids=one_id[1] if one_id else None if id_position is None else routes[id_position],
        takes_all="*" in (options.column or "") or _answers_inputs(samples, vector[0]),
        unasked=one_vector[0] if one_vector and one_vector[0] != one_vector[1] else None,
    )
