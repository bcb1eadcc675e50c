"""Keeps the parts of a Faiss wrapper in step. It changes them one by one, and does not undo that if one refuses.

A guard is set on one object, whose class stays Faiss's.
"""

import weakref
from typing import Any

from faiss_rslm._loader import native
from faiss_rslm.indexes import OURS
from faiss_rslm.wrappers.table import wrapper_of
from faiss_rslm.wrappers.walking import children, holds_rslm

_CHANGES = ("train", "add", "add_with_ids", "add_sa_codes", "remove_ids", "reset", "merge_from")


def _refuse(*arguments: Any, **options: Any) -> None:
    raise RuntimeError(
        "this index is mapped from a file and so is read-only; read it without an mmap flag to change it"
    )


def refuse_changes(index: Any) -> None:
    """For an index with a mapped part."""
    if not isinstance(index, OURS):
        vars(index).update(dict.fromkeys(_CHANGES, _refuse))


def _fills_rslm_last(index: Any) -> bool:
    wrapper = wrapper_of(index)
    if wrapper and wrapper.filled_last and holds_rslm(getattr(index, wrapper.filled_last)):
        return True
    return any(map(_fills_rslm_last, children(index)))


def check_before_adding(index: Any) -> None:
    """Have the vectors that an Rslm refiner would refuse turned away before the index under it takes them."""
    same: Any = weakref.ref(index)

    def checked(name: str) -> Any:
        def add(count: int, vectors: Any, *ids: Any) -> None:
            native.check_vectors(count, same().d, vectors)
            getattr(type(same()), name)(same(), count, vectors, *ids)

        return add

    if _fills_rslm_last(index):
        vars(index).update({name: checked(name) for name in ("add_c", "add_with_ids_c")})
