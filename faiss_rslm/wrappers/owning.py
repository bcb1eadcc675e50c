"""Puts new indexes inside wrappers that own them.

Ownership lies in C++, as in the indexes that Faiss itself makes: its `__setstate__` keeps nothing but the outermost
pointer, and `faiss.contrib` reads the `own_fields` flags.
"""

from collections.abc import Callable, Sequence
from typing import Any

import faiss

from faiss_rslm._loader import native


def own(holder: Any, *parts: Any) -> Any:
    """Hand `parts`, at which `holder` points already, over to it. Returns `holder`."""
    for part in parts:
        part.this.disown()
    holder.own_fields = True
    return holder


def release(holder: Any, field: str) -> Any:
    """Take an index away from the `holder` that owns it. Python frees it when the result goes."""
    part = getattr(holder, field)
    setattr(holder, field, None)
    return native.owned_index(part)


def _construct(wrapper: Callable[..., Any], *inner: Any) -> Any:
    """Several of Faiss's constructors take empty indexes only, so these pass for empty meanwhile."""
    counts = [index.ntotal for index in inner]
    for index in inner:
        index.ntotal = 0
    try:
        return wrapper(*inner)
    finally:
        for index, count in zip(inner, counts, strict=True):
            index.ntotal = count


def wrap(wrapper: Callable[[Any], Any], inner: Any) -> Any:
    outer = own(_construct(wrapper, inner), inner)
    outer.ntotal, outer.is_trained = inner.ntotal, inner.is_trained
    return outer


def transformed(chain: Sequence[Any], inner: Any) -> Any:
    outer = wrap(faiss.IndexPreTransform, inner)
    for transform in reversed(chain):
        outer.prepend_transform(transform)
        own(outer, transform)
    return outer


def refined(wrapper: Any, base: Any, refiner: Any) -> Any:
    if (base.d, base.metric_type) != (refiner.d, refiner.metric_type):
        raise RuntimeError("an index and its refiner must have the same d and metric")
    if wrapper is faiss.IndexRefineFlat:  # which insists on making its own
        outer = _construct(wrapper, base)
        release(outer, "refine_index")
        outer.refine_index = refiner
    else:
        outer = _construct(wrapper, base, refiner)
    outer.own_refine_index = True
    outer.ntotal, outer.is_trained = refiner.ntotal, base.is_trained and refiner.is_trained
    return own(outer, base, refiner)
