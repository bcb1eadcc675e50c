"""The indexes among which `auto_index` chooses, and the memory that each takes."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import faiss

from faiss_rslm.tuning.cost import BLOCK, Shape, search_cost, stage_bytes

FLOATS = "Flat"
SPILLS = (0, 30, 100)  # percent
PRICE_OF_MEMORY = 0.1  # Twice the bytes must buy 2 ** 0.1 times the speed.

_MOST_WITHOUT_LISTS = 10_000
_FEWEST_TO_TRY_CODES = 1000
_FEWEST_TO_LINK, _FEWEST_LINKS, _MOST_LINKS = 20_000, 6, 16
_FEWEST_A_LIST = 39
_FEWEST_FOR_A_TREE = 1 << 13
_TREE_OVER_FLAT = 1.2  # the lists to probe: a tree clusters less well, and puts some vectors in their second best list
_CENTROID_BYTES = 13.5  # a value: a float in the quantizer, two in the index, and a byte and a nibble for screening
_PADDING = BLOCK / 2  # codes: a list's last block is half empty
_PROBED_OVER_MEAN = 2  # Long lists are probed most, and spilling lengthens them.
_LISTS_SHARE = 0.15  # of the memory, for centroids and padding
_LADDER = sorted(step << shift for step in (2, 3) for shift in range(2, 16))  # bytes without scales: 8, 12, 16, 24...
_MOST_DIMENSIONS_A_BYTE = 48
_USUAL_AXES_A_BYTE, _MOST_AXES_A_BYTE = 5, 16
_SCALES = 4  # bytes


@dataclass(frozen=True)
class Work:
    """What a query probes, of `nlist` lists, and the codes that it scans there."""

    nlist: int
    lists: float
    scanned: float


@dataclass(frozen=True)
class Setup:
    """What all the candidates for a set share. `nlist` is 0 for a flat index."""

    n: int
    d: int
    metric: int
    has_ids: bool
    nlist: int = 0
    by_distance: bool = False

    def with_lists(self, recall: float, max_bytes: float, old_nlist: int, work: Work | None = None) -> Setup:
        """As `with_best_lists`, but a small set gets none."""
        return self if self.n <= _MOST_WITHOUT_LISTS else self.with_best_lists(recall, max_bytes, old_nlist, work)

    def with_best_lists(self, recall: float, max_bytes: float, old_nlist: int, work: Work | None = None) -> Setup:
        """The number of lists that should be fastest, or that of an old index if it is near; fewer if memory is short.

        `work` is what reaching the recall takes with the present number, where that has been measured.
        """
        list_bytes = _CENTROID_BYTES * self.d + _PADDING * min(max_bytes, 1.25 * self.d)
        most = min(self.n / _FEWEST_A_LIST, _LISTS_SHARE * max_bytes * self.n / list_bytes)
        options = [replace(self, nlist=1 << power) for power in range(max(1, int(most).bit_length()))]
        if work is None:  # as is usual for embeddings
            lists = 0.06 / max(1 - recall, 0.002) ** 0.7
            work = Work(1, lists, _PROBED_OVER_MEAN * lists * self.n)
        best = min(options, key=lambda setup: setup._cost(work, max_bytes))
        return replace(self, nlist=old_nlist) if best.nlist / 2 <= old_nlist <= min(2 * best.nlist, most) else best

    def _cost(self, work: Work, max_bytes: float) -> float:
        """Trying each number would take a k-means. On embeddings, the lists to probe grow about by this power."""
        more = (self.nlist / work.nlist) ** 0.55 * _TREE_OVER_FLAT ** (self.has_tree - _has_tree(work.nlist))
        lists = min(self.nlist, max(1, work.lists * more))
        first = 28 + self.d // 80
        shape = Shape(
            self.n, self.d, self.nlist, self.has_tree, first, 0, 0, max_bytes > self.d + 2 * first, self.by_distance
        )
        return search_cost(shape, lists, work.scanned * lists / work.lists * work.nlist / self.nlist, 0)

    @property
    def coarse(self) -> str:
        return f"IVF{self.nlist}" + "_Tree" * self.has_tree + "_Near" * self.by_distance

    @property
    def has_tree(self) -> bool:
        return _has_tree(self.nlist)


def _has_tree(nlist: int) -> bool:
    return nlist >= _FEWEST_FOR_A_TREE


def _b_code(size: int) -> str:
    return f"{size}B"


def usual_first_stage(setup: Setup) -> str:
    return _b_code(min(32, setup.d) + _SCALES)


@dataclass(frozen=True)
class Design:
    """An index. A stage is a codec without its "Rslm", as "48B", "2G" or "R8"."""

    setup: Setup
    first: str
    second: str = ""
    spill: int = 0
    links: int = 0

    @property
    def codec(self) -> str:
        return FLOATS if self.first == FLOATS else f"Rslm{self.first}" + f"+{self.second}" * bool(self.second)

    @property
    def description(self) -> str:
        coarse = f"IVF{self.setup.nlist}" if self.first == FLOATS else self.setup.coarse  # Faiss's codecs take no more.
        endings = f"_spill{self.spill}" * bool(self.spill) + f"_links{self.links}" * bool(self.links)
        return f"{coarse}," * bool(self.setup.nlist) + self.codec + endings

    def _stage_bytes(self, stage: str) -> int:
        if stage in ("", FLOATS):
            return 4 * self.setup.d * bool(stage)
        return stage_bytes(self.setup.d, stage)

    def _axes(self, a_byte: int) -> int:
        """Of both stages, at this many a byte. A code with a byte for every dimension has none."""
        sizes = [int(stage[:-1]) - _SCALES for stage in (self.first, self.second) if stage.endswith("B")]
        return sum(min(self.setup.d, a_byte * size) for size in sizes if size < self.setup.d)

    @cached_property
    def shape(self) -> Shape:
        first, second = self._stage_bytes(self.first), self._stage_bytes(self.second)
        setup, axes = self.setup, self._axes(_USUAL_AXES_A_BYTE)
        return Shape(
            setup.n,
            setup.d,
            setup.nlist,
            setup.has_tree,
            first,
            second,
            axes,
            self.second.startswith("R"),
            setup.by_distance,
        )

    @cached_property
    def bytes_a_vector(self) -> float:
        """In memory, with its share of the centroids and the axes."""
        setup, shape = self.setup, self.shape
        norm = 4 * (setup.metric == faiss.METRIC_L2)
        copy = shape.first + norm + 8 * bool(setup.nlist or setup.has_ids)
        own = copy + shape.second + norm * (bool(self.second) and not shape.lone)
        padding = setup.nlist * _PADDING * (own + copy * bool(self.spill))
        axes = self._axes(_MOST_AXES_A_BYTE)
        centroid = _CENTROID_BYTES * setup.d + 4 * min(axes, setup.d)  # with its projection
        centroid += shape.lone * (setup.d + shape.first)
        shared = centroid * setup.nlist + 2 * axes * setup.d + padding
        return own + 4 * self.links + copy * self.spill / 100 + shared / setup.n


def _longest_that_fits(design: Design, stage: str, max_bytes: float) -> list[Design]:
    for size in range(min(design.setup.d + _SCALES, math.floor(min(max_bytes, 1 << 20))), _SCALES, -1):
        if (longest := replace(design, **{stage: _b_code(size)})).bytes_a_vector <= max_bytes:  # type: ignore[arg-type]
            return [longest]
    return []


def _fitting(designs: list[Design], max_bytes: float) -> list[Design]:
    fit = [design for design in dict.fromkeys(designs) if design.bytes_a_vector <= max_bytes]
    return sorted(fit, key=lambda design: design.shape.first + design.shape.second)


def one_stage(setup: Setup, max_bytes: float) -> list[Design]:
    """Those that fit, shortest code first."""
    untrained = [f"{bits}{'G' * bool(setup.nlist)}" for bits in (1, 2, 4)]
    sizes = [size for size in _LADDER if setup.d / _MOST_DIMENSIONS_A_BYTE <= size < setup.d] + [setup.d]
    designs = [Design(setup, stage) for stage in [*untrained, *(_b_code(size + _SCALES) for size in sizes)]]
    return _fitting(designs + _longest_that_fits(designs[0], "first", max_bytes), max_bytes)


def two_stages(design: Design, max_bytes: float) -> list[Design]:
    """`design` with each second stage that fits, shortest first. Only the last can have axes, which cost each query."""
    lone = ("R8", "R10") if design.setup.nlist and design.first.endswith("B") else ()
    designs = [replace(design, second=stage) for stage in ("2G", "4G", *lone)]
    return _fitting(designs + _longest_that_fits(design, "second", max_bytes), max_bytes)


def between(short: Design, long: Design) -> Design:
    """The B code halfway from one code to another."""
    size = (short.shape.first + long.shape.first) // 2
    return replace(short, first=_b_code(min(max(size, _SCALES + 1), short.setup.d + _SCALES)))


def spilled(design: Design, max_bytes: float) -> list[Design]:
    """`design` with each share of spilled vectors that fits, none among them."""
    shares = SPILLS if design.setup.nlist > 1 and design.first != FLOATS else (0,)
    return _fitting([replace(design, spill=share) for share in shares], max_bytes)


def link_trial(design: Design, max_bytes: float) -> tuple[int, float] | None:
    """The number of links to try, and how many times faster they must make the index to be worth their memory."""
    links = int(min(_MOST_LINKS, (max_bytes - design.bytes_a_vector) / 4))
    setup = design.setup  # Where lengths are uneven, a query's best results are not near each other.
    is_fit = setup.nlist > 1 and design.first != FLOATS and setup.n >= _FEWEST_TO_LINK and not setup.by_distance
    if not is_fit or links < _FEWEST_LINKS:
        return None
    return links, (replace(design, links=links).bytes_a_vector / design.bytes_a_vector) ** PRICE_OF_MEMORY


def for_few_rows(setup: Setup, max_bytes: float) -> Design | None:
    """So few rows flatter any code, and will not stay so few: the longest that fits of those that need no training."""
    if setup.nlist or setup.n >= _FEWEST_TO_TRY_CODES:
        return None
    return next(reversed(_fitting([Design(setup, "4", second) for second in ("", "2G", "4G")], max_bytes)), None)


def for_unknown_queries(setup: Setup, max_bytes: float) -> Design | None:
    """No trial can tell along which axes they will ask, so the first stage has bits for all, and the second the most."""
    design = Design(setup, _b_code(max(setup.d // 4, min(setup.d, 16)) + _SCALES), "R10")
    return next(reversed(spilled(design, max_bytes)), None) if setup.nlist else None
