"""Looks inside Faiss's wrappers."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import faiss

from faiss_rslm import _stock
from faiss_rslm.indexes import CASTS, OURS
from faiss_rslm.wrappers.table import wrapper_of


def downcast_index(index: faiss.Index) -> Any:
    """Return a view of `index` as its real class, which may be `IndexIVFRslm` or `IndexRslm`."""
    if isinstance(index, OURS):
        return index
    view: Any = _stock.downcast_index(index)
    if view is None:
        return None
    view = next(filter(None, (cast(view) for cast in CASTS.values())), view)
    view.referenced_objects = [index]  # which may be the owner, and have no other name
    return view


def children(index: Any) -> list[Any]:
    """The indexes that a downcast index holds, downcast in turn."""
    wrapper = wrapper_of(index)
    return [downcast_index(part) for part in wrapper.held(index)] if wrapper else []


def holds_rslm(index: Any) -> bool:
    """Whether `index` is an Rslm index, or has one at any depth."""
    if not isinstance(index, faiss.Index):
        return False
    view = downcast_index(index)
    return isinstance(view, OURS) or any(map(holds_rslm, children(view)))


@contextmanager
def turns(index: Any) -> Iterator[None]:
    """Meanwhile no other thread changes any Rslm index within `index`."""
    with ExitStack() as stack:
        left, seen = [downcast_index(index)], set()
        while left:
            if (part := left.pop()) is None or (type(part), int(part.this)) in seen:
                continue
            seen.add((type(part), int(part.this)))
            if hasattr(part, "_turn"):
                stack.enter_context(part._turn())
            left += children(part)
        yield
