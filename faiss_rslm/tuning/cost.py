"""What a search costs, from the work that it does.

Counts, unlike times, are the same on a busy machine and on the next run, so the same vectors always give the same
index. The weights are nanoseconds on one core of an AMD Zen 3, from timings of single queries, for d from 64 to 768.
Only their ratios matter.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

from faiss_rslm.indexes import IndexRslm

_CALL, _CALL_DIMENSION = 3000, 4
_CENTROID, _CENTROID_DIMENSION = 2, 0.03
_AXIS_DIMENSION = 0.04
_LIST, _ALLOWED_LIST, _CODED_LIST_DIMENSION = 200, 30, 0.25
_CODE, _CODE_BYTE = 0.3, 0.034
_CANDIDATE, _SECOND_BYTE, _SECOND_DIMENSION = 170, 0.15, 0.1
_LONE_CANDIDATE, _FETCH, _FETCH_BYTE = 40, 30, 0.12
BLOCK = 32  # codes
_OPENED, _FEWEST_TO_SUMMARIZE = 3, 24  # about as in cpp/routing/coded_centroids.cpp
_ALLOWED_OVER_OPENED = 2.7
_CACHE_BYTES, _UNCACHED = 24e6, 1.7  # What lies beyond the cache takes that many times as long.


@dataclass(frozen=True)
class Shape:
    """The sizes on which the cost of a search depends.

    Attributes:
        has_tree: Whether an `IndexTree` chooses among the `nlist` lists.
        first: The bytes of the code that is scanned.
        second: The bytes of the code that rescores, or 0.
        axes: Those of any B codes, on which each query is projected.
        lone: Whether the second is an R code.
    """

    n: int
    d: int
    nlist: int
    has_tree: bool
    first: int
    second: int
    axes: int = 0
    lone: bool = False
    by_distance: bool = False


def stage_bytes(d: int, stage: str) -> int:
    """Of one stage of a codec, as "48B", "2G" or "R8"."""
    if stage.startswith("R"):
        return d + 4 + 16 * math.ceil(d / 64) * (stage == "R10")
    return int(stage[:-1]) if stage.endswith("B") else IndexRslm(d, f"Rslm{stage}").code_size


def _slowness(size: float) -> float:
    return 1 + (_UNCACHED - 1) * max(0, 1 - _CACHE_BYTES / max(size, 1))


def _routing_cost(shape: Shape, lists: float, nprobe: int) -> float:
    if shape.lone and not shape.by_distance:  # whose centroids are coded as the vectors are
        blocks = shape.nlist / BLOCK
        opened = (
            min(blocks, _OPENED * blocks**0.5 * max(lists / 2, 1) ** 0.4) if blocks >= _FEWEST_TO_SUMMARIZE else blocks
        )
        return float(
            (BLOCK * opened + blocks) * (_CODE + _CODE_BYTE * shape.first) + lists * _CODED_LIST_DIMENSION * shape.d
        )
    allowed = nprobe or min(shape.nlist, _ALLOWED_OVER_OPENED * lists)
    centroids = min(shape.nlist, 240 + 5.5 * shape.nlist**0.5 + 36 * allowed) if shape.has_tree else shape.nlist
    return float(centroids * (_CENTROID + _CENTROID_DIMENSION * shape.d) + _ALLOWED_LIST * allowed)


def search_cost(
    shape: Shape, lists: float, scanned: float, rescored: float, nprobe: int = 0, fetched: float = 0
) -> float:
    """For a query that opens that many lists of `nprobe`, and scans and rescores that many codes.

    Without `nprobe`, it is taken to be as a tuned index has it. `fetched` counts what links and copies add too.
    """
    fetched = max(fetched, rescored)
    if shape.lone:
        rescoring = rescored * _LONE_CANDIDATE + fetched * (_FETCH + _FETCH_BYTE * shape.second)
    else:
        # A short second stage is bound by its arithmetic, and a long one by memory.
        second = max(_SECOND_BYTE * shape.second, _SECOND_DIMENSION * shape.d) if shape.second else 0
        rescoring = fetched * (_CANDIDATE + second)
    scanning = _LIST * lists + scanned * (_CODE + _CODE_BYTE * shape.first)
    return float(
        _CALL
        + (_CALL_DIMENSION + _AXIS_DIMENSION * shape.axes) * shape.d
        + _routing_cost(shape, lists, nprobe)
        + scanning * _slowness(2 * shape.n * shape.first)
        + rescoring * _slowness(shape.n * (shape.second or shape.first))
    )
