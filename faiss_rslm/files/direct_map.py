"""What a hashtable direct map knows that the lists do not: which copy it means of an id that is stored twice."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from faiss_rslm.container.errors import FormatError
from faiss_rslm.container.lists import list_ids


def chosen_copies(index: Any, sizes: NDArray[np.int64]) -> NDArray[np.int64]:
    """Rows of a list and an offset, for each id that a map rebuilt from the lists would find elsewhere.

    Rebuilding takes the last copy in the order of the lists, and `add` the last in time.
    """
    starts = np.cumsum(sizes) - sizes
    ids = np.empty(int(sizes.sum()), np.int64)
    for number in np.flatnonzero(sizes).tolist():
        ids[starts[number] : starts[number] + sizes[number]] = list_ids(index.invlists, number, int(sizes[number]))
    order = np.argsort(ids, kind="stable")
    repeats = np.diff(ids[order]) == 0
    rebuilt = order[1:][repeats & ~np.append(repeats[1:], False)]
    direct_map, chosen = index.direct_map, []
    for last, key in zip(rebuilt.tolist(), ids[rebuilt].tolist(), strict=True):
        try:
            number, offset = divmod(direct_map.get(key), 1 << 32)
        except RuntimeError:  # the lists were filled behind the back of the map
            continue
        place = starts[number] + offset if 0 <= number < len(sizes) and offset < sizes[number] else last
        if place != last and ids[place] == key:
            chosen.append((number, offset))
    return np.array(chosen, "<i8").reshape(-1, 2)


def choose_copies(index: Any, sizes: NDArray[np.int64], chosen: NDArray[np.int64]) -> None:
    direct_map, lists = index.direct_map, index.invlists
    for number, offset in chosen.reshape(-1, 2).tolist():
        if not (0 <= number < len(sizes) and 0 <= offset < sizes[number]):
            raise FormatError(f"the file's counts disagree: list {number} has no vector at offset {offset}")
        direct_map.add_single_id(lists.get_single_id(number, offset), number, offset)
