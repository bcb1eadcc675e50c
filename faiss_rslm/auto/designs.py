"""The indexes among which `auto_index` chooses, and the memory that each takes."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import faiss

from faiss_rslm.indexes import IndexRslm
from faiss_rslm.tuning.cost import Shape, search_cost

FLOATS = "Flat"
SPILLS = (0, 30, 100)  # percent

_MOST_WITHOUT_LISTS = 10_000
_FEWEST_A_LIST = 39
_FEWEST_FOR_A_TREE = 1 << 13
_CENTROID_BYTES = 9  # a value: as a float in the quantizer, again in the index, and as a byte for screening
_BLOCK = 32  # codes; a list's last block is half empty
_PROBED_OVER_MEAN = 2  # Long lists are probed most, and spilling lengthens them.
_CENTROIDS_SHARE = 0.15
_LADDER = sorted(step << shift for step in (2, 3) for shift in range(2, 16))  # bytes without scales: 8, 12, 16, 24...
_MOST_DIMENSIONS_A_BYTE = 48
_USUAL_AXES_A_BYTE, _MOST_AXES_A_BYTE = 5, 16
_SCALES = 4  # bytes


@dataclass(frozen=True)
class Setup:
    """What all the candidates for a set share. `nlist` is 0 for a flat index."""

    n: int
    d: int
    metric: int
    has_ids: bool
    nlist: int = 0

    def with_lists(self, recall: float, max_bytes: float, old_nlist: int) -> Setup:
        """The number of lists that should be fastest, or that of an old index if it is near; fewer if memory is short."""
        if self.n <= _MOST_WITHOUT_LISTS:
            return self
        most = min(self.n / _FEWEST_A_LIST, _CENTROIDS_SHARE * max_bytes * self.n / (_CENTROID_BYTES * self.d))
        options = [replace(self, nlist=1 << power) for power in range(max(1, int(most).bit_length()))]
        best = min(options, key=lambda setup: setup._usual_cost(recall))
        return replace(self, nlist=old_nlist) if best.nlist / 2 <= old_nlist <= min(2 * best.nlist, most) else best

    def _usual_cost(self, recall: float) -> float:
        """Trying each number would take a k-means. On embeddings, the lists to probe follow about these powers."""
        lists = min(self.nlist, max(1, 0.06 * self.nlist**0.55 / max(1 - recall, 0.002) ** 0.7))
        shape = Shape(self.d, self.nlist, self.has_tree, first=28 + self.d // 80, second=0)
        return search_cost(shape, lists, _PROBED_OVER_MEAN * lists * self.n / self.nlist, 0)

    @property
    def has_tree(self) -> bool:
        return self.nlist >= _FEWEST_FOR_A_TREE


def _b_code(size: int) -> str:
    return f"{size}B"


@dataclass(frozen=True)
class Design:
    """An index. A stage is a codec without its "Rslm", as "48B" or "2G"."""

    setup: Setup
    first: str
    second: str = ""
    spill: int = 0

    @property
    def codec(self) -> str:
        return FLOATS if self.first == FLOATS else f"Rslm{self.first}" + f"+{self.second}" * bool(self.second)

    @property
    def description(self) -> str:
        tree = "_Tree" * (self.setup.has_tree and self.first != FLOATS)  # Faiss's own codecs do not take one.
        coarse = f"IVF{self.setup.nlist}{tree}," if self.setup.nlist else ""
        return coarse + self.codec + f"_spill{self.spill}" * bool(self.spill)

    def _stage_bytes(self, stage: str) -> int:
        if stage in ("", FLOATS):
            return 4 * self.setup.d * bool(stage)
        return int(stage[:-1]) if stage.endswith("B") else IndexRslm(self.setup.d, f"Rslm{stage}").code_size

    def _axes(self, a_byte: int) -> int:
        """Of both stages, at this many a byte. A code with a byte for every dimension has none."""
        sizes = [int(stage[:-1]) - _SCALES for stage in (self.first, self.second) if stage.endswith("B")]
        return sum(min(self.setup.d, a_byte * size) for size in sizes if size < self.setup.d)

    @cached_property
    def shape(self) -> Shape:
        first, second = self._stage_bytes(self.first), self._stage_bytes(self.second)
        return Shape(self.setup.d, self.setup.nlist, self.setup.has_tree, first, second, self._axes(_USUAL_AXES_A_BYTE))

    @cached_property
    def bytes_a_vector(self) -> float:
        """In memory, with its share of the centroids and the axes."""
        setup, shape = self.setup, self.shape
        norm = 4 * (setup.metric == faiss.METRIC_L2)
        copy = shape.first + norm + 8 * bool(setup.nlist or setup.has_ids)
        own = copy + shape.second + norm * bool(self.second)
        padding = setup.nlist * _BLOCK / 2 * shape.first * (1 + bool(self.spill))
        shared = setup.d * (_CENTROID_BYTES * setup.nlist + 2 * self._axes(_MOST_AXES_A_BYTE)) + padding
        return own + copy * self.spill / 100 + shared / setup.n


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
    designs = [replace(design, second=stage) for stage in ("2G", "4G")]
    return _fitting(designs + _longest_that_fits(design, "second", max_bytes), max_bytes)


def between(short: Design, long: Design) -> Design:
    """The B code halfway from one code to another."""
    size = (short.shape.first + long.shape.first) // 2
    return replace(short, first=_b_code(min(max(size, _SCALES + 1), short.setup.d + _SCALES)))


def spilled(design: Design, max_bytes: float) -> list[Design]:
    """`design` with each share of spilled vectors that fits, none among them."""
    shares = SPILLS if design.setup.nlist > 1 and design.first != FLOATS else (0,)
    return _fitting([replace(design, spill=share) for share in shares], max_bytes)
