"""Inverted lists as a section: list by list, the ids, then the codes, then zeros up to a multiple of 8 bytes."""

from collections.abc import Callable, Iterator
from typing import Any

import faiss
import numpy as np
from numpy.typing import NDArray

from faiss_rslm._loader import native
from faiss_rslm.container.errors import FormatError
from faiss_rslm.container.sections import Data, Sections
from faiss_rslm.container.sources import PIECE, Bytes, Source

LONGEST_LIST = 0x7FFFFF00
_RUN_BYTES = PIECE // 2


def _spans(sizes: NDArray[np.int64], code_size: int) -> NDArray[np.int64]:
    return (sizes * (8 + code_size) + 7) // 8 * 8


def section_length(sizes: NDArray[np.int64], code_size: int) -> int:
    return sum(_spans(sizes, code_size).tolist())  # in Python's integers, which cannot overflow


def list_sizes(lists: Any) -> NDArray[np.int64]:
    sizes = np.empty(lists.nlist, np.int64)
    native.get_list_sizes(lists, faiss.swig_ptr(sizes))
    return sizes


def runs(spans: NDArray[np.int64]) -> Iterator[tuple[int, int, int]]:
    """Consecutive lists of these bytes that fit in a piece, or one that does not: their range, and its bytes."""
    ends, first, start = np.cumsum(spans), 0, 0
    while start < ends[-1]:
        last = max(first + 1, int(np.searchsorted(ends, start + _RUN_BYTES, "right")))
        yield first, last, int(ends[last - 1]) - start
        first, start = last, int(ends[last - 1])


def _runs(sizes: NDArray[np.int64], code_size: int) -> Iterator[tuple[int, NDArray[np.int64], int]]:
    return ((first, sizes[first:last], length) for first, last, length in runs(_spans(sizes, code_size)))


def _borrowed(get: Any, release: Any, number: int, count: int) -> bytes:
    """A copy, as a generator that held the loan could be closed after the lists are gone."""
    pointer = get(number)
    try:
        return bytes(faiss.rev_swig_ptr(pointer, count).tobytes())
    finally:
        release(number, pointer)


def list_ids(lists: Any, number: int, size: int) -> NDArray[np.int64]:
    return np.frombuffer(_borrowed(lists.get_ids, lists.release_ids, number, size), "<i8")


def list_codes(lists: Any, number: int, size: int) -> NDArray[np.uint8]:
    codes = _borrowed(lists.get_codes, lists.release_codes, number, size * lists.code_size)
    return np.frombuffer(codes, np.uint8).reshape(size, -1)


def lists_section(lists: Any, sizes: NDArray[np.int64]) -> Data:
    """Any kind of `faiss.InvertedLists` will do. One list, or a few short ones, are in memory at a time."""
    code_size = lists.code_size

    def pieces() -> Iterator[Bytes]:
        for first, run, length in _runs(sizes, code_size):
            if length:
                piece = np.empty(length, np.uint8)
                native.pack_lists(lists, first, len(run), faiss.swig_ptr(run), faiss.swig_ptr(piece))
                yield piece.data

    return Data(section_length(sizes, code_size), pieces(), lists)


def check_positions(lists: Any, count: int) -> None:
    """Refuse ids that an id map of `count` entries lacks. Faiss would look them up all the same, and crash."""
    sizes = list_sizes(lists)
    for number in np.flatnonzero(sizes).tolist():
        if list_ids(lists, number, int(sizes[number])).view("<u8").max() >= count:
            raise FormatError(f"the file is damaged: list {number} has an id that its id map of {count} lacks")


def load_lists(lists: Any, map_lists: Callable[..., None], sizes: NDArray[np.int64], sections: Sections) -> None:
    """Fill empty lists of a trained `IndexIVFRslm`, or have `map_lists` put the file's in their place."""
    code_size = lists.code_size
    length = section_length(sizes, code_size)
    if sections.mapped:
        descriptor, offset = sections.place(length, "lists")
        spans = _spans(sizes, code_size)
        id_offsets = offset + np.cumsum(spans) - spans
        code_offsets = id_offsets + 8 * sizes
        map_lists(descriptor, *map(faiss.swig_ptr, (sizes, id_offsets, code_offsets)))
        return
    with sections.stream(length, "lists") as source:
        if sections.complete:
            native.reserve_more(lists, faiss.swig_ptr(sizes))
        if source.origin is not None and native.copy_lists(source.origin, lists):
            return
        for first, run, run_length in _runs(sizes, code_size):
            if run_length > _RUN_BYTES:
                _load_long_list(lists, first, int(run[0]), source)
            elif run_length:
                piece = np.frombuffer(source.read(run_length), np.uint8)
                native.unpack_lists(lists, first, len(run), faiss.swig_ptr(run), faiss.swig_ptr(piece))


def _load_long_list(lists: Any, number: int, size: int, source: Source) -> None:
    code_size = lists.code_size
    ids, step = np.frombuffer(source.read(8 * size), "<i8"), max(1, PIECE // code_size)
    for first in range(0, size, step):
        count = min(step, size - first)
        codes = np.frombuffer(source.read(count * code_size), np.uint8)
        lists.add_entries(number, count, faiss.swig_ptr(ids[first:]), faiss.swig_ptr(codes))
    source.read(-size * code_size % 8)
