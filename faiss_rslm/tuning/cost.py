"""What a search costs, from the work that it does.

Counts, unlike times, are the same on a busy machine and on the next run, so the same vectors always give the same
index. The weights are nanoseconds on one core of an AMD Zen 1, fitted by least squares to the geometric mean of
batches and single queries, for d from 128 to 1,536. Only their ratios matter.
"""

from __future__ import annotations

from dataclasses import dataclass

_CALL, _CALL_DIMENSION = 12_000, 15
_CENTROID, _CENTROID_DIMENSION = 2, 0.06
_AXIS_DIMENSION = 0.2
_LIST, _LIST_DIMENSION = 670, 2.8
_CODE, _CODE_BYTE = 1.1, 0.053
_CANDIDATE, _CANDIDATE_BYTE = 280, 1.1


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
    """For a query that opens that many lists, of `nprobe` if it stops early, and scans and rescores that many codes."""
    centroids = min(shape.nlist, 6 * shape.nlist**0.5 + 64 * max(lists, nprobe)) if shape.has_tree else shape.nlist
    return float(
        _CALL
        + _CENTROID * centroids
        + shape.d * (_CALL_DIMENSION + _CENTROID_DIMENSION * centroids + _AXIS_DIMENSION * shape.axes)
        + lists * (_LIST + _LIST_DIMENSION * shape.d)
        + scanned * (_CODE + _CODE_BYTE * shape.first)
        + rescored * (_CANDIDATE + _CANDIDATE_BYTE * (shape.first + shape.second))
    )
