"""What a search costs, from the work that it does.

Counts, unlike times, are the same on a busy machine and on the next run, so the same vectors always give the same
index. The weights are nanoseconds on one core of an AMD Zen 4, from profiles and timings of single queries, for d
from 100 to 1,536. Only their ratios matter.
"""

from __future__ import annotations

from dataclasses import dataclass

_CALL = 200
_CENTROID, _CENTROID_DIMENSION = 1.6, 0.022
_AXIS_DIMENSION = 0.035
_LIST, _ALLOWED_LIST = 110, 24
_CODE, _CODE_BYTE = 0.5, 0.05
_CANDIDATE, _SECOND_BYTE, _SECOND_DIMENSION = 170, 0.15, 0.1
_ALLOWED_OVER_OPENED = 2.7


@dataclass(frozen=True)
class Shape:
    """The sizes on which the cost of a search depends.

    Attributes:
        has_tree: Whether an `IndexTree` chooses among the `nlist` lists.
        first: The bytes of the code that is scanned.
        second: The bytes of the code that rescores, or 0.
        axes: Those of any B codes, on which each query is projected.
    """

    d: int
    nlist: int
    has_tree: bool
    first: int
    second: int
    axes: int = 0


def search_cost(shape: Shape, lists: float, scanned: float, rescored: float, nprobe: int = 0) -> float:
    """For a query that opens that many lists of `nprobe`, and scans and rescores that many codes.

    Without `nprobe`, it is taken to be as a tuned index has it.
    """
    allowed = nprobe or min(shape.nlist, _ALLOWED_OVER_OPENED * lists)
    centroids = min(shape.nlist, 240 + 5.5 * shape.nlist**0.5 + 36 * allowed) if shape.has_tree else shape.nlist
    # A short second stage is bound by its arithmetic, and a long one by memory.
    second = max(_SECOND_BYTE * shape.second, _SECOND_DIMENSION * shape.d) if shape.second else 0
    return float(
        _CALL
        + centroids * (_CENTROID + _CENTROID_DIMENSION * shape.d)
        + _AXIS_DIMENSION * shape.axes * shape.d
        + _LIST * lists
        + _ALLOWED_LIST * allowed
        + scanned * (_CODE + _CODE_BYTE * shape.first)
        + rescored * (_CANDIDATE + second)
    )
