"""The copies of spilled vectors, as sections. They are laid out as lists are, with places for ids."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from faiss_rslm.container.errors import FormatError
from faiss_rslm.container.fields import Fields
from faiss_rslm.container.lists import LONGEST_LIST, list_codes, list_ids, list_sizes, load_lists, section_length
from faiss_rslm.container.sections import Data, Section, Sections, array_section, as_bytes, read_array
from faiss_rslm.container.sources import Bytes
from faiss_rslm.wrappers.views import side_by_side

FEATURE = "spill"


def save_spill(index: Any, fields: dict[str, Any]) -> None:
    if index.spill:
        fields["uses"].append(FEATURE)
        fields["spill"] = index.spill
        if not math.isnan(cutoff := index._spill_cutoff()):
            fields["spill_cutoff"] = cutoff


def load_spill(index: Any, fields: Fields) -> None:
    if FEATURE in fields.features():
        share = fields.real("spill")
        if not 0 < share <= 1:
            raise FormatError(f"the header's 'spill' is {share}, and must be above 0 and at most 1")
        known = fields.flag("trained") or "spill_cutoff" in fields.values
        index._restore_spill(share, fields.real("spill_cutoff") if known else math.nan)


def _parts(index: Any) -> list[tuple[Any, NDArray[np.int64]]]:
    """Lists of copies, each with what to add to their offsets, by own list.

    Shards that are being merged have their copies already, so none is made again or held in memory.
    """
    shards = side_by_side(index.invlists)
    copies = [index._copies_in(shard) for shard in shards]
    shifts = [np.zeros(index.nlist, np.int64)]
    if not shards or any(lists is None for lists in copies):
        return [(index._copy_lists(), shifts[0])]
    for shard in shards[:-1]:
        shifts.append(shifts[-1] + list_sizes(shard))
    return list(zip(copies, shifts, strict=True))


def save_copies(index: Any, sections: list[Section]) -> None:
    """In the order of their places, so that the bytes do not depend on how the index was filled."""
    if not index.spill:
        return
    parts = _parts(index)
    if parts[0][0] is None:
        raise RuntimeError("cannot save spilled vectors of lists that only have iterators: set spill to 0")
    code_size = parts[0][0].code_size
    sizes_by_part = np.array([list_sizes(lists) for lists, _ in parts])
    sizes = sizes_by_part.sum(0)

    def pieces() -> Iterator[Bytes]:
        for number in np.flatnonzero(sizes).tolist():
            places, codes = [], []
            for (lists, shifts), size in zip(parts, sizes_by_part[:, number].tolist(), strict=True):
                if size:
                    own = list_ids(lists, number, size)
                    places.append(own + shifts.take(own >> 32, mode="clip"))
                    codes.append(list_codes(lists, number, size))
            order = (joined := np.concatenate(places)).argsort()
            yield as_bytes(joined[order])
            yield as_bytes(np.concatenate(codes)[order])
            yield bytes(-len(order) * code_size % 8)

    sections += [array_section(sizes), Data(section_length(sizes, code_size), pieces())]


def load_copies(index: Any, fields: Fields, sections: Sections) -> None:
    """After the index's own lists."""
    if FEATURE not in fields.features():
        return
    sizes = read_array(sections, "<i8", index.nlist, "numbers of copies")
    if sizes.min() < 0 or sizes.max() > LONGEST_LIST or int(sizes.sum()) > index.ntotal:
        raise FormatError(f"the file's counts disagree: it has more copies than its {index.ntotal} vectors")
    load_lists(index._load_copies(), index._map_copies, sizes, sections)
